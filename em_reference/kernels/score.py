"""The gradient of the log-likelihood. By Fisher's identity it is the gradient of Q."""

import numpy as np

from em_reference.kernels.estep import Moments
from em_reference.kernels.jit import compiled
from em_reference.kernels.linalg import invert, product
from em_reference.kernels.mixing import Law
from em_reference.kernels.mixture import Mixture
from em_reference.kernels.mstep import residual_scatter
from em_reference.kernels.projection import ONE, RESIDUAL, T
from em_reference.kernels.quadrature import normaliser


@compiled
def score(mixture: Mixture, moments: Moments, law: Law) -> Mixture:
    """Partial derivatives, shaped like the mixture. Those in Omega are symmetric."""
    n_clusters, p = mixture.mu.shape
    by_weight = np.empty(n_clusters)
    by_tail = np.empty(n_clusters)
    by_mu = np.zeros((n_clusters, p))
    by_delta = np.zeros((n_clusters, p))
    by_omega = np.empty((n_clusters, p, p))
    no_shift = np.zeros(p)
    whitener = np.empty((p, p))
    inverse = np.empty((p, p))
    scatter = np.empty((p, p))
    by_coefficient = np.zeros(mixture.coefficients.shape)
    for g in range(n_clusters):
        products = moments.products[g]
        size = moments.size[g]
        delta = mixture.delta[g]
        by_weight[g] = size / mixture.weights[g]
        by_tail[g] = moments.tail_score[g] - size * normaliser(law, mixture.tail[g])[1]
        invert(mixture.omega[g], whitener, inverse)
        residual_scatter(products, no_shift, delta, scatter)
        sandwich = product(product(inverse, scatter), inverse)
        for a in range(p):
            for b in range(p):
                centred = products[RESIDUAL + b]
                by_mu[g, a] += inverse[a, b] * (centred[ONE] - delta[b] * products[T, ONE])
                by_delta[g, a] += inverse[a, b] * (centred[T] - delta[b] * products[T, T])
                symmetric = 0.5 * (sandwich[a, b] + sandwich[b, a])
                by_omega[g, a, b] = 0.5 * (symmetric - size * inverse[a, b])
        for k in range(mixture.coefficients.shape[1]):
            line = products[RESIDUAL + p + k]
            for a in range(p):
                for b in range(p):
                    pull = line[RESIDUAL + b] - delta[b] * line[T]
                    by_coefficient[g, k, a] += inverse[a, b] * pull
    return Mixture(by_weight, by_mu, by_delta, by_omega, by_tail, by_coefficient)
