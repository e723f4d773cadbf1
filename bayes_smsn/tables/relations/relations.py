"""All of a table's exact relations: what they settle before a fit, and derive from its draws."""

from collections.abc import Iterable, Set
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from bayes_smsn.tables.censoring import Limits
from bayes_smsn.tables.mixed.column import Column
from bayes_smsn.tables.relations import one_hot
from bayes_smsn.tables.relations.equation_search import find_equations
from bayes_smsn.tables.relations.equations import Equations
from bayes_smsn.tables.relations.recodes import Recode, find_recodes
from em_reference.arrays import Bools, Floats

_ROWS_SEARCHED = 2000
_PASSES = 3


@dataclass(frozen=True, eq=False)
class Relations:
    columns: list[Column]
    """The table's, and then a nominal column for each one-hot group."""
    groups: list[list[int]]
    recodes: list[Recode]
    equations: list[Equations]
    modelled: list[int]
    """The columns that the mixture sees. The others follow from these."""
    traits: tuple[int, ...] = ()
    """The columns that have one value for a group. A row's other cells give way to them."""

    @classmethod
    def find(
        cls,
        X: Floats,
        columns: list[Column],
        traits: tuple[int, ...] = (),
        staying: Set[int | None] = frozenset(),
    ) -> Self:
        """Those `staying`, such as the time, are sure to be among the modelled columns."""
        groups = [
            group
            for group in one_hot.find_groups(X, columns)
            if staying.isdisjoint(group) and len({j in traits for j in group}) == 1
        ]
        traits += tuple(len(columns) + k for k, group in enumerate(groups) if group[0] in traits)
        merged = [one_hot.group_column(X, columns, group) for group in groups]
        recodes = [
            Recode.of_levels(len(columns) + k, j, column.support, 1.0 * (column.support == level))
            for k, (group, column) in enumerate(zip(groups, merged, strict=True))
            for level, j in enumerate(group)
        ]
        columns = [*columns, *merged]
        X = cls(columns, groups, [], [], []).settled(X)
        kept = [j for j in range(len(columns)) if not any(j in group for group in groups)]
        found = find_recodes(X, columns, kept)
        pairs = {(one.source, one.target): one for one in found if one.covers(columns[one.source])}
        for source, target in pairs:  # of two that recode each other, an ordered one stays
            order = [(j not in staying, columns[j].kind == "nominal", j) for j in (source, target)]
            if (target, source) in pairs and order[0] < order[1] and target in {*kept} - staying:
                kept.remove(target)
        sample = X[:: -(-len(X) // _ROWS_SEARCHED)]
        numbers = [j for j in kept if columns[j].is_number and (~np.isnan(sample[:, j])).any()]
        equations: list[Equations] = []
        for of_traits in (True, False):  # theirs first, so that they hold for a whole group
            among = [j for j in numbers if j in traits or not of_traits]
            for logged in (False, True):  # a sum explains its columns, so products take the rest
                if system := find_equations(sample, columns, among, logged):
                    equations += [system] * (of_traits or not set(system.members) <= set(traits))
                    among = [j for j in among if j not in system.members or len(system.members) > 2]
        recodes += [
            one
            for one in found
            if not any({one.source, one.target} <= set(system.members) for system in equations)
        ]
        return cls(columns, groups, recodes, equations, kept, traits)

    def settled(self, X: Floats) -> Floats:
        """A copy with the groups' columns added, and every gap filled that a relation settles."""
        first = len(self.own_columns)
        merged = [
            one_hot.chosen(X[:, group], len(self.columns[first + k].levels))
            for k, group in enumerate(self.groups)
        ]
        X, unknown = np.column_stack([X, *merged]), -1
        while unknown != (unknown := np.isnan(X).sum()):
            for recode in self.recodes:
                recode.deduce(X)
            for system in self.equations:
                system.solve(X, np.isnan(X), self.columns, exact_only=True)
        return X

    def censored_limits(self, limits: Limits, settled: Floats) -> Limits:
        """Of the modelled columns, less those of the cells that a relation has settled."""
        if not limits.is_censored.any():
            return Limits.none(len(settled), len(self.modelled))
        more = (0, 0), (0, len(self.groups))
        lower, upper = (
            np.where(np.isnan(settled), np.pad(side, more, constant_values=end), end)
            for side, end in zip(limits, (-np.inf, np.inf), strict=True)
        )
        return Limits(lower[:, self.modelled], upper[:, self.modelled])

    def modelled_limits(self, limits: Limits, settled: Floats) -> Limits:
        """The same, and for a gap whose band is observed in another column, that band."""
        limits = self.censored_limits(limits, settled)
        for recode in self.recodes:
            source = self.columns[recode.source]
            rows = np.isnan(settled[:, recode.source]) & np.isin(
                settled[:, recode.target], recode.values
            )
            if rows.any() and recode.source in self.modelled and recode.makes_bands(source):
                lower, upper = (np.array(side) for side in limits)
                at = np.flatnonzero(rows), self.modelled.index(recode.source)
                low, high = recode.band(settled[rows, recode.target], source)
                low, high = np.maximum(low, lower[at]), np.minimum(high, upper[at])
                lower[at] = np.where(low <= high, low, lower[at])
                upper[at] = np.where(low <= high, high, upper[at])
                limits = Limits(lower, upper)
        return limits

    def allowed_levels(self, settled: Floats) -> dict[int, Bools]:
        """By place among the modelled columns, the (gaps, levels) of an unordered label that the
        other cells of each row leave possible.
        """
        found: dict[int, Bools] = {}
        for recode in self.recodes:
            source = self.columns[recode.source]
            if source.kind == "nominal" and recode.source in self.modelled:
                target = settled[np.isnan(settled[:, recode.source]), recode.target, None]
                low, high = recode.allowed(source.support)
                place = self.modelled.index(recode.source)
                found[place] = ~((target < low) | (target > high)) & found.get(place, True)
        return found

    @property
    def own_columns(self) -> list[Column]:
        return self.columns[: len(self.columns) - len(self.groups)]

    @property
    def tied(self) -> list[Any]:
        """The names of the columns in any equation."""
        return [self.columns[j].name for system in self.equations for j in system.members]

    @property
    def linear_powers(self) -> dict[int, float]:
        """By place among the modelled columns, the power under which its equation is linear."""
        return {
            self.modelled.index(j): 0.0 if system.logged else 1.0
            for system in self.equations[::-1]
            for j in system.members
        }

    def _movable(self, free: Bools, members: Iterable[int]) -> Bools:
        """Only a relation among traits may move one."""
        if not self.traits or set(members) <= set(self.traits):
            return free
        return free & ~np.isin(np.arange(free.shape[1]), self.traits)

    def derive(self, X: Floats, free: Bools) -> Bools:
        """Fill the cells that follow from others, and say which draws keep every relation."""
        for system in self.equations:
            system.solve(X, self._movable(free, system.members), self.columns)
        for _ in range(_PASSES):  # a target may be another's source
            for recode in self.recodes:
                recode.set_target(X, self._movable(free, (recode.source, recode.target)))
        return self._hold(X, free)

    def _hold(self, X: Floats, free: Bools) -> Bools:
        """Observed cells that break a relation are no fault of a draw."""
        sound = np.ones(X.shape[:-1], bool)
        for recode in self.recodes:
            sound &= recode.holds(X) | ~free[:, [recode.source, recode.target]].any(axis=1)
        for system in self.equations:
            sound &= system.holds(X) | ~free[:, system.members].any(axis=1)
        return sound

    def _force(self, X: Floats, free: Bools) -> None:
        """Where a derived cell met a bound or an observed one, move as few others as will do."""
        for _ in range(_PASSES):
            for system in self.equations:  # a cell that met its bound stays, and another gives way
                movable = self._movable(free, system.members).copy()
                while (solved := system.solve(X, movable, self.columns)).any():
                    movable &= ~solved & ~np.reshape(system.holds(X).all(axis=0), (-1, 1))
            for recode in self.recodes:
                movable = self._movable(free, (recode.source, recode.target))
                recode.set_source(X, movable)
                recode.set_target(X, movable)
            if self._hold(X, free).all():
                return

    def impose(self, X: Floats, free: Bools) -> None:
        """Map each row of each draw (draws, n, p) to one whose `free` (n, p) cells keep every
        relation. No draw depends on another.
        """
        draws, rows = np.nonzero(~self.derive(X, free))
        if len(rows):
            part = X[None, draws, rows]
            self._force(part, free[rows])
            X[draws, rows] = part[0]

    def describe(self) -> list[str]:
        """A sentence for each relation."""
        names, first = [str(column.name) for column in self.columns], len(self.own_columns)
        lines = [f"At most one of {', '.join(names[j] for j in g)} is yes." for g in self.groups]
        pairs = {(one.source, one.target) for one in self.recodes}
        for source, target in sorted(pairs):
            if (target, source) not in pairs:
                if source < first or target not in self.groups[source - first]:
                    lines.append(f"{names[target]} follows from {names[source]}.")
            elif source < target:
                lines.append(f"{names[source]} and {names[target]} recode each other.")
        for system in self.equations:
            for line in system.coefficients:
                listed = ", ".join(names[j] for j in system.members[line != 0])
                lines.append(f"{listed} are tied by a {'product' if system.logged else 'sum'}.")
        return lines
