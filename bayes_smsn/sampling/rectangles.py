"""Rows with interval cells: their probability under each cluster, and draws of their latents.

Given a row's points and w = 1 / kappa, its hidden cells and tau = T / sigma_T - A are normal, with
tau above -A. So the row's probability is that of a rectangle, averaged over w. Sequential (GHK)
simulation takes the variables in turn, the tightest first, and multiplies each one's probability
given the earlier ones. The particles follow a randomly shifted lattice. One of them, resampled by
its weight, is a draw.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from bayes_smsn.sampling.latents import Latents
from bayes_smsn.sampling.normal_intervals import mass_and_quantile
from em_reference.arrays import Floats, Ints
from em_reference.kernels.estep import weigh_block
from em_reference.kernels.jit import compiled, in_place, threaded
from em_reference.kernels.linalg import cholesky, combine
from em_reference.kernels.mixing import POINT_MASS, TRUNCATED, Law, coefficients, mode
from em_reference.kernels.mixture import Factors
from em_reference.kernels.projection import RESIDUAL, Projection, effect, new_projection, run_span
from em_reference.kernels.quadrature import LOG_I, N_LINES
from em_reference.kernels.rows import BLOCK, Rows
from em_reference.kernels.special import exp, log, log_ndtr

# a Korobov lattice
PARTICLES = 101
_GENERATOR = 40
_NEGLIGIBLE = 12.0  # how far below the best so far a cluster's log probability is left unfinished


class Rectangles(NamedTuple):
    """In the table's order."""

    lower: Floats  # (n, p)
    upper: Floats  # (n, p)
    n_intervals: Ints  # (n,)
    first_hidden: Ints  # (n,) where each row's hidden cells begin in `Latents.gaps`


class _Particles(NamedTuple):
    """Of one row, for each cluster. A row with m hidden cells has m + 1 variables: tau is last."""

    centre: Floats  # (G, m + 1)
    low: Floats  # (G, m + 1) the limits, less the centre
    high: Floats
    tightness: Floats  # (G, m + 1)
    order: Ints  # (G, m + 1) the variables, tightest first
    root: Floats  # (G, m + 1, m + 1) of their covariance in that order, at w = 1
    white: Floats  # (G, m + 1, PARTICLES)
    root_w: Floats  # (G, PARTICLES)
    log_weight: Floats  # (G, PARTICLES)
    scratch: Floats  # (2, PARTICLES)


@compiled
def _new_particles(n_clusters: int, size: int) -> _Particles:
    shape = n_clusters, size
    return _Particles(
        np.empty(shape),
        np.empty(shape),
        np.empty(shape),
        np.empty(shape),
        np.empty(shape, np.int64),
        np.empty((n_clusters, size, size)),
        np.empty((n_clusters, size, PARTICLES)),
        np.empty((n_clusters, PARTICLES)),
        np.empty((n_clusters, PARTICLES)),
        np.empty((2, PARTICLES)),
    )


@in_place
def _place_limits(
    rows: Rows,
    block: int,
    run: int,
    i: int,
    g: int,
    boxes: Rectangles,
    factors: Factors,
    view: Projection,
    out: _Particles,
) -> float:
    """Order one cluster's variables, and return a rough log probability of its rectangle."""
    m = run_span(rows, run)[2]
    slot = run - rows.first_run[block]
    row = rows.order[block * BLOCK + i]
    tightness = out.tightness[g]
    order = out.order[g]
    rough = 0.0
    for a in range(m + 1):
        centre = 0.0
        low = -view.slant[g, i]
        high = math.inf
        sd = 1.0
        if a < m:
            j = rows.run_gaps[run, a]
            sd = math.sqrt(view.gap_sigma[g, slot, a, a])
            centre = factors.mu[g, j] + view.vectors[g, RESIDUAL + j, i]
            centre += effect(rows, block, i, factors.coefficients[g], j)
            low = boxes.lower[row, j] - centre
            high = boxes.upper[row, j] - centre
        out.centre[g, a] = centre
        out.low[g, a] = low
        out.high[g, a] = high
        tightness[a] = max(low, -high) / sd
        rough -= 0.5 * max(tightness[a], 0.0) ** 2
        place = a
        while place and tightness[order[place - 1]] < tightness[a]:
            order[place] = order[place - 1]
            place = place - 1
        order[place] = a
    return rough


