"""One block of rows seen from each cluster: d, A and the conditional law of the gaps.

With the gaps filled by their regression mu_c on the observed cells, the full Mahalanobis
distance equals the observed one. So a pattern costs only the factor of its missing
block of the precision, and everything else is dense and vectorises across patterns.
"""

import math
from typing import NamedTuple

import numpy as np

from em_reference.arrays import Floats
from em_reference.kernels.jit import compiled, in_place, inlined
from em_reference.kernels.linalg import cholesky, combine, gram, invert_lower
from em_reference.kernels.mixture import Factors
from em_reference.kernels.row_weights import row_log_weight
from em_reference.kernels.rows import BLOCK, Rows
from em_reference.kernels.special import LOG_2PI, exp, log

# A row's vector is (1, t, x - location, covariates), so that one matrix holds every moment.
ONE = 0
T = 1
RESIDUAL = 2


class Projection(NamedTuple):
    vectors: Floats  # (G, 2 + p + q, BLOCK) with mu_c less the location in the gaps
    distance: Floats  # (G, BLOCK) d
    slant: Floats  # (G, BLOCK) A
    t_scale: Floats  # (G, BLOCK) sigma_T
    log_constant: Floats  # (G, BLOCK) log pi_g f_g, less log I
    gap_root: Floats  # (G, runs, m, m) lower V with Sigma_c = V'V
    gap_sigma: Floats  # (G, runs, m, m) Sigma_c
    gap_delta: Floats  # (G, runs, m) Delta_c
    log_density: Floats  # (BLOCK,) under the whole mixture, once the block is weighed
    scratch: Floats  # (p, BLOCK)
    per_column: Floats  # (p,) more scratch


@compiled
def new_projection(rows: Rows, n_clusters: int) -> Projection:
    p = rows.values.shape[1]
    most_gaps = rows.run_gaps.shape[1]
    most_runs = 0
    for block in range(len(rows.values)):
        most_runs = max(most_runs, rows.first_run[block + 1] - rows.first_run[block])
    vectors = np.empty((n_clusters, RESIDUAL + p + rows.design.shape[1], BLOCK))
    for g in range(n_clusters):
        for i in range(BLOCK):
            vectors[g, ONE, i] = 1.0
    return Projection(
        vectors,
        np.zeros((n_clusters, BLOCK)),
        np.zeros((n_clusters, BLOCK)),
        np.empty((n_clusters, BLOCK)),
        np.empty((n_clusters, BLOCK)),
        np.empty((n_clusters, most_runs, most_gaps, most_gaps)),
        np.empty((n_clusters, most_runs, most_gaps, most_gaps)),
        np.empty((n_clusters, most_runs, most_gaps)),
        np.empty(BLOCK),
        np.empty((p, BLOCK)),
        np.empty(p),
    )


@inlined
def block_size(rows: Rows, block: int) -> int:
    return min(BLOCK, len(rows.order) - block * BLOCK)


@inlined
def run_span(rows: Rows, run: int) -> tuple[int, int, int]:
    """Start, stop and number of gaps. A start known not to be negative lets loops vectorise."""
    return max(rows.run_bounds[run, 0], 0), rows.run_bounds[run, 1], rows.run_bounds[run, 2]


@inlined
def effect(rows: Rows, block: int, i: int, coefficients: Floats, j: int) -> float:
    """What one row's covariates add to its location in column j."""
    total = 0.0
    for k in range(len(coefficients)):
        total += coefficients[k, j] * rows.design[block, k, i]
    return total


@in_place
def _centre(
    rows: Rows, block: int, mu: Floats, coefficients: Floats, residual: Floats, has_gap: Floats
) -> None:
    """Subtract the location, leaving zero in the gaps, and mark the columns with any."""
    values = rows.values[block]
    count = block_size(rows, block)
    for j in range(len(mu)):
        has_gap[j] = 0.0
        centre = mu[j]
        for i in range(count):
            residual[j, i] = values[j, i] - centre
    for k in range(len(coefficients)):
        covariate = rows.design[block, k]
        for i in range(count):
            residual[len(mu) + k, i] = covariate[i]
        for j in range(len(mu)):
            slope = coefficients[k, j]
            for i in range(count):
                residual[j, i] -= slope * covariate[i]
    for run in range(rows.first_run[block], rows.first_run[block + 1]):
        start, stop, n_gaps = run_span(rows, run)
        for gap in range(n_gaps):
            j = rows.run_gaps[run, gap]
            has_gap[j] = 1.0
            for i in range(start, stop):
                residual[j, i] = 0.0


