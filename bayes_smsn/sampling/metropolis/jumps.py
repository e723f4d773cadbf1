"""Metropolis jumps on the marginal posterior, between regions that the chains have visited.

Gibbs sweeps cross between modes rarely, because many rows must change cluster together.
A Gaussian mixture is fitted to the draws so far, in centred coordinates, and proposes such
moves whole. It is refitted only at ever rarer checks, so the adaptation dies away.
"""

import numpy as np

from bayes_smsn.blocks.state import State
from bayes_smsn.model.posterior import Posterior
from bayes_smsn.model.specification import Specification
from bayes_smsn.sampling.draws import joined, take
from bayes_smsn.sampling.metropolis.jump_kernel import Regions, contract, jump
from bayes_smsn.sampling.metropolis.regions import by_curvature, by_scatter
from em_reference.arrays import Floats
from em_reference.kernels.mixture import Mixture
from em_reference.kernels.rows import Rows

MOST_PARAMETERS = 400  # a few thousand draws cannot give a larger covariance
MOST_WITH_CURVATURE = 1600


class Jumps:
    def __init__(
        self, spec: Specification, draws: Mixture, rows: Rows, rng: np.random.Generator
    ) -> None:
        draws, posterior = joined(draws), Posterior(spec, rows)
        coordinates = posterior.coordinates(take(draws, 0))
        slots, lines = coordinates.unshared_slots, coordinates.lines_of(draws)
        is_large = spec.structure.n_parameters > MOST_PARAMETERS
        if not is_large:
            contract(lines.reshape(-1, lines.shape[-1]), spec.structure.n_columns, False)
        points = np.ascontiguousarray(lines.reshape(len(lines), -1)[:, slots])

        def gradient(point: Floats) -> Floats:
            moved = lines[0].copy()
            moved.put(slots, point)
            return posterior.lines_slope(moved, coordinates.anchor)[1].take(slots)

        means, roots = by_curvature(points, gradient, rng) if is_large else by_scatter(points, rng)
        whiteners, log_scales = np.linalg.inv(roots), np.linalg.slogdet(roots)[1]
        band = len(slots) * is_large
        regions = Regions(slots, means, roots, whiteners, log_scales, band, not is_large)
        self._model = spec.structure.family.law, spec.priors.standard, coordinates.anchor, regions

    def attempt(
        self, rows: Rows, count: int, rng: np.random.Generator, state: State, per_row: Floats
    ) -> int:
        """As `jump`."""
        return jump(rows, *self._model, count, rng, state, per_row)
