"""Functions of the coefficients, pooled with the variances that the delta method gives."""

from collections.abc import Callable

import numpy as np
import pandas as pd
from scipy.special import expit, logit

from bayes_smsn.pooling.rubin import combine
from bayes_smsn.pooling.runs import Run
from em_reference.arrays import Floats

Function = Callable[[Floats], Floats]
_STEP = 1e-3  # in standard errors; central differences are then good to six digits
_LEAST_VARIANCE = 1e-300  # of what is known exactly, such as survival at the start


def with_variances(function: Function, coefficients: Floats, root: Floats) -> tuple[Floats, Floats]:
    """Its values as a vector."""
    changes = [
        function(coefficients + step) - function(coefficients - step) for step in _STEP * root.T
    ]
    variances = ((np.array(changes) / (2 * _STEP)) ** 2).sum(axis=0)
    return function(coefficients).ravel(), variances.ravel()


def pooled(found: list[tuple[Floats, Floats]], run: Run) -> pd.DataFrame:
    """From each table's values and variances."""
    values, variances = map(np.array, zip(*found, strict=True))
    df = run.df_complete[: run.n_fixed].min()
    return combine(values, variances.clip(_LEAST_VARIANCE), df, run.prob)


def with_intervals_on(link: Function, inverse: Function, lines: pd.DataFrame) -> pd.DataFrame:
    """The same pooled lines, with intervals that are symmetric on the scale of a link. So those of
    a chance stay between zero and one.
    """
    estimates = lines["estimate"].to_numpy()
    with np.errstate(all="ignore"):
        linked = link(estimates)
        slopes = (inverse(linked + _STEP) - inverse(linked - _STEP)) / (2 * _STEP)
        margins = (lines["upper"].to_numpy() - estimates) / slopes
        ends = np.array([inverse(linked - margins), inverse(linked + margins)])
    ends = np.where(np.isfinite(linked + margins), ends, estimates)
    return lines.assign(lower=ends[0], upper=ends[1])


def pooled_chances(function: Function, run: Run) -> pd.DataFrame:
    """Of each value of a function of the coefficients."""
    found = [with_variances(function, *one) for one in zip(*run.fixed_part(), strict=True)]
    return with_intervals_on(logit, expit, pooled(found, run))[["estimate", "lower", "upper"]]
