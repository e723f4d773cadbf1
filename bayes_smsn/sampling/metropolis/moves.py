"""Which Metropolis moves a chain attempts between its sweeps, and how often."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from bayes_smsn.model.specification import Specification
from bayes_smsn.sampling.metropolis.directional import DirectionalSteps
from bayes_smsn.sampling.metropolis.jumps import MOST_PARAMETERS, MOST_WITH_CURVATURE, Jumps
from em_reference.kernels.mixture import Mixture
from em_reference.kernels.rows import Rows
from em_reference.kernels.student import has_closed_form

_MOST_FOR_EARLY_JUMPS = 60  # parameters whose covariance a short run can give
_CHEAP_ATTEMPTS, _DEAR_ATTEMPTS = 6, 2  # after each sweep, by the cost of the likelihood


@dataclass(frozen=True)
class Moves:
    jumps: Jumps | None = None
    steps: DirectionalSteps | None = None
    n_sweeps: int | None = None
    """In a round, with which come `n_attempts` of each move. By default a round gives one record,
    and has an attempt for every four sweeps.
    """
    n_attempts: int | None = None

    @property
    def n_kinds(self) -> int:
        return (self.jumps is not None) + (self.steps is not None)

    def led_by_jumps(self, spec: Specification) -> Self:
        """Where many are accepted, jumps mix far sooner than sweeps."""
        law = spec.structure.family.law
        is_cheap = spec.structure.family.tail is None or has_closed_form(law)
        return type(self)(self.jumps, None, 1, _CHEAP_ATTEMPTS if is_cheap else _DEAR_ATTEMPTS)

    def refitted(
        self,
        spec: Specification,
        draws: Mixture,
        rows: Rows,
        are_apart: bool,
        rng: np.random.Generator,
    ) -> Self:
        """A wide model's jumps are dear, and wait until directional steps have failed."""
        size = spec.structure.n_parameters
        if size <= MOST_PARAMETERS:
            return type(self)(Jumps(spec, draws, rows, rng), None, self.n_sweeps, self.n_attempts)
        if np.isnan(spec.data.points).all(axis=0).any():  # latent values hold such a column still
            return self
        jumps = self.jumps
        if self.steps and not jumps and are_apart and size <= MOST_WITH_CURVATURE:
            jumps = Jumps(spec, draws, rows, rng)
        return type(self)(jumps, DirectionalSteps.of(spec, draws) or self.steps)


SWEEPS_ALONE = Moves()


def suits_early_jumps(spec: Specification) -> bool:
    """Jumps hold the interval cells' latent values, so they cannot lead where there are any."""
    return spec.structure.n_parameters <= _MOST_FOR_EARLY_JUMPS and not spec.data.n_intervals
