"""One Gibbs chain, and the draws that it has kept."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from bayes_smsn.model.specification import Specification
from bayes_smsn.sampling.draws import copied
from bayes_smsn.sampling.gibbs.augmented import AugmentedRows
from bayes_smsn.sampling.gibbs.jumps import Jumps
from bayes_smsn.sampling.gibbs.slides import Slides
from bayes_smsn.sampling.gibbs.state import State, new_members
from bayes_smsn.sampling.relabel import ReferenceRows
from em_reference.arrays import Floats
from em_reference.errors import InputError
from em_reference.kernels.mixture import Mixture

_WIDE = 20
Moves = Sequence[Jumps | Slides]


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
        self.restart(start)
        self.records: list[Record] = []

    def advance(self, n_records: int, thin: int, moves: Moves = ()) -> None:
        """Run `thin` sweeps, and a few attempts of each move, for each new record."""
        spec = self.spec
        members = new_members(spec.structure.n_clusters, *spec.data.informative.shape)
        rows = self.table.rows
        for _ in range(n_records):
            for move in moves:
                if reached := move.attempt(rows, self.mixture, 1 + thin // 4, self.rng):
                    self.move_to(reached)
            self.table.sweep(thin, self.rng, State(self.mixture, self.precision, members))
            log_likelihood, memberships = self.reference_rows.observe(self.mixture, rows)
            if not math.isfinite(log_likelihood):
                raise PrecisionError
            self.records.append(Record.of(self.mixture, log_likelihood, memberships))

    def move_to(self, mixture: Mixture) -> None:
        """Take these parameters, and draw U afresh to go with them."""
        self.mixture = copied(mixture)
        drawn = self.table.completed.once(self.spec.structure.factors(self.mixture), self.rng)
        self.precision = drawn.precision[0, self.table.rows.order]

    def restart(self, mixture: Mixture) -> None:
        """The same for parameters far away, which need other values in the interval cells."""
        self.table.redraw_cells(self.spec.structure.factors(mixture), self.rng)
        self.move_to(mixture)
