"""Auxiliary variables, given which the priors are conjugate. Each is drawn afresh in every sweep.

With Psi = R R', the inverse Wishart on C = Omega + v Delta Delta' is the density of p rows r_k
~ Normal(s_k sqrt(v) Delta, Omega) with standard normal s_k, times a power of |Omega| and
(1 + v |lambda|^2)^(-(nu - p) / 2). That factor and lambda's prior are mixtures of normals.
"""

import math

import numpy as np
from numpy.random import Generator

from bayes_smsn.blocks import variates
from bayes_smsn.model.pooled_covariances import weigh_degrees
from bayes_smsn.model.prior_density import (
    SKEW_RATIO,
    StandardPriors,
    log_skew_prior,
    pool_precisions,
    revised,
    weigh_skew_scale,
)
from em_reference.arrays import Floats
from em_reference.kernels.jit import compiled
from em_reference.kernels.linalg import (
    add_scaled,
    cholesky,
    dot,
    invert_lower,
    times,
    transposed_times,
)
from em_reference.kernels.mixture import Mixture
from em_reference.kernels.projection import RESIDUAL, T


@compiled
def unpooled(prior: StandardPriors, rng: Generator, mixture: Mixture) -> StandardPriors:
    """The prior given nu and Psi, under which the clusters are independent."""
    if not len(prior.pooling.degrees):
        return prior
    n_clusters, p = mixture.mu.shape
    summed, log_det = pool_precisions(
        mixture, prior, np.empty((n_clusters, p, p)), np.empty(n_clusters)
    )
    chances = np.empty((len(prior.pooling.degrees), 1))
    log_sum = cholesky(summed, p, summed.copy())
    weigh_degrees(prior.pooling, -log_det - n_clusters * log_sum, chances)
    df = prior.pooling.degrees[variates.category(chances, 0, rng)]
    scale = variates.wishart(n_clusters * df - prior.omega_df, summed, rng)
    add_scaled(scale, 1.0, prior.omega_scale, scale)
    return revised(prior, prior.mu_mean, prior.mu_precision, df, scale, prior.skew_precision)


@compiled
def conjugated(
    g: int, mixture: Mixture, prior: StandardPriors, root: Floats, rng: Generator, products: Floats
) -> StandardPriors:
    """Add the rows r_k to cluster g's `products`, and return the conjugate prior that goes with
    them. `root` is R.
    """
    if prior.skew_share == 0.0 and prior.skew_df == math.inf and len(prior.skew_weights) == 1:
        return prior
    p = len(root)
    share = prior.skew_share
    precision = prior.skew_precision
    whitener = np.empty((p, p))
    cholesky(mixture.omega[g], p, whitener)
    invert_lower(whitener, p)
    white = times(whitener, mixture.delta[g])
    squared = dot(white, white)
    chances = np.empty((len(prior.skew_weights), 1))
    total = log_skew_prior(prior, p, squared)[0]
    for k in range(len(chances)):
        chances[k, 0] = math.exp(weigh_skew_scale(prior, k, p, squared)[0] - total)
    precision *= SKEW_RATIO ** (2 * variates.category(chances, 0, rng))
    if prior.skew_df < math.inf:
        rate = 0.5 * (prior.skew_df / precision + squared)
        precision = rng.standard_gamma(0.5 * (prior.skew_df + p)) / rate
    if share > 0.0:
        stretch = 1.0 + share * squared
        s = transposed_times(root, transposed_times(whitener, white))
        for k in range(p):
            s[k] = math.sqrt(share) * s[k] / stretch + rng.standard_normal() / math.sqrt(stretch)
        pull = times(root, s)
        mixed = rng.standard_gamma(0.5 * (prior.omega_df - p)) / stretch
        precision += share * (dot(s, s) + 2.0 * mixed)
        for j in range(p):
            products[RESIDUAL + j, T] += math.sqrt(share) * pull[j]
            products[T, RESIDUAL + j] = products[RESIDUAL + j, T]
    return revised(
        prior, prior.mu_mean, prior.mu_precision, prior.omega_df, prior.omega_scale, precision
    )
