"""Columns that satisfy linear equations, as sums do, or as products do on the log scale."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from bayes_smsn.rules.rule import Cellwise, Rule
from bayes_smsn.table.censoring import Limits
from bayes_smsn.table.column import Column
from em_reference.arrays import Bools, Floats, Ints

_SINGLE_ROUND_OFF = 1e-7  # relative, so that single precision passes
_WHOLE_ROUND_OFF = 1e-10  # relative, so that a second still counts in a date
_DOUBLE_ROUND_OFF = 1e-15  # a few units in a double's last place
_LARGEST_ROUND_OFF = 1e-3  # in standard deviations: single precision, 10,000 of them from zero
_FREE = 1
_ABSENT = 2


def round_offs_of(columns: list[Column], X: Floats) -> Floats:
    """Single precision must pass, but a second must still count in a date. And in a column far
    from zero, round-off must not excuse the whole of its variation.
    """
    usual = np.array([_WHOLE_ROUND_OFF if c.decimals == 0 else _SINGLE_ROUND_OFF for c in columns])
    most = _LARGEST_ROUND_OFF * np.nanstd(X, axis=0) / np.nanmax(np.abs(X), axis=0).clip(1e-300)
    return np.asarray(np.minimum(usual, most).clip(min=_DOUBLE_ROUND_OFF))


def on_scale(X: Floats, logged: bool) -> Floats:
    return np.log(X.clip(1e-300)) if logged else X


def error_on_scale(error: Floats, X: Floats, logged: bool) -> Floats:
    return error / np.abs(X).clip(1e-300) if logged else error + 0 * X


class Solution(NamedTuple):
    """For each cell that is computed: its row and column, and its weights on the members."""

    rows: Ints
    columns: Ints
    weights: Floats
    constants: Floats


@dataclass(frozen=True, eq=False)
class Equations(Rule):
    """coefficients @ x = constants, for x in `members`. A line with an absent cell is void."""

    variables: Ints
    coefficients: Floats
    constants: Floats
    steps: Floats
    """(lines, members) how far rounding may have moved each. Zero in an exact line."""
    spreads: Floats
    logged: bool
    round_offs: Floats | None = None
    """None in a file of format 2. There `steps` has one line for all, and a line that is rounded
    settles a gap as an exact one does.
    """

    @property
    def members(self) -> Ints:
        return self.variables

    @cached_property
    def _round_offs(self) -> Floats | float:
        return _SINGLE_ROUND_OFF if self.round_offs is None else self.round_offs

    @cached_property
    def is_rounded(self) -> Bools:
        """(lines,)."""
        return np.asarray((self.steps * self.coefficients).any(axis=1))

    @cached_property
    def supports(self) -> list[Ints]:
        """The columns of each line."""
        return [self.members[line != 0] for line in self.coefficients]

    @cached_property
    def settling(self) -> Self:
        """The lines from which a gap can be deduced."""
        if self.round_offs is None:
            return self
        exact = ~self.is_rounded
        lines = {
            name: getattr(self, name)[exact] for name in ("coefficients", "constants", "steps")
        }
        return replace(self, **lines)

    def holds(self, X: Floats, free: Bools) -> Bools:
        """Observed cells that break a line are no fault of a draw."""
        x = X[..., self.members]
        sizes = np.abs(self.coefficients)
        is_absent = np.isnan(x)
        x = np.nan_to_num(x, nan=1.0)
        miss = on_scale(x, self.logged) @ self.coefficients.T - self.constants
        units = error_on_scale(np.ones(1), x, self.logged)
        slack = units @ (self.steps * sizes).T
        slack += (self._round_offs * (units * np.abs(x) + self.spreads)) @ sizes.T
        counts = (free[:, self.members] @ sizes.T > 0) & (is_absent @ sizes.T == 0)
        return np.asarray(~((np.abs(miss) > slack) & counts).any(axis=-1))

    def narrowed(self, ranges: Limits) -> Iterator[tuple[int, Floats, Floats]]:
        """For each member of each line, the range that the others' ranges leave to it."""
        for line, constant, steps in zip(
            self.coefficients,
            self.constants,
            np.broadcast_to(self.steps, self.coefficients.shape),
            strict=True,
        ):
            used = np.flatnonzero(line)
            low, high = ranges.at((..., self.members[used]))
            steps = steps[used] + (self._round_offs * self.spreads)[used] * (not self.logged)
            ends = on_scale(np.array([low - steps, high + steps]), self.logged) * line[used]
            for k, (j, step) in enumerate(zip(self.members[used], steps, strict=True)):
                rest = np.delete(np.sort(ends, axis=0), k, axis=-1).sum(axis=-1)
                own = np.sort((constant - rest) / line[used[k]], axis=0)
                own = np.exp(own.clip(-700, 700)) if self.logged else own
                yield j, own[0] - step, own[1] + step

    def _eliminated(
        self, state: Ints, ease: Floats, lines: Bools
    ) -> Iterator[tuple[int, Floats, float]]:
        """Gauss-Jordan elimination, widest term first: (member, weights of the rest, constant)."""
        system = np.column_stack([self.coefficients * self.spreads, self.constants])
        system = system[lines & ~self.coefficients[:, state == _ABSENT].any(axis=1)]
        system /= np.abs(system[:, :-1]).max(axis=1, keepdims=True)
        usual = 1.0 if self.round_offs is None else np.abs(system[:, :-1]).max(axis=0, initial=0)
        pivots: dict[int, int] = {}
        for line in range(len(system)):
            sizes = np.abs(system[line, :-1])
            if (is_option := (state == _FREE) & (sizes > 1e-4 * usual)).any():
                pivots[line] = pivot = int((sizes * ease * is_option).argmax())
                kept = system[line] / system[line, pivot]
                system -= np.outer(system[:, pivot], kept)
                system[line] = kept
        for line, pivot in pivots.items():
            weights = -np.where(np.abs(system[line, :-1]) > 1e-6 * usual, system[line, :-1], 0.0)
            weights[pivot] = 0.0
            spread = self.spreads[pivot]
            yield pivot, weights * spread / self.spreads, system[line, -1] * spread

    def solution(
        self, free: Bools, absent: Bools, anchors: tuple[int, ...] = (), for_draws: bool = False
    ) -> Solution:
        """How some of the `free` (n, p) cells follow from the rest: `anchors` only if no other.
        `for_draws` leaves out a rounded line with one such cell, which may lie anywhere within it.
        """
        states = np.where(free[:, self.members], _FREE, _ABSENT * absent[:, self.members])
        patterns, pattern_of = np.unique(states, axis=0, return_inverse=True)
        ease = np.where(np.isin(self.members, anchors), 1e-9, 1.0)
        none = np.zeros(0, np.int64)
        always = np.ones(len(self.constants), bool)
        if for_draws and self.round_offs is not None:
            always = ~self.is_rounded
        parts = [(none, none, np.zeros((0, len(ease))), np.zeros(0))]
        for index, pattern in enumerate(patterns):
            n = len(rows := np.flatnonzero(pattern_of.ravel() == index))
            lines = always | ((self.coefficients[:, pattern == _FREE] != 0).sum(axis=1) > 1)
            parts += [
                (rows, np.full(n, self.members[k]), np.tile(weights, (n, 1)), np.full(n, constant))
                for k, weights, constant in self._eliminated(pattern, ease, lines)
            ]
        return Solution(*map(np.concatenate, zip(*parts, strict=True)))

    def solve(self, X: Floats, solution: Solution, columns: list[Column]) -> None:
        """Compute those cells of (..., n, p), as nearly as their columns allow."""
        x = np.nan_to_num(on_scale(X[..., solution.rows[:, None], self.members], self.logged))
        values = np.einsum("...ij,ij->...i", x, solution.weights) + solution.constants
        values = np.exp(values.clip(-700, 700)) if self.logged else values
        for j in np.unique(solution.columns):
            own = solution.columns == j
            X[..., solution.rows[own], j] = columns[j].nearest(values[..., own])

    def deduce(self, X: Floats, cells: Cellwise) -> None:
        """The gaps that need no other gap."""
        if len((system := self.settling).constants):
            found = system.solution(np.isnan(X) & ~cells.is_absent, cells.is_absent)
            is_open = np.isnan(X[found.rows[:, None], self.members]) & (found.weights != 0)
            system.solve(
                X, Solution(*(part[~is_open.any(axis=1)] for part in found)), cells.columns
            )

    def meet(self, X: Floats, free: Bools, columns: list[Column]) -> Bools:
        found = self.solution(free, np.isnan(X))
        is_set = np.zeros_like(free)
        self.solve(X, found, columns)
        is_set[found.rows, found.columns] = True
        return is_set
