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
from bayes_smsn.sampling.jumps.kernel import Regions, contract, jump
from bayes_smsn.sampling.jumps.regions import fit_regions
from em_reference.arrays import Floats
from em_reference.kernels.mixture import Mixture
from em_reference.kernels.rows import Rows


class Jumps:
    def __init__(self, spec: Specification, draws: Mixture, rng: np.random.Generator) -> None:
        draws = joined(draws)
        coordinates = Posterior(spec).coordinates(take(draws, 0))
        slots = coordinates.unshared_slots
        lines = coordinates.lines_of(draws)
        contract(lines.reshape(-1, lines.shape[-1]), spec.structure.n_columns, False)
        means, roots = fit_regions(
            np.ascontiguousarray(lines.reshape(len(lines), -1)[:, slots]), rng
        )
        regions = Regions(slots, means, roots, np.linalg.inv(roots), np.linalg.slogdet(roots)[1])
        self._model = spec.structure.family.law, spec.priors.standard, coordinates.anchor, regions

    def attempt(
        self, rows: Rows, count: int, rng: np.random.Generator, state: State, per_row: Floats
    ) -> int:
        """As `jump`."""
        return jump(rows, *self._model, count, rng, state, per_row)
