"""A regression on a skewed predictor with two humps, whose gaps depend on the outcome."""

import numpy as np
from scipy.special import expit

import em_reference as em

SLOPE = 1.0
_SCALES = [[1, 0.4, 0.2], [0.4, 1, 0.3], [0.2, 0.3, 1]]
_TRUTH = em.Parameters(
    "skew-t",
    [0.6, 0.4],
    [[0, 0, 0], [4, 1, -1]],
    [_SCALES, _SCALES],
    [[4, 1, 0], [3, 0, 1]],
    [6, 6],
)


def study(n, rng):
    """The whole predictors, the same with gaps in a third of the first, and the outcome."""
    whole = em.simulate(_TRUTH, n, rng)[0]
    y = SLOPE * whole[:, 0] + 0.5 * whole[:, 1] + 1.5 * rng.normal(size=n)
    X = whole.copy()
    X[rng.random(n) < expit(-1 + 1.5 * (y - y.mean()) / y.std()), 0] = np.nan
    return whole, X, y
