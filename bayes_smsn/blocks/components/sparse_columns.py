"""Columns that most of a cluster's rows lack.

Given the drawn gaps, such a column's parameters can barely move. So its regression on T and the
other columns is drawn from the rows that have it, and its gaps are drawn afterwards.
"""

import math

import numpy as np
from numpy.random import Generator

from bayes_smsn.blocks import variates
from bayes_smsn.blocks.components.auxiliary import conjugated
from bayes_smsn.blocks.state import State
from bayes_smsn.model.prior_density import StandardPriors, mu_pull
from em_reference.arrays import Bools, Floats
from em_reference.kernels.jit import compiled
from em_reference.kernels.linalg import (
    add_weighted_products,
    cholesky,
    combine,
    dot,
    invert,
    times,
    transposed_times,
)
from em_reference.kernels.mixture import FREE
from em_reference.kernels.projection import ONE, RESIDUAL, T
from em_reference.kernels.rows import Rows

_SPARSE = 0.5  # the share of gaps


@compiled
def _prior_products(g: int, prior: StandardPriors, rng: Generator, state: State) -> Floats:
    """The priors of Omega and Delta, as if they were rows of (1, T, X - mu)."""
    p = len(prior.mu_mean)
    root = np.empty((p, p))
    products = np.zeros((RESIDUAL + p, RESIDUAL + p))
    cholesky(prior.omega_scale, p, root)
    products[T, T] = conjugated(g, state.mixture, prior, root, rng, products).skew_precision
    for a in range(p):
        for b in range(p):
            products[RESIDUAL + a, RESIDUAL + b] = prior.omega_scale[a, b]
    return products


@compiled
def _add_seen_rows(g: int, is_gap: Bools, state: State, products: Floats) -> int:
    vectors = state.members.vectors[g]
    count = 0
    seen = np.empty((len(vectors), len(is_gap)))
    weights = np.empty(len(is_gap))
    for i in range(len(is_gap)):
        if not is_gap[i]:
            for a in range(len(vectors)):
                seen[a, count] = vectors[a, i]
            weights[count] = state.members.precision[g, i]
            count = count + 1
    add_weighted_products(seen, weights, count, products)
    return count


@compiled
def _draw_slopes(
    j: int, products: Floats, variance: float, mu: Floats, prior: StandardPriors, rng: Generator
) -> Floats:
    """On (1, T, X - mu), with zero for the column itself, and for T if there is no skewness."""
    size = len(products)
    own = RESIDUAL + j
    precision = np.empty((size, size))
    linear = np.empty(size)
    whitener = np.empty((size, size))
    unused = T if prior.symmetric else own
    for a in range(size):
        linear[a] = products[a, own] / variance
        for b in range(size):
            is_held = own in (a, b) or unused in (a, b)
            precision[a, b] = 1.0 * (a == b) if is_held else products[a, b] / variance
    precision[ONE, ONE] += prior.mu_precision[j, j]
    linear[ONE] += mu_pull(prior, mu, j)
    invert(precision, whitener, precision)
    slopes = times(precision, linear)
    noise = variates.normals(size, rng)
    for a, value in enumerate(transposed_times(whitener, noise)):
        slopes[a] += value
    slopes[own] = 0.0
    slopes[unused] = 0.0
    return slopes


@compiled
def _redraw(
    g: int,
    j: int,
    is_gap: Bools,
    products: Floats,
    prior: StandardPriors,
    rng: Generator,
    state: State,
) -> None:
    mu = state.mixture.mu[g]
    delta = state.mixture.delta[g]
    omega = state.mixture.omega[g]
    p = len(mu)
    members = state.members
    inverse = np.empty(omega.shape)
    n_slopes = p - 1 if prior.symmetric else p  # whose priors scale with the variance
    df = prior.omega_df + n_slopes + _add_seen_rows(g, is_gap, state, products)
    invert(omega, np.empty(omega.shape), inverse)
    slopes = _draw_slopes(j, products, 1.0 / inverse[j, j], mu, prior, rng)
    slopes[RESIDUAL + j] = -1.0
    variance = 0.5 * dot(slopes, times(products, slopes)) / rng.standard_gamma(0.5 * df)
    shift = slopes[ONE]
    slopes[ONE] = 0.0
    slopes[RESIDUAL + j] = 0.0
    line = members.vectors[g, RESIDUAL + j]
    mean = np.empty(len(is_gap))
    combine(slopes, members.vectors[g], len(is_gap), mean)
    for i in range(len(is_gap)):
        line[i] -= shift
        if is_gap[i]:
            line[i] = mean[i] + rng.standard_normal() * math.sqrt(
                variance / members.precision[g, i]
            )
    members.origin[g, j] = mu[j] = mu[j] + shift
    delta[j] = slopes[T] + dot(slopes[RESIDUAL:], delta)
    covariances = times(omega, slopes[RESIDUAL:])
    covariances[j] = variance + dot(slopes[RESIDUAL:], covariances)
    for k in range(p):
        omega[j, k] = omega[k, j] = covariances[k]


@compiled
def update_sparse_columns(
    g: int, rows: Rows, prior: StandardPriors, rng: Generator, state: State
) -> None:
    """mu must not have moved since the rows were allocated, unless they moved with it."""
    p = len(prior.mu_mean)
    count = state.members.size[g]
    is_gap = np.zeros((p, count), np.bool_)
    n_gaps = np.zeros(p)
    for i in range(count if prior.form == FREE else 0):
        run = state.members.run[g, i]
        for a in range(rows.run_bounds[run, 2]):
            is_gap[rows.run_gaps[run, a], i] = True
            n_gaps[rows.run_gaps[run, a]] += 1.0
    for j in range(p):
        if n_gaps[j] > _SPARSE * count:
            _redraw(g, j, is_gap[j], _prior_products(g, prior, rng, state), prior, rng, state)
