"""Whether a model of shares or counts fails: by separation, or by overdispersion."""

from typing import Any

import numpy as np
import scipy.stats
from scipy.optimize import linprog

from bayes_smsn.regression.conditioning import Conditioned, first_dependent
from em_reference.arrays import Floats

_LEVEL = 0.05  # of Pearson's test
_TOO_MUCH = 1.5  # to ignore, even where the rows are too few for that test to reject it
_NEAR_THE_BOUND = 1e-3  # an optimiser that follows a diverging estimate ends nearer than this
_LEAST_GAIN = 1e-4  # a thousand times the tolerance of the linear programme


def _pearson_df(result: Any) -> float:
    return max(float(result.df_resid - getattr(result, "df_of_modes", 0.0)), 1.0)


def dispersion_of(results: list[Any]) -> float:
    """Pearson's statistic over its degrees of freedom, averaged over the tables."""
    return float(np.mean([one.pearson_chi2 / _pearson_df(one) for one in results]))


def is_overdispersed(results: list[Any]) -> bool:
    df = _pearson_df(results[0])
    by_chance = scipy.stats.chi2.isf(_LEVEL, df) / df
    return bool(dispersion_of(results) > min(by_chance, _TOO_MUCH))


def is_separated(design: Floats, y: Floats, fitted: Floats, top: float) -> bool:
    """Albert and Anderson's (1984) condition: some change of the coefficients moves rows at 0 or
    at `top` towards their outcomes, and moves no row away from its own.
    """
    side = np.select([y == 0, y == top], [-1.0, 1.0])
    residuals = y - fitted
    is_at_bound = (side != 0) & (np.abs(residuals) < _NEAR_THE_BOUND)
    if not is_at_bound.any() or first_dependent(design) is not None:
        return False
    lines = Conditioned.of(design).lines
    if _is_held_by_residuals(lines, residuals):
        return False
    towards = (side[:, None] * lines)[side != 0]
    inside = lines[side == 0]
    found = linprog(
        -towards.sum(axis=0),
        A_ub=-towards,
        b_ub=np.zeros(len(towards)),
        A_eq=inside,
        b_eq=np.zeros(len(inside)),
        bounds=(-1, 1),
    )
    return bool(found.success and -found.fun > _LEAST_GAIN)


def _is_held_by_residuals(lines: Floats, residuals: Floats) -> bool:
    """A proof that spares most fits the linear programme. Along a separating unit vector d, the
    sum of |residual| (line d)^2 is at most the longest line times the score.
    """
    least = np.linalg.eigvalsh((lines.T * np.abs(residuals)) @ lines)[0]
    score = np.linalg.norm(lines.T @ residuals)
    longest = np.linalg.norm(lines, axis=1).max()
    return bool(least > longest * score + _LEAST_GAIN)
