"""The density of one gap given its row's observed cells, in compiled form.

Within a cluster, let y be the gap less mu_c, in units of sqrt(Sigma_c), and delta its Delta_c in
the same units. With the scale integral I of the quadrature, the density of y is

    I(d + y^2, (A + delta y) / sqrt(1 - delta^2), k + 1) / (sqrt(2 pi) I(d, A, k)).
"""

import math

import numpy as np

from em_reference.arrays import Floats, Ints
from em_reference.kernels.estep import weigh_block
from em_reference.kernels.jit import in_place, threaded
from em_reference.kernels.mixing import POINT_MASS, TRUNCATED, Law, coefficients, mode
from em_reference.kernels.mixture import Factors
from em_reference.kernels.projection import RESIDUAL, effect, new_projection, run_span
from em_reference.kernels.quadrature import LOG_I, N_LINES
from em_reference.kernels.rows import BLOCK, Rows
from em_reference.kernels.special import LOG_2PI, exp, mills
from em_reference.kernels.student import integrate_value

# What describes a gap under one cluster. `CENTRE` and `WIDTH` say roughly where its mass lies.
SHARE, CENTRE, WIDTH, _LOCATION, _SCALE, _DELTA, _DISTANCE, _SLANT, _CELLS, _LOG_FRONT = range(10)
N_TERMS = 10


@in_place
def _locate(terms: Floats, law: Law, tail: float) -> None:
    """By the mean and the standard deviation given the likeliest kappa."""
    a, b, c = coefficients(law, tail)
    root = 1.0
    negative = min(terms[_SLANT], 0.0)
    if law.support != POINT_MASS:
        rate = b + 0.5 * (terms[_DISTANCE] + negative * negative) + 0.01
        root = math.sqrt(mode(a + 0.5 * terms[_CELLS], rate, c, law.support == TRUNCATED))
    threshold = terms[_SLANT] * root
    delta = terms[_DELTA]
    unit = terms[_SCALE] / root
    ratio = mills(threshold)
    terms[CENTRE] = terms[_LOCATION] + unit * delta * ratio
    terms[WIDTH] = unit * math.sqrt(max(1.0 - delta * delta * ratio * (threshold + ratio), 1e-12))


@threaded
def describe_gaps(rows: Rows, first_gap: Ints, factors: Factors, law: Law, out: Floats) -> None:
    """Fill `out` (G, gaps, N_TERMS). `first_gap` (n,) is where each row's gaps begin."""
    n_clusters, p = factors.mu.shape
    view = new_projection(rows, n_clusters)
    scale = np.empty((n_clusters, N_LINES, BLOCK))
    shares = np.empty((n_clusters, BLOCK))
    for block in range(len(rows.values)):
        weigh_block(rows, block, factors, law, view, scale, shares)
        for run in range(rows.first_run[block], rows.first_run[block + 1]):
            start, stop, m = run_span(rows, run)
            slot = run - rows.first_run[block]
            for g in range(n_clusters):
                for a in range(m):
                    j = rows.run_gaps[run, a]
                    spread = math.sqrt(view.gap_sigma[g, slot, a, a])
                    front = -math.log(spread) - 0.5 * LOG_2PI
                    for i in range(start, stop):
                        terms = out[g, first_gap[rows.order[block * BLOCK + i]] + a]
                        shift = effect(rows, block, i, factors.coefficients[g], j)
                        terms[_LOCATION] = (
                            factors.mu[g, j] + shift + view.vectors[g, RESIDUAL + j, i]
                        )
                        terms[SHARE] = shares[g, i]
                        terms[_CELLS] = p - m
                        terms[_SCALE] = spread
                        terms[_DELTA] = view.gap_delta[g, slot, a] / spread
                        terms[_DISTANCE] = view.distance[g, i]
                        terms[_SLANT] = view.slant[g, i]
                        terms[_LOG_FRONT] = front + view.log_constant[g, i] - view.log_density[i]


@threaded
def locate_gaps(terms: Floats, law: Law, tail: float) -> None:
    """Add `CENTRE` and `WIDTH` to one cluster's terms."""
    for gap in range(len(terms)):
        _locate(terms[gap], law, tail)


@threaded
def gap_density(terms: Floats, law: Law, tail: float, values: Floats) -> Floats:
    """One cluster's part of the density at `values` (gaps, points), with its share."""
    out = np.empty(values.size)
    scale = np.empty((N_LINES, BLOCK))
    size = values.shape[1]
    distance = np.zeros(BLOCK)
    slant = np.zeros(BLOCK)
    cells = np.zeros(BLOCK)
    front = np.zeros(BLOCK)
    for first in range(0, len(terms), BLOCK // size):
        count = 0
        for gap in range(first, min(first + BLOCK // size, len(terms))):
            own = terms[gap]
            location = own[_LOCATION]
            inverse = 1.0 / own[_SCALE]
            delta = own[_DELTA]
            steepness = 1.0 / math.sqrt(1.0 - delta * delta)
            for point in range(size):
                y = (values[gap, point] - location) * inverse
                distance[count] = own[_DISTANCE] + y * y
                slant[count] = (own[_SLANT] + delta * y) * steepness
                cells[count] = own[_CELLS] + 1.0
                front[count] = own[_LOG_FRONT]
                count += 1
        integrate_value(distance, slant, cells, count, law, tail, scale)
        line = out[first * size :]
        log_integral = scale[LOG_I]
        for i in range(count):
            line[i] = exp(front[i] + log_integral[i])
    return out.reshape(values.shape)