@in_place
def _factor(sigma: Floats, delta: Floats, m: int, order: Ints, root: Floats) -> None:
    for a in range(m + 1):
        for b in range(a + 1):
            first = min(order[a], order[b])
            last = max(order[a], order[b])
            if last < m:
                root[a, b] = sigma[first, last]
            else:
                root[a, b] = delta[first] if first < m else 1.0
    cholesky(root, m + 1, root)


@in_place
def _spread_scales(
    distance: float,
    slant: float,
    cells: float,
    law: Law,
    tail: float,
    rng: Generator,
    root_w: Floats,
    log_weight: Floats,
) -> None:
    """Stratify log w under a logistic law, which is wider than its law given the points. The
    weights are scaled so that they sum to one when the only limit is tau's.
    """
    a, b, c = coefficients(law, tail)
    a = a + 0.5 * cells
    b = b + 0.5 * distance
    shift = min(max(rng.random(), 1e-9), 1 - 1e-9)
    steep = b + 0.5 * min(slant, 0.0) ** 2
    peak = mode(a, steep, c, law.support == TRUNCATED)
    width = 1.0 / math.sqrt(steep * peak + c / peak + (a - steep * peak + c / peak) ** 2)
    top = 1.0 / (1.0 + peak ** (1.0 / width)) if law.support == TRUNCATED else 1.0
    log_peak = math.log(peak)
    highest = -math.inf
    total = 0.0
    for k in range(PARTICLES):
        share = top * (k + shift) / PARTICLES
        log_w = log_peak + width * (log(share) - log(1.0 - share))
        w = exp(log_w)
        height = a * log_w - b * w - c / w - log(share * (1.0 - share))
        root_w[k] = 1.0 if law.support == POINT_MASS else math.sqrt(w)
        log_weight[k] = 0.0 if law.support == POINT_MASS else height
    for k in range(PARTICLES):
        highest = max(highest, log_weight[k] + log_ndtr(slant * root_w[k]))
    for k in range(PARTICLES):
        total += exp(log_weight[k] + log_ndtr(slant * root_w[k]) - highest)
    for k in range(PARTICLES):
        log_weight[k] -= highest + math.log(total)


@in_place
def _log_sum(log_weight: Floats) -> float:
    highest = -math.inf
    total = 0.0
    for value in log_weight:
        highest = max(highest, value)
    for value in log_weight:
        total += exp(value - highest)
    return highest + math.log(total)


@in_place
def _simulate(g: int, n_limited: int, floor: float, rng: Generator, out: _Particles) -> float:
    """One cluster's log probability, or minus infinity once that is known to be below `floor`."""
    root_w = out.root_w[g]
    log_weight = out.log_weight[g]
    offset = out.scratch[0]
    shares = out.scratch[1]
    stride = 1
    for a in range(n_limited):
        low = out.low[g, out.order[g, a]]
        high = out.high[g, out.order[g, a]]
        white = out.white[g, a]
        stride = stride * _GENERATOR % PARTICLES
        shift = rng.random()
        sharpness = 1.0 / out.root[g, a, a]
        combine(out.root[g, a, :a], out.white[g], PARTICLES, offset)
        for k in range(PARTICLES):
            place = k * (stride / PARTICLES) + shift
            shares[k] = min(max(abs(2.0 * (place - np.floor(place)) - 1.0), 1e-12), 1.0 - 1e-12)
        for k in range(PARTICLES):
            lower = low * root_w[k] - offset[k]
            upper = high * root_w[k] - offset[k]
            mass, white[k] = mass_and_quantile(lower * sharpness, upper * sharpness, shares[k])
            log_weight[k] += mass
        if a % 4 == 3 and _log_sum(log_weight) < floor:
            return -math.inf
    return _log_sum(log_weight)


