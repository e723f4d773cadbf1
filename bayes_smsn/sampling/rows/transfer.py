"""A row's label together with its hidden cells, given T and U.

Latent values drawn under one cluster do not suit another, so with many interval cells a row
would never leave. Here every other cluster proposes its own, cell by cell within the limits (GHK),
and one set is kept in proportion to its importance weight. The row's present values stand for its
own cluster, which makes the move exact.
"""

import math

import numpy as np
from numpy.random import Generator

from bayes_smsn.blocks import variates
from bayes_smsn.blocks.state import Intervals, State
from bayes_smsn.sampling.normal_intervals import log_mass, mass_and_quantile
from em_reference.arrays import Floats, Ints
from em_reference.kernels.jit import compiled, in_place
from em_reference.kernels.linalg import cholesky, combine
from em_reference.kernels.mixing import Law, coefficients
from em_reference.kernels.projection import RESIDUAL, T, effect, normalise
from em_reference.kernels.quadrature import normaliser
from em_reference.kernels.row_weights import row_log_weight
from em_reference.kernels.rows import BLOCK, Rows

_LOW, _HIGH, _MEAN, _SHARE, _ROOT_W = range(5)


@in_place
def _weigh_cell(
    lines: Floats, count: int, sd: float, is_own: bool, white: Floats, log_weight: Floats
) -> None:
    """Unless it is the rows' own cluster, also propose `white`."""
    low = lines[_LOW]
    high = lines[_HIGH]
    share = lines[_SHARE]
    log_sd = math.log(sd)
    if is_own:
        for i in range(count):
            share[i] = log_mass(low[i], high[i])
    else:
        for i in range(count):
            share[i], white[i] = mass_and_quantile(low[i], high[i], share[i])
    for i in range(count):
        log_weight[i] += share[i] if low[i] < high[i] else -0.5 * low[i] * low[i] - log_sd


@in_place
def _propose(
    g: int,
    own: int,
    first: int,
    order: Ints,
    root: Floats,
    rows: Rows,
    intervals: Intervals,
    rng: Generator,
    state: State,
    lines: Floats,
    white: Floats,
    cells: Floats,
    log_weight: Floats,
) -> None:
    """Cluster g's cells and log weights, for a block of the rows that are now in `own`."""
    members = state.members
    mixture = state.mixture
    count = min(BLOCK, members.size[own] - first)
    mean = lines[_MEAN]
    root_w = lines[_ROOT_W]
    for a in range(len(order)):
        j = order[a]
        sd = root[a, a]
        combine(root[a, :a], white, count, mean)
        for i in range(count):
            row = members.row[own, first + i]
            skewing = members.vectors[own, T, first + i]
            location = mixture.mu[g, j] + effect(
                rows, row // BLOCK, row % BLOCK, mixture.coefficients[g], j
            )
            offset = mean[i] / root_w[i] + skewing * mixture.delta[g, j]
            sharpness = root_w[i] / sd
            mean[i] = location + offset
            lines[_LOW, i] = (intervals.lower[j, row] - mean[i]) * sharpness
            lines[_HIGH, i] = (intervals.upper[j, row] - mean[i]) * sharpness
            lines[_SHARE, i] = min(max(rng.random(), 1e-12), 1.0 - 1e-12)
            white[a, i] = (members.vectors[own, RESIDUAL + j, first + i] - offset) * sharpness
        _weigh_cell(lines, count, sd, g == own, white[a], log_weight)
        for i in range(count):
            cells[j, i] = mean[i] + white[a, i] * sd / root_w[i]


@compiled
def transfer_rows(
    rows: Rows, intervals: Intervals, order: Ints, law: Law, rng: Generator, state: State
) -> None:
    """Write the interval cells, going through the columns in `order`. The rows must be complete,
    and must be allocated afresh afterwards.
    """
    members = state.members
    mixture = state.mixture
    n_clusters, p = mixture.mu.shape
    roots = np.empty((n_clusters, p, p))
    cells = np.empty((n_clusters, p, BLOCK))
    lines = np.empty((_ROOT_W + 1, BLOCK))
    white = np.empty((p, BLOCK))
    shares = np.empty((n_clusters, BLOCK))
    constant = np.empty(n_clusters)
    for g in range(n_clusters):
        for a in range(p):
            for b in range(a + 1):
                roots[g, a, b] = mixture.omega[g, order[a], order[b]]
        cholesky(roots[g], p, roots[g])
        constant[g] = math.log(mixture.weights[g]) - normaliser(law, mixture.tail[g])[0]
    for own in range(n_clusters):
        for first in range(0, members.size[own], BLOCK):
            count = min(BLOCK, members.size[own] - first)
            for g in range(n_clusters):
                power, rate, inverse_rate = coefficients(law, mixture.tail[g])
                for i in range(count):
                    w = members.precision[own, first + i]
                    lines[_ROOT_W, i] = math.sqrt(w)
                    known = rows.known[members.row[own, first + i]]
                    log_weight = row_log_weight(constant[g], known, g)
                    shares[g, i] = log_weight + power * math.log(w) - rate * w - inverse_rate / w
                _propose(
                    g,
                    own,
                    first,
                    order,
                    roots[g],
                    rows,
                    intervals,
                    rng,
                    state,
                    lines,
                    white,
                    cells[g],
                    shares[g],
                )
            normalise(shares, count, lines[_LOW], lines[_HIGH])
            for i in range(count):
                g = variates.category(shares, i, rng)
                row = members.row[own, first + i]
                for j in intervals.columns:
                    value = max(cells[g, j, i], intervals.lower[j, row])
                    rows.values[row // BLOCK, j, row % BLOCK] = min(value, intervals.upper[j, row])
