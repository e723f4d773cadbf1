"""Whether counts vary more than a Poisson model allows."""

from typing import Any

import numpy as np
import scipy.stats

_LEVEL = 0.05  # of Pearson's test
_TOO_MUCH = 1.5  # to ignore, even where the rows are too few for that test to reject it


def _pearson_df(result: Any) -> float:
    return max(float(result.df_resid - getattr(result, "df_of_modes", 0.0)), 1.0)


def dispersion_of(results: list[Any]) -> float:
    """Pearson's statistic over its degrees of freedom, averaged over the tables."""
    return float(np.mean([one.pearson_chi2 / _pearson_df(one) for one in results]))


def is_overdispersed(results: list[Any]) -> bool:
    df = _pearson_df(results[0])
    by_chance = scipy.stats.chi2.isf(_LEVEL, df) / df
    return bool(dispersion_of(results) > min(by_chance, _TOO_MUCH))