@in_place
def _pick(log_weights: Floats, rng: Generator) -> int:
    log_total = _log_sum(log_weights)
    rest = rng.random()
    last = 0
    for k in range(len(log_weights)):
        share = exp(log_weights[k] - log_total)
        if share > 0.0 and rest >= 0.0:
            rest = rest - share
            last = k
    return last


@in_place
def _resample(
    g: int, m: int, n_limited: int, found: _Particles, rng: Generator, cells: Floats
) -> tuple[float, float]:
    """Write one particle's hidden cells, with its gaps drawn afresh. Return its w and tau."""
    k = _pick(found.log_weight[g], rng)
    tau = 0.0
    root_w = found.root_w[g, k]
    for a in range(m + 1):
        if a >= n_limited:
            found.white[g, a, k] = rng.standard_normal()
        value = 0.0
        variable = found.order[g, a]
        for b in range(a + 1):
            value += found.root[g, a, b] * found.white[g, b, k]
        value = min(max(value / root_w, found.low[g, variable]), found.high[g, variable])
        if variable < m:
            cells[variable] = found.centre[g, variable] + value
        else:
            tau = value
    return root_w * root_w, tau


@threaded
def weigh_rectangles(
    rows: Rows,
    boxes: Rectangles,
    factors: Factors,
    law: Law,
    rng: Generator,
    per_row: Floats,
    out: Latents,
) -> None:
    """For the rows with an interval, write the log probability and the responsibilities in
    `per_row` (n, 1 + G), and a draw in every line of `out`.
    """
    n_clusters, p = factors.mu.shape
    view = new_projection(rows, n_clusters)
    found = _new_particles(n_clusters, rows.run_gaps.shape[1] + 1)
    scale = np.empty((n_clusters, N_LINES, BLOCK))
    shares = np.empty((n_clusters, BLOCK))
    rough = np.empty(n_clusters)
    heights = np.empty(n_clusters)
    for block in range(len(rows.values)):
        weigh_block(rows, block, factors, law, view, scale, shares)
        for run in range(rows.first_run[block], rows.first_run[block + 1]):
            start, stop, m = run_span(rows, run)
            slot = run - rows.first_run[block]
            for i in range(start, stop):
                row = rows.order[block * BLOCK + i]
                n_limited = boxes.n_intervals[row] + 1
                if n_limited == 1:
                    continue
                for g in range(n_clusters):
                    heights[g] = view.log_constant[g, i] + scale[g, LOG_I, i]  # of the points
                    rough[g] = heights[g] + _place_limits(
                        rows, block, run, i, g, boxes, factors, view, found
                    )
                floor = -math.inf
                for _ in range(
                    n_clusters
                ):  # the likeliest first, so that the others can stop early
                    g = int(rough.argmax())
                    rough[g] = -math.inf
                    if heights[g] > floor:
                        _factor(
                            view.gap_sigma[g, slot],
                            view.gap_delta[g, slot],
                            m,
                            found.order[g],
                            found.root[g],
                        )
                        given = (
                            view.distance[g, i],
                            view.slant[g, i],
                            float(p - m),
                            law,
                            factors.tail[g],
                        )
                        _spread_scales(*given, rng, found.root_w[g], found.log_weight[g])
                        heights[g] += _simulate(g, n_limited, floor - heights[g], rng, found)
                        floor = max(floor, heights[g] - _NEGLIGIBLE)
                    else:
                        heights[g] = -math.inf
                per_row[row, 0] = _log_sum(heights)
                for g in range(n_clusters):
                    per_row[row, 1 + g] = exp(heights[g] - per_row[row, 0])
                for draw in range(len(out.z)):
                    out.z[draw, row] = g = _pick(heights, rng)
                    cells = out.gaps[draw, boxes.first_hidden[row] :]
                    out.precision[draw, row], tau = _resample(g, m, n_limited, found, rng, cells)
                    out.t[draw, row] = view.t_scale[g, i] * max(view.slant[g, i] + tau, 1e-12)
