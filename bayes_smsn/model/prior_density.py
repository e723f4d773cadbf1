"""The priors as the kernels read them, and their log density.

The inverse Wishart is on C = Omega + `skew_share` Delta Delta'. Given C, the whitened skewness is
spherical, so that its length is |lambda|. pooled_covariances.py has the law of pooled clusters.
"""

import math
from typing import NamedTuple

import numpy as np

from bayes_smsn.model.pooled_covariances import NO_POOLING, Pooling, weigh_degrees
from em_reference.arrays import Floats
from em_reference.kernels.jit import compiled, in_place, inlined
from em_reference.kernels.linalg import add_outer, add_scaled, dot, invert, product, times
from em_reference.kernels.mixture import DIAGONAL, FREE, SHARED, Mixture

SKEW_RATIO = 4.0  # between one scale of lambda and the next


class StandardPriors(NamedTuple):
    concentration: float  # pi ~ Dirichlet
    mu_mean: Floats  # (p,) mu ~ Normal
    mu_precision: Floats  # (p, p)
    omega_df: float  # C ~ InverseWishart; if diagonal, that of each entry
    omega_scale: Floats  # (p, p)
    skew_precision: float  # lambda ~ t(skew_df) with the scale matrix I / skew_precision
    tail_floor: float  # tail - floor ~ Gamma
    tail_shape: float
    tail_rate: float
    fixed_tail: bool
    effect_precision: Floats  # (p,) each coefficient ~ Normal(0, 1 / effect_precision)
    cluster_effects: bool  # or else every cluster holds a copy of the same ones
    skew_df: float = math.inf
    skew_weights: Floats = np.ones(1)  # of that scale, and of ever smaller ones
    skew_share: float = 0.0  # zero, or the half-normal's variance
    form: int = FREE
    pooling: Pooling = NO_POOLING
    symmetric: bool = False  # Delta is held at zero, and has no prior


@compiled
def revised(
    old: StandardPriors, mean: Floats, precision: Floats, df: float, scale: Floats, skew: float
) -> StandardPriors:
    """With other values from `mu_mean` to `skew_precision`."""
    return StandardPriors(
        old.concentration, mean, precision, df, scale, skew,
        old.tail_floor, old.tail_shape, old.tail_rate, old.fixed_tail,
        old.effect_precision, old.cluster_effects,
        old.skew_df, old.skew_weights, old.skew_share, old.form, old.pooling, old.symmetric,
    )  # fmt: skip


@inlined
def log_tail_prior(prior: StandardPriors, tail: float) -> float:
    excess = tail - prior.tail_floor
    return (prior.tail_shape - 1.0) * math.log(excess) - prior.tail_rate * excess


@inlined
def weigh_skew_scale(prior: StandardPriors, k: int, p: int, squared: float) -> tuple[float, float]:
    """One scale's term in the log density of the whitened skewness, given its squared length,
    and the term's slope in that.
    """
    narrowing = SKEW_RATIO ** (2 * k)
    df = prior.skew_df
    precision = prior.skew_precision * narrowing
    value = math.log(prior.skew_weights[k])
    value += p * k * math.log(SKEW_RATIO)
    if df == math.inf:
        return value - 0.5 * precision * squared, -0.5 * precision
    value -= 0.5 * (df + p) * math.log1p(precision * squared / df)
    return value, -0.5 * precision * (df + p) / (df + precision * squared)


@in_place
def log_skew_prior(prior: StandardPriors, p: int, squared: float) -> tuple[float, float]:
    """The same over all the scales."""
    total, slope = weigh_skew_scale(prior, 0, p, squared)
    for k in range(1, len(prior.skew_weights)):
        value, own = weigh_skew_scale(prior, k, p, squared)
        joined = max(total, value) + math.log1p(math.exp(-abs(total - value)))
        total = joined
        slope = slope + (own - slope) * math.exp(value - joined)
    return total, slope


@inlined
def mu_pull(prior: StandardPriors, mu: Floats, column: int) -> float:
    """The slope of mu's log prior in one column."""
    total = 0.0
    for j in range(len(mu)):
        total += prior.mu_precision[column, j] * (prior.mu_mean[j] - mu[j])
    return total


@compiled
def invert_covariance(g: int, mixture: Mixture, prior: StandardPriors, out: Floats) -> float:
    """Write the inverse of cluster g's C, and return log |C|."""
    add_outer(mixture.omega[g], prior.skew_share, mixture.delta[g], out)
    return invert(out, np.empty(out.shape), out)


