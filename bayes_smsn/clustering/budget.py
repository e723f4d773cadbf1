"""How long chains may run, by the cost of a sweep."""

import numpy as np

from bayes_smsn.model.specification import Specification

MOST_SWEEPS = 640_000
_WORK_BUDGET = 1.5e9  # for each chain, in the units of `sweep_work`: up to a few minutes
_FEWEST_SWEEPS, _FEWEST_WITH_INTERVALS = 5_000, 2_500


def sweep_work(spec: Specification) -> float:
    (n, p), n_clusters = spec.data.informative.shape, spec.structure.n_clusters
    rows = n * (6 + p + p * p / 20 + p * spec.structure.n_covariates / 4)
    return n_clusters * (rows + p**3 / 2 + 200) + spec.data.n_intervals * (4 + n_clusters)


def default_budget(spec: Specification) -> int:
    fewest = _FEWEST_WITH_INTERVALS if spec.data.n_intervals else _FEWEST_SWEEPS
    return int(np.clip(_WORK_BUDGET / sweep_work(spec), fewest, MOST_SWEEPS))
