"""The rules as they bear on the gaps of some rows.

A gap that is alone in its rules has limits, as a censored cell has. Gaps that share a rule are
joint: some are computed from the others, and the row's density is multiplied by `chances`.
"""

from collections.abc import Collection, Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from bayes_smsn.rules.equations import Equations, Solution
from bayes_smsn.rules.orders import Order
from bayes_smsn.rules.ranges import Opening, implied_limits, openings_of, stated_limits
from bayes_smsn.rules.recodes import Recode
from bayes_smsn.rules.rule_set import Rules
from bayes_smsn.rules.skips import Skip, is_among, nearest_of
from bayes_smsn.table.censoring import Limits
from em_reference.arrays import Bools, Floats, Ints

_RECODE_PASSES = 3  # a target may be another recode's source, as town gives county and then region
_MEETING_PASSES = 30  # a bound for rules that undo each other's moves


def _sharing(free: Bools, supports: Iterable[Any]) -> Bools:
    """The gaps that have another in one of these sets of columns."""
    out = np.zeros_like(free)
    for support in supports:
        out[:, support] |= free[:, support] & (free[:, support].sum(axis=1, keepdims=True) > 1)
    return out


def _joint_gaps(rules: Rules, free: Bools) -> Bools:
    joint = _sharing(free, [support for rule in rules.breakable for support in rule.supports])
    for skip in rules.of(Skip):
        joint[:, skip.gates] = free[:, skip.gates]
    for recode in _RECODE_PASSES * rules.binding.of(Recode):
        scatters = recode.scatters(rules.columns[recode.source])
        binds = joint[:, recode.target] | (scatters & ~free[:, recode.target])
        joint[:, recode.source] |= free[:, recode.source] & binds
    return joint


