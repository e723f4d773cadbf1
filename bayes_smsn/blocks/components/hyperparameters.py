"""The imputer's common prior, given the occupied clusters. model/hyperpriors.py states its law.

Empty clusters are integrated out, since they would only hold the prior where it is.
"""

import math

import numpy as np
from numpy.random import Generator

from bayes_smsn.blocks import variates
from bayes_smsn.blocks.components.conjugate import (
    cluster_products,
    draw_location,
    draw_scale,
    omega_conditional,
)
from bayes_smsn.blocks.state import State
from bayes_smsn.model.hyperpriors import Hyperpriors
from bayes_smsn.model.prior_density import StandardPriors, revised
from em_reference.arrays import Floats, Ints
from em_reference.kernels.jit import compiled, in_place
from em_reference.kernels.linalg import (
    add_outer,
    add_scaled,
    cholesky,
    dot,
    invert,
    times,
    transposed_times,
)
from em_reference.kernels.mixture import Mixture
from em_reference.kernels.projection import RESIDUAL


@compiled
def _plus(first: Floats, factor: float, second: Floats) -> Floats:
    out = np.empty(first.shape)
    add_scaled(first, factor, second, out)
    return out


@compiled
def _inverse(matrix: Floats) -> Floats:
    out = np.empty(matrix.shape)
    invert(matrix, np.empty(matrix.shape), out)
    return out


@compiled
def _revised(
    old: StandardPriors, mean: Floats, precision: Floats, df: float, psi: Floats, skew: float
) -> StandardPriors:
    return revised(old, mean, precision, df, _plus(np.zeros(psi.shape), df, psi), skew)


@in_place
def _log_multigamma(x: float, p: int) -> float:
    total = 0.0
    for j in range(p):
        total += math.lgamma(x - 0.5 * j)
    return total


@compiled
def log_df_target(
    df: float, psi: Floats, scatters: Floats, sizes: Ints, hyper: Hyperpriors
) -> float:
    """The log density of log(nu - p - 1), with every Omega integrated out. Each of `scatters`
    is what a cluster's rows and its Delta add to the inverse Wishart's scale.
    """
    p = len(psi)
    root = np.empty(psi.shape)
    own = 0.5 * df * (cholesky(psi, p, root) + p * math.log(df)) - _log_multigamma(0.5 * df, p)
    total = -0.5 * ((math.log(df - p - 1.0) - hyper.df_centre) / hyper.df_sd) ** 2
    for g in range(len(sizes)):
        if sizes[g]:
            half = 0.5 * (df + sizes[g] + 1.0)
            log_det = cholesky(_plus(scatters[g], df, psi), p, root)
            total += own + _log_multigamma(half, p) - half * log_det
    return total


@compiled
def draw_df(
    df: float, psi: Floats, scatters: Floats, sizes: Ints, hyper: Hyperpriors, rng: Generator
) -> float:
    floor = len(psi) + 1.0
    step = 0.1 ** rng.random() * rng.standard_normal()
    new = floor + (df - floor) * math.exp(step)
    gain = log_df_target(new, psi, scatters, sizes, hyper)
    gain -= log_df_target(df, psi, scatters, sizes, hyper)
    return new if gain > -rng.standard_exponential() else df


@compiled
def psi_conditional(
    df: float, mixture: Mixture, sizes: Ints, hyper: Hyperpriors
) -> tuple[float, Floats, float, float]:
    """The Wishart that the ridge's factor multiplies, and from the same inverses the gamma
    of the skewness's precision: (degrees of freedom, rate, shape, rate).
    """
    p = len(hyper.ridge)
    degrees = p + 2.0
    rate = hyper.psi_rate
    shape = hyper.skew_shape
    skew_rate = hyper.skew_rate
    for g in range(len(sizes)):
        if sizes[g]:
            inverse = _inverse(mixture.omega[g])
            delta = mixture.delta[g]
            degrees = degrees + df
            rate = _plus(rate, df, inverse)
            shape = shape + 0.5 * p
            skew_rate = skew_rate + 0.5 * dot(delta, times(inverse, delta))
    return degrees, rate, shape, skew_rate


@compiled
def draw_psi(psi: Floats, degrees: float, rate: Floats, ridge: Floats, rng: Generator) -> Floats:
    """The conditional is a matrix generalised inverse Gaussian. Adding a Wishart turns the sign
    of its index, and so does inverting, so this continued fraction leaves it invariant.
    """
    inner = _plus(_inverse(psi), 1.0, variates.wishart(degrees, ridge, rng))
    return _plus(_inverse(inner), 1.0, variates.wishart(degrees, rate, rng))