@in_place
def _condition_run(
    rows: Rows, run: int, slot: int, g: int, factors: Factors, out: Projection
) -> None:
    """Sigma_c, Delta_c and mu_c of one pattern. Leaves sigma_T in `out.t_scale`."""
    start, stop, m = run_span(rows, run)
    gaps = rows.run_gaps[run]
    alpha = factors.alpha[g]
    root = out.gap_root[g, slot]
    sigma_c = out.gap_sigma[g, slot]
    delta_c = out.gap_delta[g, slot]
    for a in range(m):
        for b in range(a + 1):
            root[a, b] = factors.precision[g, gaps[a], gaps[b]]
    log_det = cholesky(root, m, root)
    invert_lower(root, m)
    gram(root, m, sigma_c)
    hidden_skew = 0.0
    for a in range(m):
        delta_c[a] = 0.0
        for b in range(m):
            delta_c[a] += sigma_c[a, b] * alpha[gaps[b]]
        hidden_skew += delta_c[a] * alpha[gaps[a]]
    widening = math.sqrt(1.0 + max(hidden_skew, 0.0))
    for a in range(m):
        delta_c[a] /= widening
        line = out.vectors[g, RESIDUAL + gaps[a]]
        for b in range(m):
            factor = sigma_c[a, b]
            pull = out.scratch[gaps[b]]
            for i in range(start, stop):
                line[i] -= factor * pull[i]
    constant = factors.log_constant[g] - 0.5 * (log_det + (len(alpha) - m) * LOG_2PI)
    for i in range(start, stop):
        out.log_constant[g, i] = constant
        out.t_scale[g, i] = factors.t_scale[g] * widening


@in_place
def project(rows: Rows, block: int, factors: Factors, out: Projection) -> None:
    n_clusters, p = factors.mu.shape
    count = block_size(rows, block)
    first = rows.first_run[block]
    has_gap = out.per_column
    white = out.scratch[0]
    for g in range(n_clusters):
        residual = out.vectors[g, RESIDUAL:]
        _centre(rows, block, factors.mu[g], factors.coefficients[g], residual, has_gap)
        for j in range(p):
            if has_gap[j]:
                combine(factors.precision[g, j], residual, count, out.scratch[j])
        for run in range(first, rows.first_run[block + 1]):
            _condition_run(rows, run, run - first, g, factors, out)
        distance = out.distance[g]
        slant = out.slant[g]
        t_scale = out.t_scale[g]
        combine(factors.alpha[g], residual, count, slant)
        log_constant = out.log_constant[g]
        known = rows.known[block * BLOCK :]
        for i in range(count):
            log_constant[i] = row_log_weight(log_constant[i], known[i], g)
        complete_scale = factors.t_scale[g]
        for i in range(count):
            slant[i] *= complete_scale / t_scale[i]
            distance[i] = 0.0
        for j in range(p):
            combine(factors.whitener[g, j, : j + 1], residual, count, white)
            for i in range(count):
                distance[i] += white[i] * white[i]


@in_place
def normalise(shares: Floats, count: int, log_total: Floats, total: Floats) -> None:
    """Turn each column of log weights into probabilities. `total` is scratch."""
    for i in range(count):
        log_total[i] = -math.inf
        total[i] = 0.0
    for g in range(len(shares)):
        for i in range(count):
            log_total[i] = shares[g, i] if shares[g, i] > log_total[i] else log_total[i]
    for g in range(len(shares)):
        for i in range(count):
            shares[g, i] = 1.0 if shares[g, i] == log_total[i] else exp(shares[g, i] - log_total[i])
            total[i] += shares[g, i]
    for g in range(len(shares)):
        for i in range(count):
            shares[g, i] /= total[i]
    for i in range(count):
        log_total[i] += log(total[i])
