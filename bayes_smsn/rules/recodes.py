"""One column as a function of another: a recode, a coarser grouping, or bands of a number."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from bayes_smsn.rules.rule import Cellwise, Rule
from bayes_smsn.table.column import Column
from em_reference.arrays import Bools, Floats


@dataclass(frozen=True, eq=False)
class Recode(Rule):
    """A source from `starts[k]` to `ends[k]` gives the target `values[k]`. Between two such
    stretches the target is free, or lies between their values if it is `monotone`.
    """

    source: int
    target: int
    starts: Floats
    ends: Floats
    values: Floats
    monotone: bool = False

    computes_a_column = True
    minds_rounding = False

    @classmethod
    def of_levels(cls, source: int, target: int, levels: Floats, values: Floats) -> Self:
        return cls(source, target, levels, levels, values)

    @property
    def members(self) -> list[int]:
        return [self.source, self.target]

    @property
    def supports(self) -> list[list[int]]:
        """None, since the target is computed from the source."""
        return []

    def allowed(self, source: Floats) -> tuple[Floats, Floats]:
        """The least and greatest target for each source."""
        place = np.searchsorted(self.starts, source, side="right")
        inside = source <= np.r_[-math.inf, self.ends][place]
        rising = 1.0 if self.values[-1] > self.values[0] else -1.0
        beyond = rising * math.inf
        before = np.r_[-beyond, self.values][place]
        after = np.r_[self.values, beyond][place]
        known = ~np.isnan(source) & self.monotone
        low = np.where(known, np.minimum(before, after), -math.inf)
        high = np.where(known, np.maximum(before, after), math.inf)
        return np.where(inside, before, low), np.where(inside, before, high)

    def holds(self, X: Floats, free: Bools) -> Bools:
        low, high = self.allowed(X[..., self.source])
        is_outside = (X[..., self.target] < low) | (X[..., self.target] > high)
        return ~(is_outside & free[:, self.members].any(axis=1))

    def deduce(self, X: Floats, cells: Cellwise) -> None:
        """Fill the gaps of (n, p) that the other column settles."""
        source = X[:, self.source]
        target = X[:, self.target]
        low, high = self.allowed(source)
        np.copyto(
            target, low, where=np.isnan(target) & (low == high) & ~cells.is_absent[:, self.target]
        )

    def set_target(self, X: Floats, free: Bools) -> None:
        """Bring the target of (draws, n, p) into line, in the rows where it is `free`."""
        low, high = self.allowed(X[..., self.source])
        target = np.where(low == high, low, np.clip(X[..., self.target], low, high))
        np.copyto(X[..., self.target], target, where=free[:, self.target])

    def meet(self, X: Floats, free: Bools, columns: list[Column]) -> Bools:
        """Set a `free` target of (n, p), or else move the source to the nearest value that suits
        it. Return which were set.
        """
        is_set = free & (np.arange(X.shape[1]) == self.target)
        is_set[:, self.source] = rows = free[:, self.source] & ~free[:, self.target]
        distance = np.abs(self.values - X[rows, self.target, None])
        is_nearest = distance == distance.min(axis=1, keepdims=True)
        moved = X[rows, self.source, None].clip(self.starts, self.ends)
        steps = np.where(is_nearest, np.abs(moved - X[rows, self.source, None]), np.inf)
        X[rows, self.source] = moved[np.arange(len(moved)), steps.argmin(axis=1)]
        self.set_target(X, free)
        return is_set

    def makes_bands(self, source: Column) -> bool:
        """Whether each value of the target comes from one stretch of an ordered source."""
        return source.kind != "nominal" and len(np.unique(self.values)) == len(self.values)

    def band(self, target: Floats, source: Column) -> tuple[Floats, Floats]:
        """The least and greatest source for each target: up to the neighbouring stretches."""
        order = np.argsort(self.values)
        k = order[np.searchsorted(self.values[order], target)]
        half = source.step / 2
        below = np.r_[-math.inf, self.ends][k]
        above = np.r_[self.starts, math.inf][k + 1]
        low, high = source.innermost(
            np.nextafter(below + half, self.starts[k]).clip(min=-1e100),
            np.nextafter(above - half, self.ends[k]).clip(max=1e100),
        )
        return np.where(np.isinf(below), below, low), np.where(np.isinf(above), above, high)

    def scatters(self, source: Column) -> bool:
        """Whether a value of the target may leave an ordered source several separate values."""
        return source.kind != "nominal" and not self.makes_bands(source)

    def covers(self, source: Column) -> bool:
        """Whether every level of the source settles the target."""
        return bool(source.levels) and bool(np.equal(*self.allowed(source.support)).all())
