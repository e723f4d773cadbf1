"""The ECM's imputations: the mean of each gap given its row's observed cells."""

import numpy as np

from em_reference.arrays import Floats
from em_reference.kernels.estep import weigh_block
from em_reference.kernels.jit import compiled
from em_reference.kernels.mixing import Law
from em_reference.kernels.mixture import Factors
from em_reference.kernels.projection import RESIDUAL, block_size, effect, new_projection, run_span
from em_reference.kernels.quadrature import LOG_I, N_LINES, integrate_symmetric
from em_reference.kernels.rows import BLOCK, Rows
from em_reference.kernels.special import LOG_2PI, exp


@compiled
def add_conditional_means(rows: Rows, factors: Factors, law: Law, table: Floats) -> None:
    """Add the sum over clusters of z (mu_c + E[xi^(1/2)] Delta_c) to each gap of `table`."""
    n_clusters = len(factors.mu)
    view = new_projection(rows, n_clusters)
    scale = np.empty((n_clusters, N_LINES, BLOCK))
    shares = np.empty((n_clusters, BLOCK))
    distance = np.empty(BLOCK)
    cells = np.empty(BLOCK)
    shifted = np.empty((N_LINES, BLOCK))
    for block in range(len(rows.values)):
        weigh_block(rows, block, factors, law, view, scale, shares)
        count = block_size(rows, block)
        first = rows.first_run[block]
        for g in range(n_clusters):
            # W cancels Phi, so E[xi^(1/2)] is a symmetric integral with one cell fewer.
            for i in range(count):
                distance[i] = view.distance[g, i] + view.slant[g, i] * view.slant[g, i]
                cells[i] = rows.cells[block * BLOCK + i] - 1.0
            integrate_symmetric(distance, cells, count, law, factors.tail[g], shifted)
            for run in range(first, rows.first_run[block + 1]):
                start, stop, m = run_span(rows, run)
                for i in range(start, stop):
                    tau = exp(shifted[LOG_I, i] - scale[g, LOG_I, i] - 0.5 * LOG_2PI)
                    for a in range(m):
                        j = rows.run_gaps[run, a]
                        mu_c = factors.mu[g, j] + view.vectors[g, RESIDUAL + j, i]
                        mu_c += effect(rows, block, i, factors.coefficients[g], j)
                        mean = mu_c + tau * view.gap_delta[g, run - first, a]
                        table[rows.order[block * BLOCK + i], j] += shares[g, i] * mean
