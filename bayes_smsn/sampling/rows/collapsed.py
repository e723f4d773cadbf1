"""Each row's label and T in turn, with its gaps and every Omega integrated out.

In a wide table a row shapes its cluster's Omega so much that, given Omega, it never leaves. Given
the other rows instead, its cells are multivariate t under each cluster. Every other cluster
proposes a T, and one cluster is kept in proportion to its importance weight.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from bayes_smsn.blocks import variates
from bayes_smsn.blocks.components.auxiliary import conjugated
from bayes_smsn.blocks.components.conjugate import cluster_products, omega_conditional
from bayes_smsn.blocks.state import State
from bayes_smsn.model.prior_density import StandardPriors
from em_reference.arrays import Floats, Ints
from em_reference.kernels.jit import compiled, in_place
from em_reference.kernels.linalg import add_outer, add_scaled, cholesky, combine, dot, invert
from em_reference.kernels.mixing import Law, coefficients
from em_reference.kernels.projection import RESIDUAL, T, run_span
from em_reference.kernels.quadrature import normaliser
from em_reference.kernels.row_weights import row_log_weight
from em_reference.kernels.rows import BLOCK, Rows
from em_reference.kernels.special import log_ndtr

_CELLS, _DELTA, _BY_CELLS, _BY_DELTA = range(4)


class _Clusters(NamedTuple):
    """The inverse Wishart of each Omega, and work space for one row."""

    df: Floats  # (G,)
    scale: Floats  # (G, p, p) S
    inverse: Floats  # (G, p, p) P, its inverse
    log_det: Floats  # (G,) of S
    constant: Floats  # (G,) log pi, less the normaliser of U's law
    lines: Floats  # (G, 4, p) the row less mu, Delta, and P times each; whitened in the gaps
    gap_root: Floats  # (G, p, p) the Cholesky factor of P's block for the gaps
    t: Floats  # (G,)
    distance: Floats  # (G,) of the observed cells under S, at that T


@compiled
def _clusters(law: Law, prior: StandardPriors, rng: Generator, state: State) -> _Clusters:
    mixture = state.mixture
    n_clusters, p = state.mixture.mu.shape
    one = np.empty((5, n_clusters))
    square = np.empty((3, n_clusters, p, p))
    lines = np.empty((n_clusters, 4, p))
    root = np.empty((p, p))
    out = _Clusters(one[0], square[0], square[1], one[1], one[2], lines, square[2], one[3], one[4])
    cholesky(prior.omega_scale, p, root)
    for g in range(n_clusters):
        products = cluster_products(g, state.members)
        own = conjugated(g, mixture, prior, root, rng, products)
        out.df[g], scale = omega_conditional(
            products, state.members.size[g], np.zeros(p), mixture.delta[g], own
        )
        add_scaled(scale, 0.0, scale, out.scale[g])
        out.log_det[g] = invert(scale, out.gap_root[g], out.inverse[g])
        out.constant[g] = math.log(mixture.weights[g]) - normaliser(law, mixture.tail[g])[0]
    return out


@in_place
def _count_row(g: int, error: Floats, sign: float, clusters: _Clusters) -> None:
    """Add a row's whitened error to P, or take it away."""
    pulled = clusters.lines[g, _BY_CELLS]
    combine(error, clusters.inverse[g], len(error), pulled)
    growth = 1.0 + sign * dot(pulled, error)
    for a in range(len(error)):
        line = clusters.inverse[g, a]
        factor = -sign * pulled[a] / growth
        for b in range(len(line)):
            line[b] += factor * pulled[b]
    clusters.log_det[g] += math.log(growth)
    clusters.df[g] += sign


@in_place
def _weigh(g: int, gaps: Ints, w: float, t: float, clusters: _Clusters, rng: Generator) -> float:
    """The log weight of the observed cells with this T, or with a proposed one if it is NaN."""
    lines = clusters.lines[g]
    root = clusters.gap_root[g]
    m = len(gaps)
    p = clusters.lines.shape[2]
    for k in (_CELLS, _DELTA):
        combine(lines[k], clusters.inverse[g], p, lines[k + 2])
    own = dot(lines[_CELLS], lines[_BY_CELLS])
    cross = dot(lines[_CELLS], lines[_BY_DELTA])
    along = dot(lines[_DELTA], lines[_BY_DELTA])
    for a in range(m):
        for b in range(a + 1):
            root[a, b] = clusters.inverse[g, gaps[a], gaps[b]]
    log_det = clusters.log_det[g] + cholesky(root, m, root)
    for a in range(m):
        first = lines[_BY_CELLS, gaps[a]]
        second = lines[_BY_DELTA, gaps[a]]
        for b in range(a):
            first -= root[a, b] * lines[_BY_CELLS, gaps[b]]
            second -= root[a, b] * lines[_BY_DELTA, gaps[b]]
        first = first / root[a, a]
        second = second / root[a, a]
        lines[_BY_CELLS, gaps[a]] = first
        lines[_BY_DELTA, gaps[a]] = second
        own = own - first * first
        cross = cross - first * second
        along = along - second * second
    df = clusters.df[g] - m + 1.0
    stiffness = df / (1.0 + w * max(own - cross * cross / (along + 1.0 / df), 0.0))
    mean = cross / (along + 1.0 / stiffness)
    sharpness = math.sqrt(w * (1.0 + stiffness * along))
    if math.isnan(t):
        t = variates.normal_excess(-mean * sharpness, rng) / sharpness
    distance = w * max(own - 2.0 * t * cross + t * t * along, 0.0)
    clusters.t[g] = t
    clusters.distance[g] = distance
    total = math.lgamma(0.5 * df) - math.lgamma(0.5 * (df - p + m))
    total -= 0.5 * (log_det + df * math.log1p(distance) + w * t * t)
    proposal = math.log(sharpness) - 0.5 * ((t - mean) * sharpness) ** 2
    return total - proposal + log_ndtr(mean * sharpness)


