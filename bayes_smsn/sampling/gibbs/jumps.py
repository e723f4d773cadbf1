"""Metropolis jumps on the marginal posterior, between regions that the chains have visited.

Gibbs sweeps cross between modes rarely, because many rows must change cluster together.
A Gaussian mixture is fitted to the draws so far, in centred coordinates, and proposes such
moves whole. It is refitted only at ever rarer checks, so the adaptation dies away.
"""

from collections.abc import Callable

import numpy as np

from bayes_smsn.model.posterior import Posterior, curvature
from bayes_smsn.model.specification import Specification
from bayes_smsn.sampling.draws import pooled, take
from bayes_smsn.sampling.gibbs.updates.jump import Regions, jump
from em_reference.arrays import Floats
from em_reference.ecm.partitions import k_means
from em_reference.kernels.centred import decode
from em_reference.kernels.mixture import Mixture
from em_reference.kernels.rows import Rows
from em_reference.parallel import thread_map

MOST_PARAMETERS = 400  # a few thousand draws cannot give a larger covariance
MOST_WITH_CURVATURE = 1600
_REGIONS = 4
_LEAST_CURVATURE = 3.0


def _standardised(points: Floats) -> Floats:
    return (points - points.mean(axis=0)) / points.std(axis=0)


def _by_scatter(points: Floats, rng: np.random.Generator) -> tuple[Floats, Floats]:
    """Means, and lower roots of the draws' own covariances."""
    size, regions = points.shape[1], k_means(_standardised(points), _REGIONS, rng, 2)
    groups = [points[regions == region] for region in np.unique(regions)]
    means = np.array([group.mean(axis=0) for group in groups])
    scatters = [(g - mean).T @ (g - mean) for g, mean in zip(groups, means, strict=True)]
    within = np.sum(scatters, axis=0) / len(points)
    within += np.diag(np.diag(within)) * (size / len(points)) ** 2
    covariances = [
        (scatter + 2 * size * within) / (len(group) + 2 * size)
        for scatter, group in zip(scatters, groups, strict=True)
    ]
    return means, np.linalg.cholesky(covariances)


def _by_curvature(
    points: Floats, gradient: Callable[[Floats], Floats], rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """Means of the modes, and symmetric roots of the posterior's inverse curvature there. These
    carry one mode onto another with the least turning.
    """
    from sklearn.metrics import calinski_harabasz_score

    standard = _standardised(points)
    partitions = [k_means(standard, count, rng, 2) for count in range(2, _REGIONS + 1)]
    regions = max(partitions, key=lambda labels: calinski_harabasz_score(standard, labels))
    means = np.array([points[regions == region].mean(axis=0) for region in np.unique(regions)])
    values, vectors = np.linalg.eigh(thread_map(lambda mean: curvature(gradient, mean), means))
    return means, vectors / np.sqrt(np.abs(values).clip(_LEAST_CURVATURE))[:, None] @ vectors.mT


class Jumps:
    def __init__(
        self, spec: Specification, draws: Mixture, rows: Rows, rng: np.random.Generator
    ) -> None:
        draws, self._spec, posterior = pooled(draws), spec, Posterior(spec, rows)
        self._coordinates = coordinates = posterior.coordinates(take(draws, 0))
        slots, lines = coordinates.unshared_slots, coordinates.lines_of(draws)
        points = np.ascontiguousarray(lines.reshape(len(lines), -1)[:, slots])

        def gradient(point: Floats) -> Floats:
            moved = lines[0].copy()
            moved.put(slots, point)
            return posterior.lines_slope(moved, coordinates.anchor)[1].take(slots)

        is_large = spec.structure.n_parameters > MOST_PARAMETERS
        means, roots = (
            _by_curvature(points, gradient, rng) if is_large else _by_scatter(points, rng)
        )
        log_scales = (
            np.linalg.slogdet(roots)[1]
            if is_large
            else np.log(roots.diagonal(axis1=1, axis2=2)).sum(axis=1)
        )
        band = len(slots) * is_large
        self._regions = Regions(slots, means, roots, np.linalg.inv(roots), log_scales, band)

    def attempt(
        self, rows: Rows, mixture: Mixture, count: int, rng: np.random.Generator
    ) -> Mixture | None:
        """The state after `count` attempts, or None if all were rejected."""
        spec, anchor = self._spec, self._coordinates.anchor
        model = (
            rows,
            spec.structure.family.law,
            spec.priors.standard,
            anchor,
            self._regions,
        )
        lines, moved = jump(*model, count, rng, self._coordinates.lines_of(mixture))
        return decode(lines, anchor) if moved else None
