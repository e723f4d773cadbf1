"""A chain that records its draws, with what relabelling needs, and makes moves between sweeps."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from bayes_smsn.model.specification import Specification
from bayes_smsn.sampling.chain import Chain, PrecisionError
from bayes_smsn.sampling.draws import copied
from bayes_smsn.sampling.metropolis.moves import SWEEPS_ALONE, Moves
from bayes_smsn.sampling.relabel import ReferenceRows
from em_reference.arrays import Floats
from em_reference.kernels.mixture import Mixture
from em_reference.passes import total_log_likelihood

_WIDE = 20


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


class RecordingChain(Chain):
    def __init__(
        self,
        spec: Specification,
        reference_rows: ReferenceRows,
        start: Mixture,
        rng: np.random.Generator,
    ) -> None:
        super().__init__(spec, spec.data.fitted, start, rng)
        self.restart(start)
        self.reference_rows, self.records = reference_rows, list[Record]()
        self.n_jumps = self.n_accepted = 0

    def advance(self, n_records: int, thin: int, moves: Moves = SWEEPS_ALONE) -> None:
        """Run `thin` sweeps, with the moves between them, for each new record."""
        structure, rows, rng, state = self.spec.structure, self.rows, self.rng, self.new_state()
        per_row = np.empty((len(self.precision), 1 + structure.n_clusters))
        a_round = moves.n_sweeps or thin
        count = moves.n_attempts or 1 + thin // 4
        for _ in range(n_records):
            for done in range(0, thin, a_round):
                if moves.steps and (reached := moves.steps.attempt(rows, self.mixture, count, rng)):
                    self.move_to(reached)
                self.sweep(min(a_round, thin - done), state)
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