@in_place
def _draw_error(
    g: int, gaps: Ints, w: float, clusters: _Clusters, rng: Generator, error: Floats
) -> None:
    """Of the row in its new cluster, with the gaps drawn given the rest."""
    lines = clusters.lines[g]
    root = clusters.gap_root[g]
    t = clusters.t[g]
    m = len(gaps)
    chi_squared = 2.0 * rng.standard_gamma(0.5 * (clusters.df[g] - m + 1.0))
    spread = math.sqrt((1.0 + clusters.distance[g]) / chi_squared / w)
    steps = lines[_BY_CELLS]
    for j in range(len(error)):
        error[j] = math.sqrt(w) * (lines[_CELLS, j] - t * lines[_DELTA, j])
    for a in range(m - 1, -1, -1):
        step = spread * rng.standard_normal() - steps[gaps[a]] + t * lines[_BY_DELTA, gaps[a]]
        for b in range(a + 1, m):
            step -= root[b, a] * steps[gaps[b]]
        steps[gaps[a]] = step / root[a, a]
        error[gaps[a]] += math.sqrt(w) * steps[gaps[a]]


@compiled
def _move_row(
    where: Ints, known: int, gaps: Ints, law: Law, clusters: _Clusters, rng: Generator, state: State
) -> None:
    members = state.members
    mixture = state.mixture
    n_clusters, p = state.mixture.mu.shape
    own = where[0]
    place = where[1]
    w = members.precision[own, place]
    t = members.vectors[own, T, place]
    error = np.empty(p)
    for j in range(p):
        residual = members.vectors[own, RESIDUAL + j, place]
        error[j] = math.sqrt(w) * (residual - t * mixture.delta[own, j])
        for g in range(n_clusters):
            clusters.lines[g, _CELLS, j] = residual + mixture.mu[own, j] - mixture.mu[g, j]
            clusters.lines[g, _DELTA, j] = mixture.delta[g, j]
    _count_row(own, error, -1.0, clusters)
    chosen = own
    top = -np.inf
    for g in range(n_clusters):
        a, b, c = coefficients(law, mixture.tail[g])
        weight = row_log_weight(clusters.constant[g], known, g) + a * math.log(w) - b * w - c / w
        weight += _weigh(g, gaps, w, t if g == own else math.nan, clusters, rng)
        weight -= math.log(rng.standard_exponential())  # Gumbel's trick
        if weight > top:
            chosen = g
            top = weight
    if chosen != own:
        add_outer(clusters.scale[own], -1.0, error, clusters.scale[own])
        _draw_error(chosen, gaps, w, clusters, rng, error)
        add_outer(clusters.scale[chosen], 1.0, error, clusters.scale[chosen])
    _count_row(chosen, error, 1.0, clusters)


@compiled
def update_collapsed_labels(
    rows: Rows, law: Law, prior: StandardPriors, rng: Generator, state: State
) -> None:
    """Then every Omega. The rows must be complete, and must be allocated afresh afterwards."""
    members = state.members
    clusters = _clusters(law, prior, rng, state)
    where = np.empty((len(rows.order), 2), np.int64)
    for g in range(len(members.size)):
        for place in range(members.size[g]):
            where[members.row[g, place], 0] = g
            where[members.row[g, place], 1] = place
    for block in range(len(rows.values)):
        for run in range(rows.first_run[block], rows.first_run[block + 1]):
            start, stop, m = run_span(rows, run)
            for row in range(block * BLOCK + start, block * BLOCK + stop):
                gaps = rows.run_gaps[run, :m]
                _move_row(where[row], rows.known[row], gaps, law, clusters, rng, state)
    for g in range(len(members.size)):
        variates.inverse_wishart(clusters.df[g], clusters.scale[g], rng, state.mixture.omega[g])
