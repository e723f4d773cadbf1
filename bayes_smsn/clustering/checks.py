"""The posterior predictive check of a fit."""

import numpy as np
import pandas as pd
import scipy.stats

from bayes_smsn.clustering.row_draws import MixtureRows
from bayes_smsn.sampling.draws import evenly, take
from bayes_smsn.sampling.streams import Stream, stream
from em_reference.arrays import Floats
from em_reference.distribution import simulate

_MOST_ROWS_CHECKED = 5000  # each draw simulates as many
_STATISTICS = ("mean", "sd", "skewness", "kurtosis", "1% quantile", "99% quantile")


def _statistics(X: Floats) -> Floats:
    shape = scipy.stats.skew(X), scipy.stats.kurtosis(X), *np.quantile(X, [0.01, 0.99], axis=0)
    return np.column_stack([X.mean(axis=0), X.std(axis=0), *shape])


def predictive_check(source: MixtureRows, n_draws: int) -> pd.DataFrame:
    """Each draw completes the table and simulates another. Observed cells alone would differ
    from the model whenever the gaps depend on the values.
    """
    spec = source.spec
    data = source.data
    rows = evenly(len(data.points), _MOST_ROWS_CHECKED)
    part = data.observations[rows]
    covariates = data.table.covariate_values[rows]
    picks = source.picks(n_draws)
    rng = stream(source.seed, Stream.CHECKS)
    completed = part.points.copy()
    seen = []
    simulated = []
    for pick, values in zip(picks, source.standard_latents(part, picks).gaps, strict=True):
        completed[np.isnan(part.points)] = values
        seen.append(_statistics(data.scaling.centre + data.scaling.spread * completed))
        params = spec.parameters(take(source.draws, pick))
        replicate = simulate(
            params, len(rows), rng, covariates=covariates if covariates.size else None
        )
        simulated.append(_statistics(replicate[0]))
    lower, upper = np.quantile(simulated, [0.05, 0.95], axis=0)
    columns = {"data": np.median(seen, axis=0), "model_lower": lower, "model_upper": upper}
    columns["p_value"] = np.mean(np.array(simulated) >= np.array(seen), axis=0)
    index = pd.MultiIndex.from_product([data.names, _STATISTICS], names=["column", "statistic"])
    return pd.DataFrame({name: values.ravel() for name, values in columns.items()}, index)
