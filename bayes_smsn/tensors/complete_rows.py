"""The log density of complete rows under each cluster, with its gradient in the rows too.

With P the inverse of Omega, a = P Delta and s = 1 + Delta'a, a residual r has h = r'a. Then
d = r'P r - h^2 / s, A = h / sqrt(s) and |Sigma| = s |Omega|.
"""

import math

import numpy as np

from em_reference.arrays import Floats
from em_reference.kernels.jit import compiled
from em_reference.kernels.linalg import dot, invert, times
from em_reference.kernels.mixing import Law
from em_reference.kernels.quadrature import (
    LOG_I,
    N_LINES,
    PRECISION,
    TAIL_SCORE,
    XI,
    integrate,
    normaliser,
)
from em_reference.kernels.rows import BLOCK
from em_reference.kernels.special import LOG_2, LOG_2PI

_BY_DISTANCE, _BY_SLANT, _BY_TAIL = range(3)


@compiled
def row_densities(
    residuals: Floats, delta: Floats, omega: Floats, tail: Floats, law: Law
) -> tuple[Floats, Floats]:
    """For (G, n, p) rows less their locations: (G, n) log densities, and (G, n, 3) their slopes in
    d, A and the tail.
    """
    n_clusters, n, p = residuals.shape
    out = np.empty((n_clusters, n))
    slopes = np.empty((n_clusters, n, 3))
    whitener = np.empty((p, p))
    precision = np.empty((p, p))
    distance = np.empty(BLOCK)
    slant = np.empty(BLOCK)
    cells = np.full(BLOCK, float(p))
    scale = np.empty((N_LINES, BLOCK))
    for g in range(n_clusters):
        log_det = invert(omega[g], whitener, precision)
        a = times(precision, delta[g])
        s = 1.0 + dot(a, delta[g])
        log_normaliser, by_tail = normaliser(law, tail[g])
        constant = LOG_2 - 0.5 * (p * LOG_2PI + log_det + math.log(s)) - log_normaliser
        for first in range(0, n, BLOCK):
            count = min(BLOCK, n - first)
            for i in range(count):
                r = residuals[g, first + i]
                squared = 0.0
                for j in range(p):
                    squared += r[j] * dot(precision[j], r)
                slant[i] = dot(r, a) / math.sqrt(s)
                distance[i] = max(squared - slant[i] * slant[i], 0.0)
            integrate(distance, slant, cells, count, law, tail[g], scale)
            for i in range(count):
                out[g, first + i] = constant + scale[LOG_I, i]
                slopes[g, first + i, _BY_DISTANCE] = -0.5 * scale[PRECISION, i]
                slopes[g, first + i, _BY_SLANT] = scale[XI, i]
                slopes[g, first + i, _BY_TAIL] = scale[TAIL_SCORE, i] - by_tail
    return out, slopes


@compiled
def pull_back_rows(
    residuals: Floats, delta: Floats, omega: Floats, slopes: Floats, upstream: Floats
) -> tuple[Floats, Floats, Floats, Floats]:
    """The gradient of the sum of those densities, each times its `upstream` (G, n): in the
    residuals, Delta, Omega and the tail.
    """
    n_clusters, n, p = residuals.shape
    by_residual = np.empty(residuals.shape)
    by_delta = np.zeros(delta.shape)
    by_omega = np.zeros(omega.shape)
    by_tail = np.zeros(n_clusters)
    whitener = np.empty((p, p))
    precision = np.empty((p, p))
    q = np.empty(p)  # P r
    for g in range(n_clusters):
        invert(omega[g], whitener, precision)
        a = times(precision, delta[g])
        s = 1.0 + dot(a, delta[g])
        total = 0.0
        by_s = 0.0
        for i in range(n):
            weight = upstream[g, i]
            by_d = weight * slopes[g, i, _BY_DISTANCE]
            by_slant = weight * slopes[g, i, _BY_SLANT] / math.sqrt(s)
            h = dot(residuals[g, i], a)
            by_h = by_slant - 2.0 * by_d * h / s
            by_s += (by_d * h * h / s - 0.5 * by_slant * h - 0.5 * weight) / s
            by_tail[g] += weight * slopes[g, i, _BY_TAIL]
            total += weight
            for j in range(p):
                q[j] = dot(precision[j], residuals[g, i])
            for j in range(p):
                by_residual[g, i, j] = 2.0 * by_d * q[j] + by_h * a[j]
                by_delta[g, j] += by_h * q[j]
                for k in range(p):
                    by_omega[g, j, k] -= by_d * q[j] * q[k]
        for j in range(p):
            for k in range(p):
                crossed = 0.5 * (by_delta[g, j] * a[k] + by_delta[g, k] * a[j])
                by_omega[g, j, k] -= crossed + by_s * a[j] * a[k] + 0.5 * total * precision[j, k]
        for j in range(p):
            by_delta[g, j] += 2.0 * by_s * a[j]
    return by_residual, by_delta, by_omega, by_tail
