"""A mixture in the hierarchy's parameters, and what a pass over the rows needs of it."""

import math
from typing import NamedTuple

import numpy as np

from em_reference.arrays import Floats
from em_reference.kernels.jit import compiled
from em_reference.kernels.linalg import add_outer, dot, invert, times
from em_reference.kernels.mixing import Law
from em_reference.kernels.quadrature import normaliser

FREE, SHARED, DIAGONAL = range(3)  # the forms of Omega, as flags: it may be SHARED | DIAGONAL


class Mixture(NamedTuple):
    weights: Floats  # (G,)
    mu: Floats  # (G, p)
    delta: Floats  # (G, p)
    omega: Floats  # (G, p, p)
    tail: Floats  # (G,), ones for the skew-normal
    coefficients: Floats  # (G, q, p) B: covariates w move a cluster's location to mu + B'w


def no_coefficients(mu: Floats) -> Floats:
    """For a model without covariates, under any leading axes."""
    return np.zeros((*mu.shape[:-1], 0, mu.shape[-1]))


def squared_skew(mixture: Mixture) -> Floats:
    """lambda' lambda = Delta' Omega^-1 Delta for each cluster, under any leading axes."""
    delta = mixture.delta
    return (delta * np.linalg.solve(mixture.omega, delta[..., None])[..., 0]).sum(axis=-1)


class Factors(NamedTuple):
    """Built on Sigma, which stays well conditioned as the skewness grows; Omega does not."""

    mu: Floats  # (G, p)
    whitener: Floats  # (G, p, p) inverted Cholesky factor of Sigma
    precision: Floats  # (G, p, p) inverse of Sigma
    alpha: Floats  # (G, p) Sigma^(-1/2) lambda
    t_scale: Floats  # (G,) the paper's sigma_T for a complete row
    log_constant: Floats  # (G,) log of 2 pi_g |Sigma|^(-1/2) over the law's normaliser
    tail: Floats  # (G,)
    coefficients: Floats  # (G, q, p)


@compiled
def factorise(
    weights: Floats,
    mu: Floats,
    sigma: Floats,
    alpha: Floats,
    log_normaliser: Floats,
    tail: Floats,
    coefficients: Floats,
) -> Factors:
    whitener = np.empty(sigma.shape)
    precision = np.empty(sigma.shape)
    t_scale = np.empty(len(weights))
    log_constant = np.empty(len(weights))
    for g in range(len(weights)):
        log_det = invert(sigma[g], whitener[g], precision[g])
        t_scale[g] = 1.0 / math.sqrt(1.0 + dot(alpha[g], times(sigma[g], alpha[g])))
        log_constant[g] = math.log(2.0 * weights[g]) - 0.5 * log_det - log_normaliser[g]
    return Factors(mu, whitener, precision, alpha, t_scale, log_constant, tail, coefficients)


@compiled
def factorise_mixture(mixture: Mixture, law: Law) -> Factors:
    n_clusters, p = mixture.mu.shape
    sigma = np.empty((n_clusters, p, p))
    alpha = np.empty((n_clusters, p))
    log_normaliser = np.empty(n_clusters)
    whitener = np.empty((p, p))
    inverse = np.empty((p, p))
    for g in range(n_clusters):
        delta = mixture.delta[g]
        invert(mixture.omega[g], whitener, inverse)
        direction = times(inverse, delta)
        white = times(whitener, delta)
        for j in range(p):
            alpha[g, j] = direction[j] / math.sqrt(1.0 + dot(white, white))
        add_outer(mixture.omega[g], 1.0, delta, sigma[g])
        log_normaliser[g] = normaliser(law, mixture.tail[g])[0]
    return factorise(
        mixture.weights,
        mixture.mu,
        sigma,
        alpha,
        log_normaliser,
        mixture.tail,
        mixture.coefficients,
    )
