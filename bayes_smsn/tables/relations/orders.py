"""One column that never exceeds another: two dates, a part and its total."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np

from bayes_smsn.tables.censoring import Limits
from bayes_smsn.tables.mixed.clocks import DURATION, SECONDS, is_clock
from bayes_smsn.tables.mixed.column import Column
from em_reference.arrays import Bools, Floats


def _measures(column: Column) -> str | None:
    """What it can be compared with. Labels compare only on the same ordered scale."""
    if column.is_labelled:
        return repr(column.levels) if column.kind == "ordinal" else None
    if column.is_number:
        return "number"
    form = column.date_format
    return (
        f"clock{form.partition('=')[2]}"
        if form and form != DURATION and is_clock(form)
        else (DURATION if form == DURATION else "date")
    )


@dataclass(frozen=True, eq=False)
class Order:
    """units[0] x[low] <= units[1] x[high]."""

    low: int
    high: int
    units: tuple[float, float] = (1.0, 1.0)
    """Of the two, in the finer one's. A date in days may be compared with one in seconds."""
    is_declared: bool = False
    difference: int | None = None
    """The column that holds the `margin`, if the model has one."""

    @classmethod
    def between(cls, low: int, high: int, columns: list[Column]) -> Self | None:
        """None if the two cannot be compared."""
        pair = columns[low], columns[high]
        if not _measures(pair[0]) or _measures(pair[0]) != _measures(pair[1]):
            return None
        a, b = (SECONDS[column.date_unit] if column.kind == "date" else 1.0 for column in pair)
        return cls(low, high, (float(round(a / min(a, b))), float(round(b / min(a, b)))))

    @property
    def members(self) -> list[int]:
        return [self.low, self.high]

    def margin(self, X: Floats) -> Floats:
        return self.units[1] * X[..., self.high] - self.units[0] * X[..., self.low]

    def holds(self, X: Floats, free: Bools) -> Bools:
        return ~((self.margin(X) < 0) & free[:, self.members].any(axis=1))

    def narrowed(self, ranges: Limits) -> Iterator[tuple[int, Floats, Floats]]:
        ratio, endless = self.units[0] / self.units[1], np.full(len(ranges.lower), math.inf)
        yield self.high, ranges.lower[:, self.low] * ratio, endless
        yield self.low, -endless, ranges.upper[:, self.high] / ratio

    def meet(self, X: Floats, free: Bools, columns: list[Column]) -> Bools:
        """Raise the higher cell of (n, p), or else lower the other. Return which were set."""
        is_set = np.zeros_like(free)
        for (j, low, high), side in zip(self.narrowed(Limits(X, X)), (0, 1), strict=True):
            is_set[:, j] = rows = free[:, j] & (self.margin(X) < 0)
            end = (low, high)[side][rows]
            X[rows, j] = columns[j].nearest(columns[j].innermost(end, end)[side])
        return is_set
