"""PSIS-LOO, a piece of the table at a time, so that a large one needs no thinning."""

from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy.special import logsumexp

from bayes_smsn.clustering.fitted import FittedModel
from bayes_smsn.clustering.inference_data import parameter_groups
from bayes_smsn.sampling.arviz_data import from_groups, pointwise_loo
from bayes_smsn.sampling.draws import evenly
from em_reference.arrays import Floats

_EVALUATIONS = 8_000_000  # rows x draws, or 64 MB
_FEWEST_DRAWS = 1000  # for the Pareto tail to be fitted


class Loo(NamedTuple):
    elpd: Floats
    pareto_k: Floats
    within_sample: float
    n_draws: int


def leave_one_out(fitted: FittedModel) -> Loo:
    """For the rows that tell anything."""
    own = fitted.own
    n_chains, length = fitted.sample.log_likelihood.shape
    rows = np.flatnonzero(own.seen.is_informative)
    wanted = min(max(_EVALUATIONS // len(rows), _FEWEST_DRAWS), own.simulable_draws)
    kept = evenly(length, -(-wanted // n_chains))
    picks = (np.arange(n_chains)[:, None] * length + kept).ravel()
    groups = parameter_groups(fitted.spec, fitted.sample, kept)
    parts = []
    for piece in np.array_split(rows, -(-len(rows) * len(picks) // _EVALUATIONS)):
        densities = own.log_densities(picks, piece)
        labels = {"chain": np.arange(n_chains), "draw": np.arange(len(kept)), "row": piece}
        lines = densities.reshape(n_chains, len(kept), -1)
        groups["log_likelihood"] = xr.Dataset({"x": (tuple(labels), lines)}, labels)
        parts.append([*pointwise_loo(from_groups(groups)), logsumexp(densities, 0, 1 / len(picks))])
    elpd, k, within_sample = np.hstack(parts)
    return Loo(elpd, k, float(within_sample.sum()), len(picks))
