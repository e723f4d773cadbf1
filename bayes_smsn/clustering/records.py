"""A chain that records its draws, with what relabelling needs, and jumps between sweeps."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from bayes_smsn.clustering.effort import Effort
from bayes_smsn.model.specification import Specification
from bayes_smsn.sampling.chain import Chain, PrecisionError
from bayes_smsn.sampling.draws import copied
from bayes_smsn.sampling.relabel import ReferenceRows
from em_reference.arrays import Floats
from em_reference.kernels.mixture import Mixture
from em_reference.passes import total_log_likelihood

_WIDE = 20  # columns, from which the draws of Omega take most of the memory
_SWEEPS_A_ROUND = 4  # after which their jumps are made together


@dataclass(frozen=True)
class Record:
    stored: Mixture
    """A wide Omega is held as the entries of its Cholesky factor, in single precision."""
    log_likelihood: float
    """With the interval cells at their latent values."""
    memberships: Floats

    @classmethod
    def of(cls, mixture: Mixture, log_likelihood: float, memberships: Floats) -> Self:
        stored = copied(mixture)
        p = mixture.mu.shape[1]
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
        self.reference_rows = reference_rows
        self.records = list[Record]()
        self._effort: Effort | None = None

    def spend(self, effort: Effort) -> None:
        self._effort = effort
        self.plan = self.plan._replace(turns=effort.turns, tail_moves=effort.tail_moves)

    def advance(self, n_records: int, thin: int) -> None:
        """Run `thin` sweeps for each new record."""
        structure = self.spec.structure
        rows = self.rows
        rng = self.rng
        state = self.new_state()
        per_row = np.empty((len(self.precision), 1 + structure.n_clusters))
        jumps, n_jumps = (self._effort.jumps, self._effort.n_jumps) if self._effort else (None, 0)
        for _ in range(n_records):
            if jumps:
                for done in range(0, thin, _SWEEPS_A_ROUND):
                    self.sweep(count := min(_SWEEPS_A_ROUND, thin - done), state)
                    jumps.attempt(rows, n_jumps * count, rng, state, per_row)
            else:
                self.sweep(thin, state)
                total_log_likelihood(
                    rows, structure.factors(self.mixture), structure.family.law, per_row
                )
            if not math.isfinite(log_likelihood := float(per_row[:, 0].sum())):
                raise PrecisionError
            memberships = per_row[self.reference_rows.index, 1:]
            self.records.append(Record.of(self.mixture, log_likelihood, memberships))