@dataclass(frozen=True, eq=False)
class RowRules:
    rules: Rules
    X: Floats
    """(n, columns) as settled. A NaN that is not `free` is absent, and no rule applies to it."""
    free: Bools
    ranges: Limits
    """Of each gap, taken alone."""
    is_joint: Bools
    openings: list[Opening]
    is_blank: Bools
    """(n, empty skips) where a gate is a gap, and no answer shows that the row was asked."""

    @classmethod
    def of(
        cls,
        rules: Rules,
        X: Floats,
        limits: Limits,
        nest: Ints,
        apart: Collection[int] = (),
    ) -> Self:
        """The columns `apart` are drawn by other blocks than the mixture, so they get limits."""
        free = np.isnan(X) & ~rules.unasked(X)
        stated = stated_limits(rules, X, limits)
        openings = openings_of(rules, X, limits, nest)
        is_joint = _joint_gaps(rules, free) & ~stated.is_censored
        is_joint[:, list(apart)] = False
        is_censored = rules.widened(limits.is_censored, False)
        is_blank = [
            ~(skip.is_answered(X, is_censored) | skip.is_asked(X) | skip.is_skipped(X))
            for skip in rules.empty_skips
        ]
        ranges = implied_limits(rules, X, free, stated, openings, nest)
        return cls(
            rules,
            X,
            free,
            ranges,
            is_joint,
            openings,
            np.reshape(is_blank, (len(is_blank), len(X))).T,
        )

    def take(self, rows: Any) -> Self:
        return replace(
            self,
            X=self.X[rows],
            free=self.free[rows],
            ranges=self.ranges.at(rows),
            is_joint=self.is_joint[rows],
            openings=[one._replace(rows=one.rows[rows]) for one in self.openings],
            is_blank=self.is_blank[rows],
        )

    @property
    def is_drawn(self) -> Bools:
        """The `free` cells of the columns that the model sees."""
        return self.free & np.isin(np.arange(self.free.shape[1]), self.rules.modelled)

    @cached_property
    def binding(self) -> Self:
        return replace(self, rules=self.rules.binding)

    @cached_property
    def shown(self) -> Self:
        """For rows as a user sees them, which have no column for an order's margin."""
        X = self.X.copy()
        free = self.free.copy()
        X[:, self.rules.margins] = np.nan
        free[:, self.rules.margins] = False
        return replace(self, X=X, free=free)

    @cached_property
    def limits(self) -> Limits:
        """Of the gaps that are not joint."""
        if not self.is_joint.any():
            return self.ranges
        ends = zip(self.ranges, (-np.inf, np.inf), strict=True)
        return Limits(*(np.where(self.is_joint, end, side) for side, end in ends))

    def _movable(self, members: Any) -> Bools:
        """Only a rule among the traits of a tier, or of outer ones, may move one."""
        lowest = self.rules.lowest(members)
        above = [j for j, height in self.rules.trait_heights.items() if height > lowest]
        if not above:
            return self.free
        return self.free & ~np.isin(np.arange(self.free.shape[1]), above)

    def _solution(self, system: Equations) -> Solution:
        absent = np.isnan(self.X) & ~self.free
        is_shared = _sharing(self.free, system.supports)
        movable = self._movable(system.members) & is_shared
        return system.solution(movable, absent, self.rules.anchors, for_draws=True)

    @cached_property
    def _solutions(self) -> list[Solution]:
        return list(map(self._solution, self.rules.of(Equations)))

    def with_values(self, rows: Ints, columns: Ints, values: Floats) -> Floats:
        """(draws, n, columns) with (draws, cells) `values` in these cells, rounded."""
        draws = np.repeat(self.X[None], len(values), axis=0)
        for j in np.unique(columns):
            own = columns == j
            draws[:, rows[own], j] = self.rules.columns[j].nearest(values[:, own])
        return draws

    def derive(self, draws: Floats) -> None:
        """Compute the cells of (draws, n, columns) that follow from others."""
        rules = self.rules
        for system, solution in zip(rules.of(Equations), self._solutions, strict=True):
            system.solve(draws, solution, rules.columns)
        self._set_targets(draws)

    def _set_targets(self, draws: Floats) -> None:
        for _ in range(_RECODE_PASSES):
            for recode in self.rules.of(Recode):
                recode.set_target(draws, self._movable(recode.members))

    def _as_asked(self, draws: Floats) -> Floats:
        """A question that a drawn gate skips takes part in no rule."""
        if not self.rules.empty_skips:
            return draws
        return np.where(self.rules.skipped(draws) & self.free, np.nan, draws)

    def holds(self, draws: Floats) -> Bools:
        """(draws, n)."""
        draws = self._as_asked(draws)
        sound = ~((draws < self.ranges.lower) | (draws > self.ranges.upper)).any(axis=-1)
        for rule in self.rules.breakable:
            sound &= rule.holds(draws, self.free)
        for gate, values, rows in self.openings:
            sound &= is_among(values, draws[..., gate]) | ~rows
        return np.asarray(sound)

    def chances(self, draws: Floats) -> Floats:
        """(draws, n) that such a row would be recorded as this one was: zero if it breaks a rule.
        The cells that follow from others are computed first.
        """
        np.clip(draws, *self.limits, out=draws)
        for _ in range(1 + (len(self._solutions) > 1)):  # systems may share a column
            self.derive(draws)
        chances = 1.0 * self.holds(draws)
        for order in (one for one in self.rules.of(Order) if one.difference is not None):
            for j in order.members:  # computed from a margin, it goes no further than a drawn cell
                least, most = self.rules.columns[j].drawn_range
                is_far = (draws[..., j] < least) | (draws[..., j] > most)
                chances[is_far & self.is_joint[:, j]] = 0.0
        for skip, is_blank in zip(self.rules.empty_skips, self.is_blank.T, strict=True):
            is_joint = self.is_joint[:, skip.gates].any(axis=1)
            chances[skip.is_asked(draws) & is_blank & is_joint] *= skip.unanswered
        return chances

    def _meet(self, X: Floats, stays: Bools) -> None:
        """Each rule that a line of (n, columns) breaks moves a cell, which then stays if it can."""
        for _ in range(_MEETING_PASSES):
            before = X.copy()
            np.clip(X, *self.ranges, out=X)
            for gate, values, rows in self.openings:
                X[rows, gate] = nearest_of(values, X[rows, gate])
            tried = stays.sum()
            for rule in self.rules.breakable:
                movable = self._movable(rule.members) & ~rule.holds(X, self.free)[:, None]
                has_other = (movable & ~stays)[:, rule.members].any(axis=1, keepdims=True)
                if movable.any():
                    stays |= rule.meet(X, movable & ~(stays & has_other), self.rules.columns)
            if stays.sum() == tried and np.array_equal(X, before, equal_nan=True):
                return

    def impose(self, draws: Floats, stays: Bools | None = None) -> None:
        """Complete (draws, n, columns), and take any row that still breaks a rule to the nearest
        that does not. Medians and shifted values need that; a chain's draws seldom do. The cells
        that `stays` marks give way only where no other can.
        """
        if stays is None:
            np.clip(draws, *self.limits, out=draws)
            self.derive(draws)
        self._mend(draws, ~self.holds(draws), stays)

    def add_recodes(self, draws: Floats) -> None:
        """Complete draws that keep the `binding` rules, by the recodes that only compute."""
        np.clip(draws, *self.limits, out=draws)
        self._set_targets(draws)
        asked = self._as_asked(draws)
        is_broken = np.zeros(draws.shape[:2], bool)
        for recode in self.rules.of(Recode):
            is_broken |= ~recode.holds(asked, self.free)
        self._mend(draws, is_broken)

    def _mend(self, draws: Floats, is_broken: Bools, stays: Bools | None = None) -> None:
        lines, rows = np.nonzero(is_broken)
        if len(rows):
            part = draws[lines, rows]
            own_stays = np.zeros(part.shape, bool) if stays is None else stays[rows]
            self.take(rows)._meet(part, own_stays)
            draws[lines, rows] = part
