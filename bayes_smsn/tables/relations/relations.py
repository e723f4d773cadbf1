"""All of a table's exact relations: what they settle before a fit, and enforce after it."""

from dataclasses import dataclass
from typing import Self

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


def keep_sound_draws(X: Floats, sound: Bools, rng: np.random.Generator) -> None:
    """Replace each row's unsound draws (draws, n, p) by sound ones of its own, if it has any."""
    for row in np.flatnonzero(sound.any(axis=0) & ~sound.all(axis=0)):
        good = np.flatnonzero(sound[:, row])
        X[~sound[:, row], row] = X[rng.choice(good, len(X) - len(good)), row]


@dataclass(frozen=True, eq=False)
class Relations:
    columns: list[Column]
    """The table's, and then a nominal column for each one-hot group."""
    groups: list[list[int]]
    recodes: list[Recode]
    equations: list[Equations]
    modelled: list[int]
    """The columns that the mixture sees. The others follow from these."""

    @classmethod
    def find(cls, X: Floats, columns: list[Column]) -> Self:
        groups = one_hot.find_groups(X, columns)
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
            order = [(columns[j].kind == "nominal", j) for j in (source, target)]
            if (target, source) in pairs and order[0] < order[1] and target in kept:
                kept.remove(target)
        sample = X[:: -(-len(X) // _ROWS_SEARCHED)]
        numbers = [j for j in kept if columns[j].is_number and (~np.isnan(sample[:, j])).any()]
        equations: list[Equations] = []
        for logged in (False, True):  # a sum explains its columns, so products take the rest
            if system := find_equations(sample, columns, numbers, logged):
                equations.append(system)
                numbers = [j for j in numbers if j not in system.members or len(system.members) > 2]
        recodes += [
            one
            for one in found
            if not any({one.source, one.target} <= set(system.members) for system in equations)
        ]
        return cls(columns, groups, recodes, equations, kept)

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

    def modelled_limits(self, limits: Limits, settled: Floats) -> Limits:
        """Of the modelled columns, less those of the cells that a relation has settled."""
        if not limits.is_censored.any():
            return Limits.none(len(settled), len(self.modelled))
        more = (0, 0), (0, len(self.groups))
        lower, upper = (
            np.where(np.isnan(settled), np.pad(side, more, constant_values=end), end)
            for side, end in zip(limits, (-np.inf, np.inf), strict=True)
        )
        return Limits(lower[:, self.modelled], upper[:, self.modelled])

    @property
    def own_columns(self) -> list[Column]:
        return self.columns[: len(self.columns) - len(self.groups)]

    @property
    def linear_powers(self) -> dict[int, float]:
        """By place among the modelled columns, the power under which its equation is linear."""
        return {
            self.modelled.index(j): 0.0 if system.logged else 1.0
            for system in self.equations[::-1]
            for j in system.members
        }

    def derive(self, X: Floats, free: Bools) -> Bools:
        """Fill the cells that follow from others, and say which draws keep every relation."""
        for system in self.equations:
            system.solve(X, free, self.columns)
        for _ in range(_PASSES):  # a target may be another's source
            for recode in self.recodes:
                recode.set_target(X, free)
        return self._hold(X, free)

    def _hold(self, X: Floats, free: Bools) -> Bools:
        """Observed cells that break a relation are no fault of a draw."""
        sound = np.ones(X.shape[:-1], bool)
        for recode in self.recodes:
            sound &= recode.holds(X) | ~free[:, [recode.source, recode.target]].any(axis=1)
        for system in self.equations:
            sound &= system.holds(X) | ~free[:, system.members].any(axis=1)
        return sound

    def _force(self, X: Floats, free: Bools, rng: np.random.Generator) -> None:
        """Mend draws that rejection cannot, by moving as few cells as will do."""
        for _ in range(_PASSES):
            for system in self.equations:  # a cell that met its bound stays, and another gives way
                movable = free.copy()
                while (solved := system.solve(X, movable, self.columns)).any():
                    movable &= ~solved & ~np.reshape(system.holds(X).all(axis=0), (-1, 1))
            for recode in self.recodes:
                recode.set_source(X, free, rng)
                recode.set_target(X, free)
            if self._hold(X, free).all():
                return

    def enforce(self, X: Floats, free: Bools, rng: np.random.Generator) -> None:
        """Make the `free` (n, p) cells of the draws (draws, n, p) keep every relation. A row's
        draw that cannot is replaced by another of that row's, which conditions on the relations.
        """
        sound = self.derive(X, free)
        keep_sound_draws(X, sound, rng)
        if len(rows := np.flatnonzero(~sound.any(axis=0))):
            part = X[:, rows]
            self._force(part, free[rows], rng)
            X[:, rows] = part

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
