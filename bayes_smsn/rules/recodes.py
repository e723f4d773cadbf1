"""One column as a function of another: a recode, a coarser grouping, or bands of a number."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import gammaln, ndtr

from bayes_smsn.rules.evidence import Evidence, total, totals
from bayes_smsn.table.column import Column
from em_reference.arrays import Bools, Floats

LEAST_EVIDENCE = 25.0  # minus the log of the chance that unrelated columns would agree so well
_FEWEST_RANKS = 100  # fewer distinct values keep their order under a little noise, with no rule
_BLUR, _FEWEST_CROSSINGS = 0.2, 4.0  # noise in standard deviations, and the rows that it would move


@dataclass(frozen=True, eq=False)
class Recode:
    """A source from `starts[k]` to `ends[k]` gives the target `values[k]`. Between two such
    stretches the target is free, or lies between their values if it is `monotone`.
    """

    source: int
    target: int
    starts: Floats
    ends: Floats
    values: Floats
    monotone: bool = False

    @classmethod
    def of_levels(cls, source: int, target: int, levels: Floats, values: Floats) -> Self:
        return cls(source, target, levels, levels, values)

    @property
    def members(self) -> list[int]:
        return [self.source, self.target]

    def allowed(self, source: Floats) -> tuple[Floats, Floats]:
        """The least and greatest target for each source."""
        place = np.searchsorted(self.starts, source, side="right")
        inside = source <= np.r_[-math.inf, self.ends][place]
        rising = 1.0 if self.values[-1] > self.values[0] else -1.0
        beyond = rising * math.inf
        before, after = np.r_[-beyond, self.values][place], np.r_[self.values, beyond][place]
        known = ~np.isnan(source) & self.monotone
        low = np.where(known, np.minimum(before, after), -math.inf)
        high = np.where(known, np.maximum(before, after), math.inf)
        return np.where(inside, before, low), np.where(inside, before, high)

    def holds(self, X: Floats, free: Bools) -> Bools:
        low, high = self.allowed(X[..., self.source])
        is_outside = (X[..., self.target] < low) | (X[..., self.target] > high)
        return ~(is_outside & free[:, self.members].any(axis=1))

    def deduce(self, X: Floats, absent: Bools) -> None:
        """Fill the gaps of (n, p) that the other column settles."""
        source, target = X[:, self.source], X[:, self.target]
        low, high = self.allowed(source)
        np.copyto(target, low, where=np.isnan(target) & (low == high) & ~absent[:, self.target])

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
        k, half = order[np.searchsorted(self.values[order], target)], source.step / 2
        below, above = np.r_[-math.inf, self.ends][k], np.r_[self.starts, math.inf][k + 1]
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


def _crossings(x: Floats, is_first: Bools, weights: Floats) -> float:
    """The rows of a rising source that a little noise would move to another band. Clusters that
    lie apart have no rows near a cut, and so cannot show that it is sharp.
    """
    cuts = np.r_[-np.inf, (x[:-1] + x[1:])[is_first[1:]] / 2, np.inf]
    band = np.cumsum(is_first)
    distances = np.minimum(x - cuts[band - 1], cuts[band] - x)
    return float(weights @ ndtr(-distances / (_BLUR * x.std())))


def find_recode(
    X: Floats, columns: list[Column], source: int, target: int, evidence: Evidence
) -> Recode | None:
    """`X` must be sorted by the source, and have none of its gaps."""
    both = ~np.isnan(X[:, target])
    x, y = X[both, source], X[both, target]
    new_x, new_y = np.diff(x, prepend=np.nan) != 0, np.diff(y, prepend=np.nan) != 0
    if (new_y & ~new_x).any() or new_y.sum() < 2:
        return None
    weights = evidence.weights(both, (source, target))
    level = np.unique(y, return_inverse=True)[1]
    counts = totals(level, weights)
    n = total(weights)
    if columns[source].kind != "nominal" and new_y.sum() == len(counts):
        values, steps = y[new_y], np.diff(y[new_y])
        monotone = columns[target].kind != "nominal" and bool(
            (steps > 0).all() or (steps < 0).all()
        )
        orders = math.log(2) if monotone else gammaln(len(counts) + 1)
        surprise = gammaln(n + 1) - gammaln(counts + 1).sum() - orders
        has_rows = 2 * len(counts) <= n or n >= _FEWEST_RANKS
        is_sharp = _crossings(x, new_y, weights) >= _FEWEST_CROSSINGS
        if surprise >= LEAST_EVIDENCE and has_rows and is_sharp:
            return Recode(source, target, x[new_y], x[np.roll(new_y, -1)], values, monotone)
    # Each repeat of a source's value tests the function, and most rows must be such tests.
    rows = totals(np.cumsum(new_x) - 1, weights)
    repeats = (rows - 1).clip(min=0)
    if not columns[source].levels and new_y.sum() > len(counts):
        # A pile, as of zeros, says nothing of whether the other numbers are codes.
        is_other = np.arange(len(rows)) != rows.argmax()
        if 2 * total(repeats[is_other]) <= total(rows[is_other]):
            return None
    surprises = -np.log(counts[level[new_x]] / n) * repeats
    if columns[source].kind != "nominal":  # no surprise where both neighbours agree
        changes = np.diff(y[new_x]) != 0
        surprises *= np.r_[changes, False] | np.r_[False, changes]
    same_count = new_x.sum() == len(counts) > 2  # one to one, which few rows suffice to show
    if 2 * total(repeats) > n and surprises.sum() >= LEAST_EVIDENCE / (1 + same_count):
        return Recode.of_levels(source, target, x[new_x], y[new_x])
    return None


def find_recodes(
    X: Floats, columns: list[Column], among: list[int], evidence: Evidence
) -> list[Recode]:
    found = []
    for source in among:
        rows = np.argsort(X[:, source])[: (~np.isnan(X[:, source])).sum()]
        ordered = X[rows]
        own = evidence.take(rows)
        found += [find_recode(ordered, columns, source, j, own) for j in among if j != source]
    return [recode for recode in found if recode]
