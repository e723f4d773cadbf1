"""One Gibbs chain, and the draws that it has kept."""

import math
from dataclasses import dataclass, replace

import numpy as np

from bayes_smsn.model.posterior import zeros_like
from bayes_smsn.model.prior_density import add_log_prior
from bayes_smsn.model.specification import Specification
from bayes_smsn.sampling.draws import copied, evenly, stack
from bayes_smsn.sampling.gibbs.augmented import AugmentedRows
from bayes_smsn.sampling.gibbs.jumps import Jumps
from bayes_smsn.sampling.gibbs.state import State, new_members
from bayes_smsn.sampling.relabel import ReferenceRows
from em_reference.arrays import Floats
from em_reference.coordinates import mean_and_root
from em_reference.errors import InputError
from em_reference.kernels.mixture import Mixture, squared_skew
from em_reference.kernels.special import HALF_NORMAL_VARIANCE

_SIMULATED_RECORDS = 4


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
    """With the interval cells at their latent values."""
    memberships: Floats


class Chain:
    def __init__(
        self,
        spec: Specification,
        reference_rows: ReferenceRows,
        start: Mixture,
        rng: np.random.Generator,
    ) -> None:
        self.spec, self.reference_rows, self.rng = spec, reference_rows, rng
        self.table = AugmentedRows(
            spec.data.fitted, spec.structure.family.law, spec.priors.standard
        )
        self.restart(start)
        self.records: list[Record] = []

    def advance(self, n_records: int, thin: int, jumps: Jumps | None = None) -> None:
        """Run `thin` sweeps, and a few jumps, for each new record."""
        spec = self.spec
        members = new_members(spec.structure.n_clusters, *spec.data.informative.shape)
        rows = self.table.rows
        for _ in range(n_records):
            if jumps and (reached := jumps.attempt(rows, self.mixture, 1 + thin // 4, self.rng)):
                self.move_to(reached)
            self.table.sweep(thin, self.rng, State(self.mixture, self.precision, members))
            log_likelihood, memberships = self.reference_rows.observe(self.mixture, rows)
            if not math.isfinite(log_likelihood):
                raise PrecisionError
            self.records.append(Record(copied(self.mixture), log_likelihood, memberships))

    def move_to(self, mixture: Mixture) -> None:
        """Take these parameters, and draw U afresh to go with them."""
        self.mixture = copied(mixture)
        drawn = self.table.completed.once(self.spec.structure.factors(self.mixture), self.rng)
        self.precision = drawn.precision[0, self.table.rows.order]

    def restart(self, mixture: Mixture) -> None:
        """The same for parameters far away, which need other values in the interval cells."""
        self.table.redraw_cells(self.spec.structure.factors(mixture), self.rng)
        self.move_to(mixture)


def _observed(chain: Chain, records: list[Record]) -> list[Record]:
    """A few records, with the likelihood of the intervals in place of their latent values'."""
    factors, law = chain.spec.structure.factors, chain.table.observed
    return [
        replace(one, log_likelihood=law.weigh(factors(one.mixture), chain.rng)[0].sum())
        for one in (records[index] for index in evenly(len(records), _SIMULATED_RECORDS))
    ]


def log_mass(chain: Chain, records: list[Record]) -> float:
    """A rough log posterior mass of the mode that these draws lie in: its mean height in
    centred coordinates, and the volume that clusters of their sizes leave.
    """
    spec = chain.spec
    records = _observed(chain, records) if spec.data.n_intervals else records
    mixtures, p = [record.mixture for record in records], spec.structure.n_columns
    heights = [
        record.log_likelihood + add_log_prior(mixture, spec.priors.standard, zeros_like(mixture))
        for record, mixture in zip(records, mixtures, strict=True)
    ]
    draws = stack(mixtures)
    roots = mean_and_root(draws)[1].diagonal(axis1=-2, axis2=-1)
    skew = squared_skew(draws)
    jacobian = (p + 3) * np.log(roots).sum(axis=-1) - (p + 2) / 2 * np.log1p(
        HALF_NORMAL_VARIANCE * skew
    )
    sizes = draws.weights * len(spec.data.informative) + spec.priors.standard.omega_df
    volume = -spec.structure.n_parameters / spec.structure.n_clusters / 2 * np.log(sizes)
    return float(np.mean(heights) + (jacobian + volume).sum(axis=-1).mean())


def negligible_gap(spec: Specification) -> float:
    """How far below the best a `log_mass` must lie for its mode to be dropped. The
    estimate's error grows with the number of parameters, and of cells that are simulated.
    """
    return 5.0 + 0.5 * math.sqrt(spec.structure.n_parameters + spec.data.n_intervals)
