"""A point for each interval cell, for all that cannot take intervals: the ECM, and the priors'
defaults. They are one draw under a normal regression, with a fixed seed. A constant, such as
half the limit, would make ties on which a cluster closes.
"""

import numpy as np
from scipy.special import log_ndtr, ndtri_exp

from bayes_smsn.encoding.cells import Cells
from em_reference.arrays import Floats

NOTE = (
    "Each of the {:,} interval cells was replaced by one draw within its limits, under a simple "
    "normal model. So these estimates are approximate, and their standard errors too small."
)
_FEWEST_ROUNDS = 5  # however many cells there are
_MOST_ROUNDS = 60  # by which a normal regression has settled
_DRAWS_IN_ALL = 3_000_000  # about a second's work


def _between(lower: Floats, upper: Floats, rng: np.random.Generator) -> Floats:
    """Standard normals within these limits."""
    sign = np.where(lower > -upper, -1.0, 1.0)
    far, near = log_ndtr(np.sort([sign * lower, sign * upper], axis=0))
    share = rng.uniform(1e-12, 1 - 1e-12, len(lower))
    return sign * ndtri_exp(near + np.log(share + (1 - share) * np.exp(far - near)))


def impute_intervals(cells: Cells, covariates: Floats) -> Floats:
    """For the interval cells, row by row: the last state of a stochastic EM."""
    rng = np.random.default_rng(0)
    n, p = cells.lower.shape
    ends = [one[np.isfinite(one)] for one in np.vstack(cells).T]
    centre = np.array([one.mean() if len(one) else 0.0 for one in ends])
    has_scale = np.array([len(np.unique(one)) > 1 for one in ends])
    spread = np.array([one.std() if has else 1.0 for one, has in zip(ends, has_scale, strict=True)])
    lower, upper = ((side - centre) / spread for side in cells)
    is_hidden = lower < upper
    X = np.column_stack([lower, covariates])
    X[:, :p][is_hidden] = _between(lower[is_hidden], upper[is_hidden], rng)
    kept = n / (n + X.shape[1])  # of each correlation
    for _ in range(np.clip(_DRAWS_IN_ALL // is_hidden.sum(), _FEWEST_ROUNDS, _MOST_ROUNDS)):
        X[:, np.flatnonzero(~has_scale)] /= X[:, :p][:, ~has_scale].std(axis=0) + 1e-12
        mean = X.mean(axis=0)
        covariance = np.atleast_2d(np.cov(X.T))
        precision = np.linalg.inv(
            kept * covariance + (1 - kept) * np.diag(covariance.diagonal() + 1e-12)
        )
        for j in np.flatnonzero(is_hidden.any(axis=0)):
            rows = is_hidden[:, j]
            sd = precision[j, j] ** -0.5
            expected = X[rows, j] - (X[rows] - mean) @ precision[j] * sd**2
            white = ((side[rows, j] - expected) / sd for side in (lower, upper))
            X[rows, j] = expected + sd * _between(next(white), next(white), rng)
    return np.clip(centre + spread * X[:, :p], *cells)[cells.is_interval]
