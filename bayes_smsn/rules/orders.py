"""One column that never exceeds another: two dates, a part and its total."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from bayes_smsn.rules.rule import Cellwise, Rule
from bayes_smsn.table.censoring import Limits
from bayes_smsn.table.clocks import DURATION, SECONDS, is_clock
from bayes_smsn.table.column import Column
from bayes_smsn.table.date_forms import fixed_offset
from em_reference.arrays import Bools, Floats


def _measures(column: Column) -> str:
    if column.is_labelled:
        return "steps" if column.kind == "ordinal" else ""
    form = column.date_format
    if column.is_number or form == DURATION:
        return form or "number"
    return "clock" if is_clock(form) else "date"


def _steps_apart(low: Column, high: Column) -> float | None:
    """How many more levels `low` has at its bottom, if the two have one scale between them."""
    shifts = {high.levels.index(one) - k for k, one in enumerate(low.levels) if one in high.levels}
    if len(shifts) != 1:
        return None
    shift = shifts.pop()
    pairs = zip(low.levels[max(-shift, 0) :], high.levels[max(shift, 0) :], strict=False)
    return -float(shift) if all(a == b for a, b in pairs) else None


def _seconds_apart(low: Column, high: Column) -> float | None:
    """How far the clock of `low` is ahead. None between two time zones, as that may vary."""
    offsets = [fixed_offset(column.date_format) for column in (low, high)]
    if offsets[0] is not None and offsets[1] is not None:
        return offsets[0] - offsets[1]
    clocks = {column.zone or offset for column, offset in zip((low, high), offsets, strict=True)}
    return 0.0 if len(clocks - {None}) < 2 else None


@dataclass(frozen=True, eq=False)
class Order(Rule):
    """units[0] x[low] <= units[1] x[high] + allowance."""

    low: int
    high: int
    units: tuple[float, float] = (1.0, 1.0)
    """Of the two, in the finer one's. A date in days may be compared with one in seconds."""
    is_declared: bool = False
    difference: int | None = None
    """The column that holds the `margin`, if the model has one."""
    allowance: float = 0.0
    """For scales that start apart, and for the rest of a day that has no time."""
    is_ratio: bool = False
    """Whether that column holds the higher over the lower, in place of the margin."""

    @classmethod
    def between(cls, low: int, high: int, columns: list[Column]) -> Self | None:
        """None if the two cannot be compared."""
        pair = columns[low], columns[high]
        if not _measures(pair[0]) or _measures(pair[0]) != _measures(pair[1]):
            return None
        apart = _steps_apart(*pair) if pair[0].is_labelled else _seconds_apart(*pair)
        if apart is None:
            return None
        a, b = (SECONDS[column.date_unit] if column.kind == "date" else 1.0 for column in pair)
        units = float(round(a / min(a, b))), float(round(b / min(a, b)))
        rest_of_day = (units[1] - 1) * (_measures(pair[1]) == "date")
        return cls(low, high, units, allowance=apart / min(a, b) + rest_of_day)

    @property
    def members(self) -> list[int]:
        return [self.low, self.high]

    def margin(self, X: Floats) -> Floats:
        return self.units[1] * X[..., self.high] + self.allowance - self.units[0] * X[..., self.low]

    def pairs(self, X: Floats) -> tuple[Floats, Floats]:
        """The two sides, in the rows that have both."""
        both = ~np.isnan(self.margin(X))
        a, b = self.units
        return a * X[both, self.low], b * X[both, self.high] + self.allowance

    def modelled_margin(self, X: Floats) -> Floats:
        return (
            X[..., self.high] / X[..., self.low].clip(1e-300) if self.is_ratio else self.margin(X)
        )

    def at_widest(self, X: Floats, columns: list[Column]) -> Floats:
        """A copy with each gap at the bound that leaves the most room."""
        X = X.copy()
        for j, end in zip(self.members, (-math.inf, math.inf), strict=True):
            X[np.isnan(X[:, j]), j] = columns[j].nearest(np.array([end]))[0]
        return X

    def holds(self, X: Floats, free: Bools) -> Bools:
        return ~((self.margin(X) < 0) & free[:, self.members].any(axis=1))

    def narrowed(self, ranges: Limits) -> Iterator[tuple[int, Floats, Floats]]:
        a, b = self.units
        endless = np.full(len(ranges.lower), math.inf)
        yield self.high, (a * ranges.lower[:, self.low] - self.allowance) / b, endless
        yield self.low, -endless, (b * ranges.upper[:, self.high] + self.allowance) / a

    def deduce(self, X: Floats, cells: Cellwise) -> None:
        """Its margin, if the model has one."""
        if (j := self.difference) is not None:
            margins = cells.columns[j].nearest(self.modelled_margin(X))
            np.copyto(X[:, j], margins, where=np.isnan(X[:, j]))

    def meet(self, X: Floats, free: Bools, columns: list[Column]) -> Bools:
        """Raise the higher cell of (n, p), or else lower the other. Return which were set."""
        is_set = np.zeros_like(free)
        for (j, low, high), side in zip(self.narrowed(Limits(X, X)), (0, 1), strict=True):
            is_set[:, j] = rows = free[:, j] & (self.margin(X) < 0)
            end = (low, high)[side][rows]
            X[rows, j] = columns[j].nearest(columns[j].innermost(end, end)[side])
        return is_set


def with_implied(orders: list[Order], middles: Iterable[int], columns: list[Column]) -> list[Order]:
    """Declared orders, and a <= c for each a <= b <= c whose b is among the `middles`."""
    pairs = [(one.low, one.high) for one in orders]
    for middle in middles:
        lows = [a for a, b in pairs if b == middle]
        highs = [c for b, c in pairs if b == middle]
        pairs += [(a, c) for a in lows for c in highs if a != c and (a, c) not in pairs]
    found = (Order.between(*pair, columns) for pair in pairs)
    return [replace(one, is_declared=True) for one in found if one]


def order_in_words(order: Order, columns: list[Column]) -> str:
    low, high = (columns[j] for j in order.members)
    is_instant = low.kind == "date" and low.date_format != DURATION
    return f"{low.name} is never {'after' if is_instant else 'above'} {high.name}"