@compiled
def centre_conditional(precision: Floats, mu: Floats, sizes: Ints) -> tuple[Floats, Floats]:
    """The mean of m, and a lower W whose W'W is its covariance."""
    p = len(precision)
    total = np.zeros(p)
    count = 0.0
    for g in range(len(sizes)):
        if sizes[g]:
            count += 1.0
            for j in range(p):
                total[j] += mu[g, j]
    information = _plus(np.zeros((p, p)), count, precision)
    for j in range(p):
        information[j, j] += 1.0
    whitener = np.empty((p, p))
    covariance = np.empty((p, p))
    invert(information, whitener, covariance)
    return times(covariance, times(precision, total)), whitener


@compiled
def spread_conditional(
    centre: Floats, mu: Floats, sizes: Ints, hyper: Hyperpriors
) -> tuple[float, Floats]:
    """The degrees of freedom and rate of Q's Wishart."""
    degrees = hyper.mu_df
    rate = hyper.mu_rate.copy()
    offset = np.empty(len(centre))
    for g in range(len(sizes)):
        if sizes[g]:
            for j in range(len(centre)):
                offset[j] = mu[g, j] - centre[j]
            add_outer(rate, 1.0, offset, rate)
            degrees += 1.0
    return degrees, rate


@compiled
def _draw_empty(sizes: Ints, prior: StandardPriors, rng: Generator, mixture: Mixture) -> None:
    p = len(prior.mu_mean)
    mu_root = np.empty((p, p))
    root = np.empty((p, p))
    invert(prior.mu_precision, mu_root, root)
    for g in range(len(sizes)):
        if not sizes[g]:
            variates.inverse_wishart(prior.omega_df, prior.omega_scale, rng, mixture.omega[g])
            cholesky(mixture.omega[g], p, root)
            offset = transposed_times(mu_root, variates.normals(p, rng))
            direction = times(root, variates.normals(p, rng))
            for j in range(p):
                mixture.mu[g, j] = prior.mu_mean[j] + offset[j]
                mixture.delta[g, j] = direction[j] / math.sqrt(prior.skew_precision)


@compiled
def update_occupied_clusters(
    prior: StandardPriors, hyper: Hyperpriors, rng: Generator, state: State
) -> tuple[StandardPriors, Floats]:
    """Every (mu, Delta), then nu and every Omega together. Returns the prior, and Psi."""
    mixture = state.mixture
    sizes = state.members.size
    n_clusters, p = mixture.mu.shape
    products = np.empty((n_clusters, RESIDUAL + p, RESIDUAL + p))
    shifts = np.empty((n_clusters, p))
    scatters = np.empty((n_clusters, p, p))
    psi = _plus(np.zeros((p, p)), 1.0 / prior.omega_df, prior.omega_scale)
    for g in range(n_clusters):
        if sizes[g]:
            products[g] = cluster_products(g, state.members)
            shifts[g] = draw_location(g, products[g], prior, rng, mixture)
            scale = omega_conditional(products[g], sizes[g], shifts[g], mixture.delta[g], prior)[1]
            scatters[g] = _plus(scale, -1.0, prior.omega_scale)
    df = draw_df(prior.omega_df, psi, scatters, sizes, hyper, rng)
    prior = _revised(prior, prior.mu_mean, prior.mu_precision, df, psi, prior.skew_precision)
    for g in range(n_clusters):
        if sizes[g]:
            draw_scale(g, products[g], sizes[g], shifts[g], prior, rng, mixture)
    return prior, psi


@compiled
def update_hyperparameters(
    prior: StandardPriors, psi: Floats, hyper: Hyperpriors, rng: Generator, state: State
) -> StandardPriors:
    """Psi, the skewness's precision, m and Q. Then the empty clusters, from that prior."""
    mixture = state.mixture
    sizes = state.members.size
    degrees, rate, shape, skew_rate = psi_conditional(prior.omega_df, mixture, sizes, hyper)
    psi = draw_psi(psi, degrees, rate, hyper.ridge, rng)
    skew_precision = rng.standard_gamma(shape) / skew_rate
    centre, root = centre_conditional(prior.mu_precision, mixture.mu, sizes)
    noise = transposed_times(root, variates.normals(len(centre), rng))
    for j in range(len(centre)):
        centre[j] += noise[j]
    degrees, rate = spread_conditional(centre, mixture.mu, sizes, hyper)
    precision = variates.wishart(degrees, rate, rng)
    prior = _revised(prior, centre, precision, prior.omega_df, psi, skew_precision)
    _draw_empty(sizes, prior, rng, mixture)
    return prior
