"""Metropolis jumps on the marginal posterior, between regions that the chains have visited.

Gibbs sweeps cross between modes rarely, because many rows must change cluster together.
A Gaussian mixture q is fitted to the draws so far, in centred coordinates. A jump whitens
the state by one component and colours it by another, which leaves q invariant, so it is
accepted with the ratio of posterior / q. The fit changes only at ever rarer checks.
"""

import math

import numpy as np

from bayes_smsn.model.posterior import Posterior
from bayes_smsn.model.setup import Setup
from bayes_smsn.sampling.draws import pooled, take
from em_reference.arrays import Floats
from em_reference.ecm.partitions import k_means
from em_reference.kernels.mixture import Mixture

MOST_PARAMETERS = 400  # a few thousand draws cannot give a larger covariance
_REGIONS = 4
_FRESH_DIMENSIONS = 30.0  # a jump refreshes at most this much of the whitened state


class Jumps:
    def __init__(self, setup: Setup, draws: Mixture, rng: np.random.Generator) -> None:
        draws, self._posterior = pooled(draws), Posterior(setup)
        self._coordinates = self._posterior.coordinates(take(draws, 0))
        points = self._coordinates.vector(draws)
        size = points.shape[1]
        regions = k_means((points - points.mean(axis=0)) / points.std(axis=0), _REGIONS, rng, 2)
        groups = [points[regions == region] for region in np.unique(regions)]
        self._means = np.array([group.mean(axis=0) for group in groups])
        scatters = [(g - mean).T @ (g - mean) for g, mean in zip(groups, self._means, strict=True)]
        within = np.sum(scatters, axis=0) / len(points)
        within += np.diag(np.diag(within)) * (size / len(points)) ** 2
        covariances = [
            (scatter + 2 * size * within) / (len(group) + 2 * size)
            for scatter, group in zip(scatters, groups, strict=True)
        ]
        self._roots = np.linalg.cholesky(covariances)
        self._whiteners = np.linalg.inv(self._roots)
        self._log_scales = np.log(self._roots.diagonal(axis1=1, axis2=2)).sum(axis=1)

    def _weigh(self, point: Floats) -> tuple[float, Floats, Floats]:
        """log(posterior / q), and each component's log density and whitened state."""
        white = np.einsum("kij,kj->ki", self._whiteners, point - self._means)
        heights = -0.5 * np.einsum("ki,ki->k", white, white) - self._log_scales
        value = self._posterior.centred_value(self._coordinates, point)[0]
        return value - np.logaddexp.reduce(heights), heights, white

    def attempt(self, mixture: Mixture, count: int, rng: np.random.Generator) -> Mixture | None:
        """The state after `count` attempts, or None if all were rejected."""
        ratio, heights, white = self._weigh(self._coordinates.vector(mixture))
        n_regions, size = white.shape
        reached = None
        for _ in range(count):
            source, target = (
                np.argmax(heights + rng.gumbel(size=n_regions)),
                rng.integers(n_regions),
            )
            fresh = min(_FRESH_DIMENSIONS / size * rng.random() ** 2, 1.0)
            moved = math.sqrt(1 - fresh) * white[source] + math.sqrt(fresh) * rng.normal(size=size)
            point = self._means[target] + np.einsum("ij,j->i", self._roots[target], moved)
            proposed = self._weigh(point)
            if proposed[0] - ratio > -rng.standard_exponential():
                reached, (ratio, heights, white) = point, proposed
        return None if reached is None else self._coordinates.mixture(reached)
