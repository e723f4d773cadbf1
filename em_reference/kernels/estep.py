"""The E-step of Algorithm 1, and the densities that come with it.

Write T = sigma_T (A + tau). Then the gaps are mu_c + tau Delta_c plus noise of
covariance kappa (Sigma_c - Delta_c Delta_c'), and with w = 1/kappa

    E[w tau] = xi,    E[w tau^2] = 1 - A xi,

where xi is the paper's E[xi^(-1/2)]. Every expectation of the E-step follows.
"""

from typing import NamedTuple

import numpy as np

from em_reference.arrays import Floats
from em_reference.kernels.jit import in_place, threaded
from em_reference.kernels.linalg import add_weighted_products
from em_reference.kernels.mixing import Law
from em_reference.kernels.mixture import Factors
from em_reference.kernels.projection import (
    ONE,
    RESIDUAL,
    Projection,
    T,
    block_size,
    new_projection,
    normalise,
    project,
    run_span,
)
from em_reference.kernels.quadrature import LOG_I, N_LINES, PRECISION, TAIL_SCORE, XI, integrate
from em_reference.kernels.rows import BLOCK, Rows
from em_reference.kernels.student import integrate_value
from em_reference.kernels.sums import sum_of_pairs


class Moments(NamedTuple):
    """Sums over rows of conditional expectations given the observed cells."""

    log_likelihood: float
    size: Floats  # (G,) E[Z]
    products: Floats  # (G, k, k) E[Z v v' / kappa] with v = (1, T, X - location, covariates)
    tail_score: Floats  # (G,) E[Z d log h / d tail], less the normaliser's part


@in_place
def _add_run_spread(
    rows: Rows,
    run: int,
    slot: int,
    g: int,
    view: Projection,
    size: float,
    tau_spread: float,
    products: Floats,
) -> None:
    """Add what T and the gaps vary around their weighted means, for one pattern."""
    start, _, m = run_span(rows, run)
    t_scale = view.t_scale[g, start]
    products[T, T] += tau_spread * t_scale * t_scale
    for a in range(m):
        j = RESIDUAL + rows.run_gaps[run, a]
        delta = view.gap_delta[g, slot, a]
        products[j, T] += tau_spread * t_scale * delta
        for b in range(a + 1):
            products[j, RESIDUAL + rows.run_gaps[run, b]] += (
                size * view.gap_sigma[g, slot, a, b]
                + (tau_spread - size) * delta * view.gap_delta[g, slot, b]
            )


@in_place
def _add_moments(
    rows: Rows, block: int, g: int, view: Projection, share: Floats, scale: Floats, out: Moments
) -> None:
    count = block_size(rows, block)
    first = rows.first_run[block]
    vectors = view.vectors[g]
    slant = view.slant[g]
    t_scale = view.t_scale[g]
    # reuses lines that are done with
    tau = scale[LOG_I]
    weight = scale[PRECISION]
    for i in range(count):
        tau[i] = scale[XI, i] / weight[i]
        vectors[T, i] = t_scale[i] * (slant[i] + tau[i])
    for i in range(count):
        weight[i] *= share[i]
    out.tail_score[g] += sum_of_pairs(share, scale[TAIL_SCORE], count)
    for run in range(first, rows.first_run[block + 1]):
        start, stop, m = run_span(rows, run)
        size = 0.0
        tau_spread = 0.0
        for i in range(start, stop):
            size += share[i]
            tau_spread += share[i] * (1.0 - scale[XI, i] * (slant[i] + tau[i]))
        out.size[g] += size
        _add_run_spread(rows, run, run - first, g, view, size, tau_spread, out.products[g])
        for a in range(m):
            line = vectors[RESIDUAL + rows.run_gaps[run, a]]
            delta = view.gap_delta[g, run - first, a]
            for i in range(start, stop):
                line[i] += tau[i] * delta
    add_weighted_products(vectors, weight, count, out.products[g])


@in_place
def _share_out(count: int, view: Projection, scale: Floats, shares: Floats) -> None:
    for g in range(len(shares)):
        for i in range(count):
            shares[g, i] = view.log_constant[g, i] + scale[g, LOG_I, i]
    normalise(shares, count, view.log_density, view.scratch[0])


@in_place
def weigh_block(
    rows: Rows,
    block: int,
    factors: Factors,
    law: Law,
    view: Projection,
    scale: Floats,
    shares: Floats,
) -> None:
    """Fill `view`, the line LOG_I of `scale`, and the responsibilities."""
    project(rows, block, factors, view)
    count = block_size(rows, block)
    cells = rows.cells[block * BLOCK :]
    for g in range(len(shares)):
        tail = factors.tail[g]
        integrate_value(view.distance[g], view.slant[g], cells, count, law, tail, scale[g])
    _share_out(count, view, scale, shares)


@threaded
def weigh(
    rows: Rows, first_block: int, last_block: int, factors: Factors, law: Law, per_row: Floats
) -> float:
    """The log-likelihood of some blocks.

    Unless it is empty, `per_row` (n, 1 + G) receives each row's log density and
    responsibilities, in the table's order.
    """
    n_clusters = len(factors.mu)
    view = new_projection(rows, n_clusters)
    log_likelihood = 0.0
    scale = np.empty((n_clusters, N_LINES, BLOCK))
    shares = np.empty((n_clusters, BLOCK))
    for block in range(first_block, last_block):
        weigh_block(rows, block, factors, law, view, scale, shares)
        count = block_size(rows, block)
        log_likelihood += sum_of_pairs(view.log_density, view.vectors[0, ONE], count)
        for i in range(count if len(per_row) else 0):
            row = rows.order[block * BLOCK + i]
            per_row[row, 0] = view.log_density[i]
            for g in range(n_clusters):
                per_row[row, 1 + g] = shares[g, i]
    return log_likelihood


@threaded
def expect(rows: Rows, first_block: int, last_block: int, factors: Factors, law: Law) -> Moments:
    """The E-step over some blocks."""
    n_clusters = len(factors.mu)
    view = new_projection(rows, n_clusters)
    log_likelihood = 0.0
    scale = np.empty((n_clusters, N_LINES, BLOCK))
    shares = np.empty((n_clusters, BLOCK))
    products = np.zeros((n_clusters, view.vectors.shape[1], view.vectors.shape[1]))
    sums = Moments(0.0, np.zeros(n_clusters), products, np.zeros(n_clusters))
    for block in range(first_block, last_block):
        project(rows, block, factors, view)
        count = block_size(rows, block)
        cells = rows.cells[block * BLOCK :]
        for g in range(n_clusters):
            integrate(view.distance[g], view.slant[g], cells, count, law, factors.tail[g], scale[g])
        _share_out(count, view, scale, shares)
        log_likelihood += sum_of_pairs(view.log_density, view.vectors[0, ONE], count)
        for g in range(n_clusters):
            _add_moments(rows, block, g, view, shares[g], scale[g], sums)
    return Moments(log_likelihood, sums.size, products, sums.tail_score)