@compiled
def pool_precisions(
    mixture: Mixture, prior: StandardPriors, inverses: Floats, log_dets: Floats
) -> tuple[Floats, float]:
    """Write every C^-1 and log |C|. Return their sum S, and sum log |C|."""
    total = np.zeros(prior.omega_scale.shape)
    log_det = 0.0
    for g in range(len(inverses)):
        log_dets[g] = invert_covariance(g, mixture, prior, inverses[g])
        add_scaled(total, 1.0, inverses[g], total)
        log_det += log_dets[g]
    return total, log_det


@in_place
def trace_of_product(first: Floats, second: Floats) -> float:
    total = 0.0
    for j in range(len(first)):
        total += dot(first[j], second[j])
    return total


@in_place
def _add_simple_parts(mixture: Mixture, prior: StandardPriors, gradient: Mixture) -> float:
    """Of the weights, the locations and the tails."""
    n_clusters, p = mixture.mu.shape
    total = 0.0
    share = 1.0 if prior.cluster_effects else 1.0 / n_clusters
    for g in range(n_clusters):
        for k in range(mixture.coefficients.shape[1]):
            for a in range(p):
                slope = share * prior.effect_precision[a] * mixture.coefficients[g, k, a]
                total -= 0.5 * slope * mixture.coefficients[g, k, a]
                gradient.coefficients[g, k, a] -= slope
        total += (prior.concentration - 1.0) * math.log(mixture.weights[g])
        gradient.weights[g] += (prior.concentration - 1.0) / mixture.weights[g]
        if not prior.fixed_tail and prior.tail_rate > 0.0:
            excess = mixture.tail[g] - prior.tail_floor
            total += log_tail_prior(prior, mixture.tail[g])
            gradient.tail[g] += (prior.tail_shape - 1.0) / excess - prior.tail_rate
        for a in range(p):
            pull = mu_pull(prior, mixture.mu[g], a)
            total += 0.5 * pull * (mixture.mu[g, a] - prior.mu_mean[a])
            gradient.mu[g, a] += pull
    return total


@compiled
def _add_skewness(g: int, mixture: Mixture, prior: StandardPriors, gradient: Mixture) -> float:
    """The part that depends on |lambda| alone, with the Jacobian of its map to Delta."""
    p = mixture.mu.shape[1]
    delta = mixture.delta[g]
    inverse = np.empty((p, p))
    invert(mixture.omega[g], np.empty((p, p)), inverse)
    direction = times(inverse, delta)
    squared = dot(direction, delta)
    share = prior.skew_share
    value, slope = log_skew_prior(prior, p, squared)
    slope += 0.5 * (p + 2) * share / (1.0 + share * squared)
    add_outer(gradient.omega[g], -slope, direction, gradient.omega[g])
    for j in range(p):
        gradient.delta[g, j] += 2.0 * slope * direction[j]
    return 0.5 * (p + 2) * math.log1p(share * squared) + value


@compiled
def add_log_prior(mixture: Mixture, prior: StandardPriors, gradient: Mixture) -> float:
    """Return the log density in (pi, mu, Delta, Omega, tail), up to a constant, and add
    its gradient. Zero for `mu_precision`, `skew_precision` or `tail_rate` leaves that part out.
    """
    n_clusters, p = mixture.mu.shape
    inverses = np.empty((n_clusters, p, p))
    log_dets = np.empty(n_clusters)
    summed, log_det = pool_precisions(mixture, prior, inverses, log_dets)
    share = 1.0 / n_clusters if prior.form & SHARED else 1.0
    power = share * (2.0 if prior.form & DIAGONAL else p + 1.0)
    if prior.skew_precision > 0.0 and not prior.symmetric:
        power += 1.0
    total = _add_simple_parts(mixture, prior, gradient) - 0.5 * power * log_det
    total -= 0.5 * share * trace_of_product(prior.omega_scale, summed)
    df = prior.omega_df
    scale = prior.omega_scale.copy()
    if len(prior.pooling.degrees):  # the slope is that of free clusters under the expected prior
        log_sum = invert(summed, np.empty((p, p)), summed)
        chances = np.empty((len(prior.pooling.degrees), 1))
        total += weigh_degrees(prior.pooling, -log_det - n_clusters * log_sum, chances)
        total += 0.5 * df * log_sum
        df = dot(prior.pooling.degrees, chances.ravel())
        add_scaled(scale, n_clusters * df - prior.omega_df, summed, scale)
    else:
        total -= 0.5 * share * df * log_det
    for g in range(n_clusters):
        if not prior.symmetric:
            total += _add_skewness(g, mixture, prior, gradient)
        sandwich = product(product(inverses[g], scale), inverses[g])
        for a in range(p):
            for b in range(p):
                slope = 0.5 * (share * sandwich[a, b] - (power + share * df) * inverses[g, a, b])
                gradient.omega[g, a, b] += slope
                gradient.delta[g, a] += 2.0 * prior.skew_share * slope * mixture.delta[g, b]
    return total
