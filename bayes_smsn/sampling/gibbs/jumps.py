"""Metropolis jumps on the marginal posterior, between regions that the chains have visited.

Gibbs sweeps cross between modes rarely, because many rows must change cluster together.
A Gaussian mixture is fitted to the draws so far, in centred coordinates, and proposes such
moves whole. It is refitted only at ever rarer checks, so the adaptation dies away.
"""

import numpy as np

from bayes_smsn.model.posterior import Posterior
from bayes_smsn.model.specification import Specification
from bayes_smsn.sampling.draws import pooled, take
from bayes_smsn.sampling.gibbs.updates.jump import Regions, jump
from em_reference.ecm.partitions import k_means
from em_reference.kernels.centred import decode
from em_reference.kernels.mixture import Mixture
from em_reference.kernels.rows import Rows

MOST_PARAMETERS = 400  # a few thousand draws cannot give a larger covariance
_REGIONS = 4


class Jumps:
    def __init__(self, spec: Specification, draws: Mixture, rng: np.random.Generator) -> None:
        draws, self._spec = pooled(draws), spec
        self._coordinates = Posterior(spec).coordinates(take(draws, 0))
        slots = self._coordinates.unshared_slots
        points = np.ascontiguousarray(
            self._coordinates.lines_of(draws).reshape(len(draws.weights), -1)[:, slots]
        )
        size = points.shape[1]
        regions = k_means((points - points.mean(axis=0)) / points.std(axis=0), _REGIONS, rng, 2)
        groups = [points[regions == region] for region in np.unique(regions)]
        means = np.array([group.mean(axis=0) for group in groups])
        scatters = [(g - mean).T @ (g - mean) for g, mean in zip(groups, means, strict=True)]
        within = np.sum(scatters, axis=0) / len(points)
        within += np.diag(np.diag(within)) * (size / len(points)) ** 2
        covariances = [
            (scatter + 2 * size * within) / (len(group) + 2 * size)
            for scatter, group in zip(scatters, groups, strict=True)
        ]
        roots = np.linalg.cholesky(covariances)
        log_scales = np.log(roots.diagonal(axis1=1, axis2=2)).sum(axis=1)
        self._regions = Regions(slots, means, roots, np.linalg.inv(roots), log_scales)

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
