"""A column that is no part of the mixture: a time, or a label with an effect for each level."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from bayes_smsn.table.column import Column
from em_reference.arrays import Floats


@dataclass(frozen=True, eq=False)
class Direct:
    """Its latent cell is the value itself, and its own block draws the gaps."""

    column: Column
    counts: Floats
    """Of each level, if it is a label."""
    width = 1

    @classmethod
    def of(cls, seen: Floats, column: Column) -> Self:
        if column.kind != "nominal":
            return cls(column, np.zeros(0))
        return cls(
            column, np.maximum(np.bincount(seen.astype(int), minlength=len(column.levels)), 0.5)
        )

    def limits(self, x: Floats) -> tuple[Floats, Floats]:
        return np.nan_to_num(x, nan=-np.inf)[:, None], np.nan_to_num(x, nan=np.inf)[:, None]

    def values(self, latent: Floats) -> Floats:
        return latent[..., 0]
