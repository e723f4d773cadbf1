"""A column that may name groups, and the search for the time that goes with it."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from bayes_smsn.files.origin import filtered
from bayes_smsn.groups import times
from bayes_smsn.groups.keys import commonest, whole_groups
from bayes_smsn.groups.likeness import neighbours_are_alike, rank_scores
from bayes_smsn.groups.names import identifies, tells_time, words_of
from bayes_smsn.groups.traits import find_traits
from bayes_smsn.table.cells import read_cells
from bayes_smsn.table.clocks import is_clock
from bayes_smsn.table.labels import labels_in
from bayes_smsn.table.table import TypedColumns
from em_reference.arrays import Floats, Ints
from em_reference.errors import InputError

MANY_GROUPS = 14  # more than the levels that a label's questions tell apart
_MOST_ROWS = 20_000  # of a sample, in which any real likeness shows


class Found(NamedTuple):
    name: Any = None
    doubts: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False)
class Candidate:
    """A column that may name groups, on a sample of them."""

    table: TypedColumns
    name: Any
    rows: Ints
    groups: Ints

    @classmethod
    def of(cls, table: TypedColumns, name: Any, codes: Ints) -> "Candidate":
        """`codes` are negative for a gap."""
        rows = np.flatnonzero(codes >= 0)
        rows = rows[whole_groups(codes[rows], _MOST_ROWS, np.random.default_rng(0), MANY_GROUPS)]
        return cls(table, name, rows, np.unique(codes[rows], return_inverse=True)[1])

    @property
    def stands_together(self) -> bool:
        return bool((np.diff(self.groups) != 0).sum() == self.groups.max())

    def has_traits(self) -> bool:
        """Other than those that rise or fall with it, as a band or a square of a number does."""
        others = [j for j, name in enumerate(self.table.names) if name != self.name]
        X = self.table.raw[self.rows][:, others]
        for j in find_traits(self.groups, X):
            values = commonest(self.groups, X[:, j], self.groups.max() + 1)
            steps = np.sign(np.diff(values[~np.isnan(values)]))
            if (np.diff(steps[steps != 0]) != 0).sum() > 2:
                return True
        return False

    def has_few_values(self, name: Any) -> bool:
        cells = self.table.frame[[name]].iloc[self.rows]
        return bool(labels_in(cells, name).nunique() <= 1.5 * np.bincount(self.groups).max())

    def times_of(self, name: Any, kind: Any) -> Floats | None:
        """None unless they tell a group's rows apart."""
        frame = self.table.frame[[name]].iloc[self.rows]
        try:
            with filtered("ignore", UserWarning):
                values = read_cells(frame, times.describe_time(frame, name, kind))[0]
        except InputError:
            return None
        return (
            values
            if np.isnan(values).mean() < 0.5 and times.has_few_ties(self.groups, values)
            else None
        )


def find_time(candidate: Candidate, names: Iterable[Any], kinds: dict[Any, Any]) -> Found:
    """Of several, a time that the groups share comes first, and then one with few gaps."""
    table = candidate.table
    groups = candidate.groups
    found = []
    doubted = []
    dated = {c.name for c in table.columns if c.kind == "date" and not is_clock(c.date_format)}
    for name in names:
        is_named = name in dated or tells_time(name)
        if name == candidate.name or (identifies(name) and not is_named):
            continue
        if not (is_named or candidate.has_few_values(name)):
            continue
        if (values := candidate.times_of(name, kinds.get(name))) is None:
            continue
        is_shared = times.is_shared(groups, values)
        is_ordered = times.is_in_file_order(groups, values)
        is_plain = is_named and (is_shared or is_ordered)
        is_possible = is_named or (is_shared and is_ordered)
        others = rank_scores(table, candidate.rows, (name, candidate.name))
        if is_plain or (is_possible and neighbours_are_alike(groups, values, others)):
            found.append(((is_named, is_shared, -np.isnan(values).sum()), name, values))
        elif is_possible and "age" not in words_of(name):
            doubted.append(name)
    if not found:
        doubts = (
            f"Column {one!r} may order each group's rows. If so, give --time {one} (time=)."
            for one in doubted[:1]
        )
        return Found(None, tuple(doubts))
    _, best, values = max(found, key=lambda one: one[0])
    order = np.lexsort((values, groups))
    order = order[~np.isnan(values[order])]
    rivals = [
        name for _, name, own in found if not times.is_in_file_order(groups[order], own[order])
    ]
    doubts = (
        f"The time is taken to be {best!r}, but {one!r} gives another order. To use that, give "
        f"--time {one} (time=)."
        for one in rivals[:1]
    )
    return Found(best, tuple(doubts))
