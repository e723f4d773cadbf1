"""A link that keeps a column's own units, or a power of them, so that `fit` stays readable."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import ndtri

from bayes_smsn.encoding.links.curve import powered, unpowered
from bayes_smsn.table.column import Column
from bayes_smsn.table.measurements import pile_of
from em_reference.arrays import Floats
from em_reference.kernels.special import mills

_COARSE = 0.1  # a step, in standard deviations, that is worth an interval
_WIDE = 0.3  # and one whose interval can hold a pile


def _grid_step(distinct: Floats, column: Column) -> float:
    """The spacing of the grid that every value lies on, or zero."""
    if column.decimals is None:
        return 0.0
    return float(np.gcd.reduce(np.rint(np.diff(distinct) / column.step).astype(int)) * column.step)


@dataclass(frozen=True, eq=False)
class Units:
    """A value on a bound is an interval with an open end, and a rounded value the interval that
    rounds to it. A pile between other values gets room of its own, which moves them apart.
    """

    column: Column
    power: float
    step: float = 0.0
    """Of the grid through `pile`, if values are taken as rounded."""
    pile: float = 0.0
    room: float = 0.0
    width = 1

    @classmethod
    def of(cls, seen: Floats, n_censored: int, column: Column, power: float) -> Self:
        if column.kind == "count":
            return cls(column, power, 1.0)
        if (pile := pile_of(seen, n_censored)) is None:
            return cls(column, power)
        step = 0.0 if n_censored else _grid_step(np.unique(seen), column)
        step *= step >= _COARSE * seen.std()
        if pile in (column.low, column.high) or step >= _WIDE * seen.std():
            return cls(column, power, step, pile)
        share = (seen == pile).sum() / (len(seen) + n_censored + 1)
        # The middle of the normal whose two tails are as long as the other values' distances.
        edge = ndtri(0.5 + share / 2)
        t = powered(np.r_[pile, seen[seen != pile]], power, 0.0)
        sd = np.abs(t[1:] - t[0]).mean() / (mills(-edge) - edge)
        return cls(column, power, step, pile, float(2 * edge * sd))

    def _latent(self, x: Floats, side: float) -> Floats:
        direction = np.where(x == self.pile, side, np.sign(x - self.pile))
        return powered(x, self.power, 0.0) + direction * self.room / 2

    def limits(self, x: Floats) -> tuple[Floats, Floats]:
        column = self.column
        half = self.step / 2
        inside = np.clip(x, column.low, column.high)  # a new row may lie beyond an evident bound
        lower = self._latent(inside - half, -1.0)
        upper = self._latent(inside + half, 1.0)
        is_least = (inside == column.low) | ((inside <= half) & (self.power != 1))
        lower[is_least | np.isnan(x)] = -math.inf
        upper[(inside == column.high) | np.isnan(x)] = math.inf
        return lower[:, None], upper[:, None]

    def values(self, latent: Floats) -> Floats:
        y = latent[..., 0]
        if self.room:
            offset = y - powered(np.array(self.pile), self.power, 0.0)
            y = y - np.clip(offset, -self.room / 2, self.room / 2)
        x = unpowered(y, self.power, 0.0)
        if self.step:
            x = self.pile + self.step * np.rint((x - self.pile) / self.step)
        return self.column.nearest(x)
