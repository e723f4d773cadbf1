"""Ordered levels as intervals between fixed cut-offs."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import ndtri

from bayes_smsn.table.column import Column
from em_reference.arrays import Floats


@dataclass(frozen=True, eq=False)
class Cutoffs:
    column: Column
    cuts: Floats
    width = 1

    @classmethod
    def of(cls, seen: Floats, column: Column) -> Self:
        """Those under which a standard normal has the levels' observed shares."""
        counts = np.bincount(np.searchsorted(column.support, seen), minlength=len(column.levels))
        upto = np.cumsum(np.maximum(counts, 0.5))
        return cls(column, ndtri(upto[:-1] / upto[-1]))

    def limits(self, x: Floats) -> tuple[Floats, Floats]:
        level = np.searchsorted(self.column.support, x)  # a gap sorts last
        lower = np.r_[-np.inf, self.cuts, -np.inf]
        upper = np.r_[self.cuts, np.inf, np.inf]
        return lower[level, None], upper[level, None]

    def values(self, latent: Floats) -> Floats:
        return self.column.support[np.searchsorted(self.cuts, latent[..., 0])]
