"""The conjugate conditionals of one cluster, given its completed rows.

`products` is the sum of v v' / kappa with v = (1, T, X - origin), and `shift` is mu - origin.
"""

import math

import numpy as np
from numpy.random import Generator

from bayes_smsn.blocks import variates
from bayes_smsn.blocks.components.auxiliary import conjugated
from bayes_smsn.blocks.state import Members, State
from bayes_smsn.model.prior_density import StandardPriors, mu_pull
from em_reference.arrays import Floats
from em_reference.kernels.jit import compiled, inlined
from em_reference.kernels.linalg import (
    add_outer,
    add_scaled,
    add_weighted_products,
    cholesky,
    dot,
    invert,
    times,
    transposed_times,
)
from em_reference.kernels.mixture import DIAGONAL, SHARED, Mixture
from em_reference.kernels.mstep import residual_scatter
from em_reference.kernels.projection import ONE, RESIDUAL, T


@inlined
def _delta_factor(products: Floats, prior: StandardPriors) -> float:
    """By which Omega is the covariance of Delta, given mu."""
    return 0.0 if prior.symmetric else 1.0 / (products[T, T] + prior.skew_precision)


@compiled
def shift_conditional(
    products: Floats, origin: Floats, omega: Floats, prior: StandardPriors
) -> tuple[Floats, Floats]:
    """The mean of mu - origin given Omega, with Delta integrated out, and a lower W whose
    W'W is its covariance.
    """
    p = len(origin)
    whitener = np.empty((p, p))
    inverse = np.empty((p, p))
    precision = np.empty((p, p))
    invert(omega, whitener, inverse)
    t_share = products[T, ONE] * _delta_factor(products, prior)
    weight = products[ONE, ONE] - t_share * products[T, ONE]
    linear = np.empty(p)
    for a in range(p):
        linear[a] = mu_pull(prior, origin, a)
        for b in range(p):
            pull = products[RESIDUAL + b, ONE] - t_share * products[RESIDUAL + b, T]
            linear[a] += inverse[a, b] * pull
            precision[a, b] = weight * inverse[a, b] + prior.mu_precision[a, b]
    invert(precision, whitener, inverse)
    return times(inverse, linear), whitener


@compiled
def delta_conditional(
    products: Floats, shift: Floats, prior: StandardPriors
) -> tuple[Floats, float]:
    """The mean of Delta given mu, and the factor by which Omega is its covariance."""
    factor = _delta_factor(products, prior)
    mean = np.empty(len(shift))
    for j in range(len(shift)):
        mean[j] = factor * (products[RESIDUAL + j, T] - shift[j] * products[T, ONE])
    return mean, factor


@compiled
def omega_conditional(
    products: Floats, count: int, shift: Floats, delta: Floats, prior: StandardPriors
) -> tuple[float, Floats]:
    """The degrees of freedom and scale of Omega's inverse Wishart."""
    p = len(shift)
    scale = np.empty((p, p))
    residual_scatter(products, shift, delta, scale)
    add_outer(scale, prior.skew_precision, delta, scale)
    for a in range(p):
        for b in range(p):
            scale[a, b] += prior.omega_scale[a, b]
    return prior.omega_df + count + (0.0 if prior.symmetric else 1.0), scale


@compiled
def rescaling_conditional(
    products: Floats, count: int, delta: Floats, omega: Floats, prior: StandardPriors
) -> tuple[float, float, float]:
    """(a, b, c) of the w in (T, Delta) -> (T sqrt(w), Delta / sqrt(w)), as `precision` takes."""
    p = len(delta)
    whitener = np.empty((p, p))
    invert(omega, whitener, np.empty((p, p)))
    white = times(whitener, delta)
    return 0.5 * (count - p), 0.5 * products[T, T], 0.5 * prior.skew_precision * dot(white, white)


@compiled
def draw_location(
    g: int, products: Floats, prior: StandardPriors, rng: Generator, mixture: Mixture
) -> Floats:
    """(mu, Delta) jointly. Returns how far mu moved."""
    mu = mixture.mu[g]
    delta = mixture.delta[g]
    omega = mixture.omega[g]
    p = len(mu)
    shift, root = shift_conditional(products, mu, omega, prior)
    noise = transposed_times(root, variates.normals(p, rng))
    for j in range(p):
        shift[j] += noise[j]
        mu[j] += shift[j]
    mean, factor = delta_conditional(products, shift, prior)
    cholesky(omega, p, root)
    noise = times(root, variates.normals(p, rng))
    for j in range(p):
        delta[j] = mean[j] + math.sqrt(factor) * noise[j]
    return shift


@compiled
def rescale_skewing(
    g: int, products: Floats, count: int, prior: StandardPriors, rng: Generator, mixture: Mixture
) -> None:
    """T against Delta. T is stale afterwards."""
    delta = mixture.delta[g]
    a, b, c = rescaling_conditional(products, count, delta, mixture.omega[g], prior)
    w = variates.precision(a, b, c, False, rng)
    for j in range(len(delta)):
        delta[j] /= math.sqrt(w)


@compiled
def _draw_omega(df: float, scale: Floats, form: int, rng: Generator, omega: Floats) -> None:
    """A diagonal one keeps its zeros."""
    if form & DIAGONAL:
        for j in range(len(omega)):
            omega[j, j] = 0.5 * scale[j, j] / rng.standard_gamma(0.5 * df)
    else:
        variates.inverse_wishart(df, scale, rng, omega)


@compiled
def draw_scale(
    g: int,
    products: Floats,
    count: int,
    shift: Floats,
    prior: StandardPriors,
    rng: Generator,
    mixture: Mixture,
) -> None:
    """A free or diagonal Omega. Then the rescaling, if the prior is on Omega."""
    omega = mixture.omega[g]
    df, scale = omega_conditional(products, count, shift, mixture.delta[g], prior)
    _draw_omega(df, scale, prior.form, rng, omega)
    if prior.skew_share == 0.0 and not prior.symmetric:
        rescale_skewing(g, products, count, prior, rng, mixture)


@compiled
def cluster_products(g: int, members: Members) -> Floats:
    vectors = members.vectors[g]
    products = np.zeros((len(vectors), len(vectors)))
    add_weighted_products(vectors, members.precision[g], members.size[g], products)
    return products


@compiled
def update_clusters(prior: StandardPriors, rng: Generator, state: State) -> None:
    """mu, Delta and Omega of every cluster."""
    mixture = state.mixture
    sizes = state.members.size
    p = len(prior.mu_mean)
    root = np.empty((p, p))
    df = prior.omega_df
    scale = prior.omega_scale.copy()
    cholesky(prior.omega_scale, p, root)
    for g in range(len(sizes)):
        products = cluster_products(g, state.members)
        own = conjugated(g, mixture, prior, root, rng, products)
        shift = draw_location(g, products, own, rng, mixture)
        if prior.form & SHARED:
            own_df, own_scale = omega_conditional(products, sizes[g], shift, mixture.delta[g], own)
            df += own_df - prior.omega_df
            add_scaled(own_scale, -1.0, prior.omega_scale, own_scale)
            add_scaled(scale, 1.0, own_scale, scale)
        else:
            draw_scale(g, products, sizes[g], shift, own, rng, mixture)
    if prior.form & SHARED:
        first = mixture.omega[0]
        _draw_omega(df, scale, prior.form, rng, first)
        for g in range(1, len(sizes)):
            add_scaled(first, 0.0, first, mixture.omega[g])
