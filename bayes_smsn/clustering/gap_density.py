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
    root, negative = 1.0, min(terms[_SLANT], 0.0)
    if law.support != POINT_MASS:
        rate = b + 0.5 * (terms[_DISTANCE] + negative * negative) + 0.01
        root = math.sqrt(mode(a + 0.5 * terms[_CELLS], rate, c, law.support == TRUNCATED))
    threshold, delta, unit = terms[_SLANT] * root, terms[_DELTA], terms[_SCALE] / root
    ratio = mills(threshold)
    terms[CENTRE] = terms[_LOCATION] + unit * delta * ratio
    terms[WIDTH] = unit * math.sqrt(max(1.0 - delta * delta * ratio * (threshold + ratio), 1e-12))


@threaded
def describe_gaps(rows: Rows, first_gap: Ints, factors: Factors, law: Law, out: Floats) -> None:
    """Fill `out` (G, gaps, N_TERMS). `first_gap` (n,) is where each row's gaps begin."""
    n_clusters, p = factors.mu.shape
    view = new_projection(rows, n_clusters)
    scale, shares = np.empty((n_clusters, N_LINES, BLOCK)), np.empty((n_clusters, BLOCK))
    for block in range(len(rows.values)):
        weigh_block(rows, block, factors, law, view, scale, shares)
        for run in range(rows.first_run[block], rows.first_run[block + 1]):
            (start, stop, m), slot = run_span(rows, run), run - rows.first_run[block]
            for g in range(n_clusters):
                for a in range(m):
                    j, spread = rows.run_gaps[run, a], math.sqrt(view.gap_sigma[g, slot, a, a])
                    front = -math.log(spread) - 0.5 * LOG_2PI
                    for i in range(start, stop):
                        terms = out[g, first_gap[rows.order[block * BLOCK + i]] + a]
                        shift = effect(rows, block, i, factors.coefficients[g], j)
                        terms[_LOCATION] = (
                            factors.mu[g, j] + shift + view.vectors[g, RESIDUAL + j, i]
                        )
                        terms[SHARE], terms[_CELLS] = shares[g, i], p - m
                        terms[_SCALE], terms[_DELTA] = spread, view.gap_delta[g, slot, a] / spread
                        terms[_DISTANCE], terms[_SLANT] = view.distance[g, i], view.slant[g, i]
                        terms[_LOG_FRONT] = front + view.log_constant[g, i] - view.log_density[i]


@threaded
def locate_gaps(terms: Floats, law: Law, tail: float) -> None:
    """Add `CENTRE` and `WIDTH` to one cluster's terms."""
    for gap in range(len(terms)):
        _locate(terms[gap], law, tail)


@threaded
def gap_density(terms: Floats, law: Law, tail: float, values: Floats) -> Floats:
    """One cluster's part of the density at `values` (gaps, points), with its share."""
    out, scale, size = np.empty(values.size), np.empty((N_LINES, BLOCK)), values.shape[1]
    distance, slant = np.zeros(BLOCK), np.zeros(BLOCK)
    cells, front = np.zeros(BLOCK), np.zeros(BLOCK)
    for first in range(0, len(terms), BLOCK // size):
        count = 0
        for gap in range(first, min(first + BLOCK // size, len(terms))):
            own = terms[gap]
            location, inverse, delta = own[_LOCATION], 1.0 / own[_SCALE], own[_DELTA]
            steepness = 1.0 / math.sqrt(1.0 - delta * delta)
            for point in range(size):
                y = (values[gap, point] - location) * inverse
                distance[count] = own[_DISTANCE] + y * y
                slant[count] = (own[_SLANT] + delta * y) * steepness
                cells[count], front[count] = own[_CELLS] + 1.0, own[_LOG_FRONT]
                count += 1
        integrate_value(distance, slant, cells, count, law, tail, scale)
        line, log_integral = out[first * size :], scale[LOG_I]
        for i in range(count):
            line[i] = exp(front[i] + log_integral[i])
    return out.reshape(values.shape)
