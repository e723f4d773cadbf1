"""Values with their gradients in one call, for PyTensor."""

import math

import numpy as np

from em_reference.arrays import Floats
from em_reference.kernels.estep import expect
from em_reference.kernels.jit import compiled
from em_reference.kernels.mixing import Law
from em_reference.kernels.mixture import Mixture, factorise_mixture
from em_reference.kernels.quadrature import (
    LOG_I,
    N_LINES,
    PRECISION,
    TAIL_SCORE,
    XI,
    integrate,
    normaliser,
)
from em_reference.kernels.rows import BLOCK, Rows
from em_reference.kernels.score import score


@compiled
def log_likelihood_slopes(mixture: Mixture, rows: Rows, law: Law) -> tuple[float, Mixture]:
    moments = expect(rows, 0, len(rows.values), factorise_mixture(mixture, law), law)
    value = moments.log_likelihood
    return -math.inf if math.isnan(value) else value, score(mixture, moments, law)


@compiled
def scale_integral_slopes(
    distance: Floats, slant: Floats, tail: Floats, cells: Floats, law: Law
) -> Floats:
    """(4, n): log I, and its derivatives in d, A and the tail."""
    n = len(distance)
    first = 0
    out = np.empty((4, n))
    scale = np.empty((N_LINES, BLOCK))
    while first < n:
        count = 1  # a stretch of equal tails shares one quadrature
        while count < min(BLOCK, n - first) and tail[first + count] == tail[first]:
            count += 1
        integrate(distance[first:], slant[first:], cells[first:], count, law, tail[first], scale)
        log_normaliser, by_tail = normaliser(law, tail[first])
        for i in range(count):
            out[0, first + i] = scale[LOG_I, i] - log_normaliser
            out[1, first + i] = -0.5 * scale[PRECISION, i]
            out[2, first + i] = scale[XI, i]
            out[3, first + i] = scale[TAIL_SCORE, i] - by_tail
        first += count
    return out
