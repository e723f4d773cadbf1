"""Skewness that only a large table shows.

The likelihood is flat at symmetry and the prior has a peak there, so a climb can stop at it
although a faint skewness fits better. Third moments show which way to try.
"""

import math

import numpy as np

from bayes_smsn.model.posterior import Posterior
from bayes_smsn.sampling.mode import ascend
from bayes_smsn.sampling.starts import feasible_start
from em_reference.arrays import Floats
from em_reference.kernels.centred import MEAN, decode
from em_reference.kernels.mixture import Mixture
from em_reference.kernels.special import HALF_NORMAL_MEAN, HALF_NORMAL_VARIANCE
from em_reference.passes import weigh_rows

_HALF_NORMAL_CUMULANT = HALF_NORMAL_MEAN * (4 / math.pi - 1)
_VISIBLE = 3.0  # standard errors of a third moment, as are the next two
_UNMISSABLE = 6.0
_MOST_TRIED = 12.0
_LEAST_SHARE = 0.01  # of a row, for it to count towards a cluster's moments
_CELLS_AT_ONCE = 2_000_000  # so that a large table's products stay small
_POWER_STEPS = 30  # of the power method, for a direction that is only a start


def skew_length(n_rows: float, errors: float = _VISIBLE) -> float:
    """Roughly the |lambda| whose third moment, in these rows, is so many standard errors."""
    return float((errors * math.sqrt(6 / n_rows) / _HALF_NORMAL_CUMULANT) ** (1 / 3))


def _whitened(residuals: Floats, root: Floats) -> Floats:
    """With each gap at its normal conditional mean."""
    inverse = np.linalg.inv(root)
    is_gap = np.isnan(residuals)
    precision = inverse.T @ inverse
    filled = np.nan_to_num(residuals)
    rows = np.flatnonzero(is_gap.any(axis=1))
    for part in np.array_split(rows, 1 + len(rows) * root.size // _CELLS_AT_ONCE):
        gaps = is_gap[part]
        systems = np.where(gaps[:, :, None] & gaps[:, None], precision, np.eye(len(root)))
        filled[part] -= np.linalg.solve(systems, (gaps * (filled[part] @ precision))[..., None])[
            ..., 0
        ]
    return filled @ inverse.T


def most_skewed(white: Floats, shares: Floats) -> tuple[Floats, float]:
    """The direction of the largest third moment, by power iteration, and that over its standard
    error in normal rows.
    """
    weights = shares / shares.sum()
    white = white - weights @ white
    tensor = np.array([(white.T * (weights * column)) @ white for column in white.T])
    starts = np.linalg.svd(tensor.reshape(len(tensor), -1), full_matrices=False)[0].T
    for _ in range(_POWER_STEPS):
        starts = np.einsum("abc,kb,kc->ka", tensor, starts, starts)
        starts /= np.linalg.norm(starts, axis=1, keepdims=True) + 1e-300
    along = white @ starts.T
    skewness = weights @ (along * along * along) / ((weights @ along**2) ** 1.5 + 1e-300)
    return starts[skewness.argmax()], float(skewness.max() * math.sqrt(shares.sum() / 6))


def with_faint_skew(posterior: Posterior, mode: Mixture, slack: float) -> Mixture:
    """The mode reached when nearly symmetric clusters start from their third moments, if its
    likelihood is higher. Densities are not compared, because the prior's peak is high and narrow.
    """
    spec = posterior.spec
    p = mode.mu.shape[1]
    if not spec.structure.family.is_skewed:
        return mode
    data = spec.data
    coordinates = posterior.coordinates(mode)
    lines = coordinates.lines_of(mode)
    sizes = mode.weights * len(data.informative)
    gammas = lines[:, MEAN + p : MEAN + 2 * p]
    unit = math.sqrt(HALF_NORMAL_VARIANCE)
    faint = [
        g
        for g, size in enumerate(sizes)
        if np.linalg.norm(gammas[g]) < unit * skew_length(size, _UNMISSABLE)
    ]
    if not faint:
        return mode
    densities, shares = weigh_rows(
        data.rows, spec.structure.factors(mode), spec.structure.family.law
    )
    for g in faint:
        if (own := shares[:, g] > _LEAST_SHARE).sum() <= p:
            continue
        centres = coordinates.anchor.mean[g] + data.design[own] @ mode.coefficients[g]
        white = _whitened(data.informative[own] - centres, coordinates.anchor.root[g])
        direction, errors = most_skewed(white, shares[own, g])
        if errors > _VISIBLE:
            gammas[g] = unit * skew_length(sizes[g], min(errors, _MOST_TRIED)) * direction
    if np.array_equal(lines, coordinates.lines_of(mode)):
        return mode
    start = feasible_start(spec, decode(lines, coordinates.anchor))
    other = ascend(posterior, start, slack=slack).mixture
    return other if posterior.likelihood_slope(other)[0] > densities.sum() else mode
