"""The conjugate priors as the kernels read them, and their log density."""

import math
from typing import NamedTuple

import numpy as np

from em_reference.arrays import Floats
from em_reference.kernels.jit import compiled, inlined
from em_reference.kernels.linalg import add_outer, invert, product, times
from em_reference.kernels.mixture import Mixture


class StandardPriors(NamedTuple):
    concentration: float  # pi ~ Dirichlet
    mu_mean: Floats  # (p,) mu ~ Normal
    mu_precision: Floats  # (p, p)
    omega_df: float  # Omega ~ InverseWishart
    omega_scale: Floats  # (p, p)
    skew_precision: float  # Delta | Omega ~ Normal(0, Omega / skew_precision)
    tail_floor: float  # tail - floor ~ Gamma
    tail_shape: float
    tail_rate: float
    fixed_tail: bool
    effect_precision: Floats  # (p,) each coefficient ~ Normal(0, 1 / effect_precision)
    cluster_effects: bool  # or else every cluster holds a copy of the same ones


@inlined
def log_tail_prior(prior: StandardPriors, tail: float) -> float:
    excess = tail - prior.tail_floor
    return (prior.tail_shape - 1.0) * math.log(excess) - prior.tail_rate * excess


@inlined
def mu_pull(prior: StandardPriors, mu: Floats, column: int) -> float:
    """The slope of mu's log prior in one column."""
    total = 0.0
    for j in range(len(mu)):
        total += prior.mu_precision[column, j] * (prior.mu_mean[j] - mu[j])
    return total


@compiled
def add_log_prior(mixture: Mixture, prior: StandardPriors, gradient: Mixture) -> float:
    """Return the log density in (pi, mu, Delta, Omega, tail), up to a constant, and add
    its gradient. Zero for `mu_precision`, `skew_precision` or `tail_rate` leaves that part out.
    """
    n_clusters, p = mixture.mu.shape
    whitener, inverse, scatter = np.empty((p, p)), np.empty((p, p)), np.empty((p, p))
    power = prior.omega_df + p + (2.0 if prior.skew_precision > 0.0 else 1.0)
    total, share = 0.0, 1.0 if prior.cluster_effects else 1.0 / n_clusters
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
        total -= 0.5 * power * invert(mixture.omega[g], whitener, inverse)
        add_outer(prior.omega_scale, prior.skew_precision, mixture.delta[g], scatter)
        sandwich = product(product(inverse, scatter), inverse)
        direction = times(inverse, mixture.delta[g])
        for a in range(p):
            pull = mu_pull(prior, mixture.mu[g], a)
            total += 0.5 * pull * (mixture.mu[g, a] - prior.mu_mean[a])
            gradient.mu[g, a] += pull
            gradient.delta[g, a] -= prior.skew_precision * direction[a]
            for b in range(p):
                total -= 0.5 * scatter[a, b] * inverse[a, b]
                gradient.omega[g, a, b] += 0.5 * (sandwich[a, b] - power * inverse[a, b])
    return total
