"""One Gibbs chain, and the draws that it has kept."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from bayes_smsn.model.specification import Specification
from bayes_smsn.sampling.draws import copied
from bayes_smsn.sampling.gibbs.augmented import AugmentedRows
from bayes_smsn.sampling.gibbs.moves import SWEEPS_ALONE, Moves
from bayes_smsn.sampling.gibbs.state import State, new_members
from bayes_smsn.sampling.latents import draw_precisions
from bayes_smsn.sampling.relabel import ReferenceRows
from em_reference.arrays import Floats
from em_reference.errors import InputError
from em_reference.kernels.mixture import Mixture
from em_reference.passes import total_log_likelihood

_WIDE = 20


class PrecisionError(InputError):
    def __str__(self) -> str:
        return (
            "The sampler lost precision: a cluster became singular. Look for extreme values, such "
            "as a code for a gap, or collinear columns, or set a larger Priors(omega_scale=...)."
        )


@dataclass(frozen=True)
class Record:
    stored: Mixture
    """A wide Omega is held as the entries of its Cholesky factor, in single precision."""
    log_likelihood: float
    """With the interval cells at their latent values."""
    memberships: Floats

    @classmethod
    def of(cls, mixture: Mixture, log_likelihood: float, memberships: Floats) -> Self:
        stored, p = copied(mixture), mixture.mu.shape[1]
        if p >= _WIDE:
            entries = np.linalg.cholesky(mixture.omega)[:, np.tri(p, dtype=bool)]
            stored = stored._replace(omega=entries.astype(np.float32))
        return cls(stored, log_likelihood, memberships)

    @property
    def mixture(self) -> Mixture:
        n_clusters, p = self.stored.mu.shape
        if p < _WIDE:
            return self.stored
        root = np.zeros((n_clusters, p, p))
        root[:, np.tri(p, dtype=bool)] = self.stored.omega
        return self.stored._replace(omega=root @ root.mT)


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
        self.precision = np.empty(len(spec.data.informative))
        self.restart(start)
        self.records: list[Record] = []
        self.n_jumps = self.n_accepted = 0

    def advance(self, n_records: int, thin: int, moves: Moves = SWEEPS_ALONE) -> None:
        """Run `thin` sweeps, with the moves between them, for each new record."""
        structure, rows, rng = self.spec.structure, self.table.rows, self.rng
        members = new_members(structure.n_clusters, *self.spec.data.informative.shape)
        per_row = np.empty((len(self.precision), 1 + structure.n_clusters))
        a_round = moves.n_sweeps or thin
        count = moves.n_attempts or 1 + thin // 4
        for _ in range(n_records):
            for done in range(0, thin, a_round):
                if moves.slides and (
                    reached := moves.slides.attempt(rows, self.mixture, count, rng)
                ):
                    self.move_to(reached)
                state = State(self.mixture, self.precision, members)
                self.table.sweep(min(a_round, thin - done), rng, state)
                if moves.jumps:
                    self.n_accepted += moves.jumps.attempt(rows, count, rng, state, per_row)
                    self.n_jumps += count
            if not moves.jumps:
                total_log_likelihood(
                    rows, structure.factors(self.mixture), structure.family.law, per_row
                )
            if not math.isfinite(log_likelihood := float(per_row[:, 0].sum())):
                raise PrecisionError
            memberships = per_row[self.reference_rows.index, 1:]
            self.records.append(Record.of(self.mixture, log_likelihood, memberships))

    def move_to(self, mixture: Mixture) -> None:
        """Take these parameters, and draw U afresh to go with them."""
        self.mixture, structure = copied(mixture), self.spec.structure
        factors = structure.factors(self.mixture)
        draw_precisions(self.table.rows, factors, structure.family.law, self.rng, self.precision)

    def restart(self, mixture: Mixture) -> None:
        """The same for parameters far away, which need other values in the interval cells."""
        self.table.redraw_cells(self.spec.structure.factors(mixture), self.rng)
        self.move_to(mixture)
