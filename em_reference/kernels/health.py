"""The measures that tell a collapsed or runaway mixture."""

import math

import numpy as np

from em_reference.kernels.jit import compiled
from em_reference.kernels.linalg import add_outer, cholesky, dot, invert_lower, times
from em_reference.kernels.mixture import Mixture


@compiled
def extremes(mixture: Mixture) -> tuple[float, float, float]:
    """Over the clusters: the least diagonal of Sigma, the least share of one that the
    earlier columns leave unexplained, and the greatest |lambda|. NaN counts as the worst.
    """
    p = mixture.mu.shape[1]
    sigma = np.empty((p, p))
    root = np.empty((p, p))
    variance = math.inf
    unexplained = 1.0
    skewness = 0.0
    for g in range(len(mixture.weights)):
        add_outer(mixture.omega[g], 1.0, mixture.delta[g], sigma)
        if math.isnan(cholesky(sigma, p, root)):
            return 0.0, 0.0, math.inf
        for j in range(p):
            variance = min(variance, sigma[j, j])
            unexplained = min(unexplained, root[j, j] * root[j, j] / sigma[j, j])
        if math.isnan(cholesky(mixture.omega[g], p, root)):
            return 0.0, 0.0, math.inf
        invert_lower(root, p)
        white = times(root, mixture.delta[g])
        skewness = max(skewness, math.sqrt(dot(white, white)))
    return variance, unexplained, skewness
