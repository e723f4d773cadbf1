"""One Gibbs chain, and the draws that it has kept."""

import math
from dataclasses import dataclass

import numpy as np

from bayes_smsn.kernels.allocation import new_members
from bayes_smsn.kernels.prior import add_log_prior
from bayes_smsn.kernels.sweep import sweep
from bayes_smsn.model.latents import LatentSampler
from bayes_smsn.model.posterior import zeros_like
from bayes_smsn.model.setup import Setup
from bayes_smsn.sampling.draws import stack
from bayes_smsn.sampling.jumps import Jumps
from bayes_smsn.sampling.relabel import Witnesses
from em_reference.arrays import Floats
from em_reference.coordinates import mean_and_root
from em_reference.errors import InputError
from em_reference.kernels.mixture import Mixture, squared_skew
from em_reference.kernels.special import HALF_NORMAL_VARIANCE


class PrecisionError(InputError):
    def __str__(self) -> str:
        return (
            "The sampler lost precision: a cluster became singular. Look for extreme values, such "
            "as a code for a gap, or collinear columns, or set a larger Priors(omega_scale=...)."
        )


@dataclass(frozen=True)
class Record:
    mixture: Mixture
    log_likelihood: float
    memberships: Floats


def copied(mixture: Mixture) -> Mixture:
    return Mixture(*(values.copy() for values in mixture))


class Chain:
    def __init__(
        self, setup: Setup, witnesses: Witnesses, start: Mixture, rng: np.random.Generator
    ) -> None:
        self.setup, self.witnesses, self.rng = setup, witnesses, rng
        self._latents = LatentSampler(setup.informative, setup.family.law, setup.rows)
        self.move_to(start)
        self.records: list[Record] = []

    def advance(self, n_records: int, thin: int, jumps: Jumps | None = None) -> None:
        """Run `thin` sweeps, and a few jumps, for each new record."""
        setup = self.setup
        members = new_members(setup.n_clusters, *setup.informative.shape)
        model = setup.rows, setup.family.law, setup.prior
        for _ in range(n_records):
            if jumps and (reached := jumps.attempt(self.mixture, 1 + thin // 4, self.rng)):
                self.move_to(reached)
            sweep(*model, thin, self.rng, self.mixture, self.precision, members)
            log_likelihood, memberships = self.witnesses.observe(self.mixture)
            if not math.isfinite(log_likelihood):
                raise PrecisionError
            self.records.append(Record(copied(self.mixture), log_likelihood, memberships))

    def move_to(self, mixture: Mixture) -> None:
        """Take these parameters, and draw U afresh to go with them."""
        self.mixture = copied(mixture)
        drawn = self._latents.once(self.setup.factors(self.mixture), self.rng)
        self.precision = drawn.precision[0, self.setup.rows.order]


def log_mass(setup: Setup, records: list[Record]) -> float:
    """A rough log posterior mass of the mode that these draws lie in: its mean height in
    centred coordinates, and the volume that clusters of their sizes leave.
    """
    mixtures, p = [record.mixture for record in records], setup.n_columns
    heights = [
        record.log_likelihood + add_log_prior(mixture, setup.prior, zeros_like(mixture))
        for record, mixture in zip(records, mixtures, strict=True)
    ]
    draws = stack(mixtures)
    roots = mean_and_root(draws)[1].diagonal(axis1=-2, axis2=-1)
    skew = squared_skew(draws)
    jacobian = (p + 3) * np.log(roots).sum(axis=-1) - (p + 2) / 2 * np.log1p(
        HALF_NORMAL_VARIANCE * skew
    )
    sizes = draws.weights * len(setup.informative) + setup.prior.omega_df
    volume = -setup.n_parameters / setup.n_clusters / 2 * np.log(sizes)
    return float(np.mean(heights) + (jacobian + volume).sum(axis=-1).mean())


def negligible_gap(setup: Setup) -> float:
    """How far below the best a `log_mass` must lie for its mode to be dropped. The
    estimate's error grows with the number of parameters.
    """
    return 5.0 + 0.5 * math.sqrt(setup.n_parameters)
