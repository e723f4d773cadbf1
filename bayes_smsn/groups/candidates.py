"""A column that may name groups, with what the table shows of it. No row's place is evidence."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from bayes_smsn.files.origin import filtered
from bayes_smsn.groups import likeness, times
from bayes_smsn.groups.keys import commonest, whole_groups
from bayes_smsn.groups.traits import find_traits
from bayes_smsn.table.cells import read_cells
from bayes_smsn.table.labels import labels_in
from bayes_smsn.table.names import says_id
from bayes_smsn.table.table import TypedColumns
from em_reference.arrays import Floats, Ints
from em_reference.errors import InputError

MANY_GROUPS = 14  # more than the levels that a label's questions tell apart
CLEAR = 2  # the weight of one clear sign of a group, or of two faint ones
FEWEST_GROUPS = 5  # fewer are the levels of a label
_MOST_UNEVEN = 3  # times the mean size
_MOST_ROWS = 20_000  # of a sample, in which any real likeness shows


class Found(NamedTuple):
    name: Any = None
    doubts: tuple[str, ...] = ()


def codes_in(frame: pd.DataFrame, name: Any) -> Ints | None:
    """Of whole numbers, in their order, or of labels. A gap is -1."""
    column = frame[name]
    if column.dtype.kind in "mMc" or (
        column.dtype.kind == "f" and (column.dropna().to_numpy(float) % 1 != 0).any()
    ):
        return None
    is_number = column.dtype.kind in "fiu"
    cells = column if is_number else labels_in(frame, name).to_numpy()
    return np.asarray(pd.factorize(cells, sort=is_number)[0])


def repeats(codes: Ints, fewest: int = FEWEST_GROUPS) -> bool:
    """Whether there are so many groups, and a good share of the rows has another in its own."""
    sizes = np.bincount(codes[codes >= 0])
    return bool(len(sizes) >= fewest and sizes[sizes > 1].sum() >= len(codes) / 4)


@dataclass(frozen=True, eq=False)
class Candidate:
    """On a sample of its groups."""

    table: TypedColumns
    names: tuple[Any, ...]
    """Its column, and then any within which the labels restart."""
    rows: Ints
    groups: Ints
    n_groups: int
    """In the whole table."""

    @classmethod
    def of(cls, table: TypedColumns, names: tuple[Any, ...], codes: Ints) -> Self:
        """`codes` are negative for a gap."""
        rows = np.flatnonzero(codes >= 0)
        rows = rows[whole_groups(codes[rows], _MOST_ROWS, np.random.default_rng(0), MANY_GROUPS)]
        groups = np.unique(codes[rows], return_inverse=True)[1]
        return cls(table, names, rows, groups, int(codes.max() + 1))

    @property
    def name(self) -> Any:
        return self.names[0]

    @property
    def option(self) -> str:
        """As --group takes it."""
        return "/".join(map(str, self.names[::-1]))

    @property
    def is_number(self) -> bool:
        return len(self.names) == 1 and self.table.frame[self.name].dtype.kind in "fiu"

    @cached_property
    def is_coded(self) -> bool:
        """Whether it holds labels, or numbers that count its groups."""
        if not self.is_number or says_id(self.name):
            return True
        distinct = np.unique(self.table.frame[self.name].dropna().to_numpy(float))
        is_first = distinct[0] >= 0 and distinct[0] % 100 <= 1  # as 1 and 1001 are
        return bool(is_first and np.ptp(distinct) < 1.25 * len(distinct))

    @property
    def is_even(self) -> bool:
        """Whether no group is far larger than the usual, as a count's commonest value is."""
        sizes = np.bincount(self.groups)
        return bool(sizes.max() <= _MOST_UNEVEN * sizes.mean())

    def scores(self, *without: Any) -> Floats:
        return likeness.rank_scores(self.table, self.rows, (*self.names, *without))

    @cached_property
    def acts_as_a_quantity(self) -> bool:
        """As years of school do."""
        if not self.is_number or says_id(self.name):
            return False
        scores = self.scores()
        return bool(scores.size) and likeness.is_quantity(self.groups, scores)

    @cached_property
    def is_alike(self) -> bool:
        """Whether its groups predict another column."""
        return likeness.are_alike(self.groups, likeness.with_residuals(self.scores()))

    @cached_property
    def beats_a_trend(self) -> bool:
        """Whether they predict better than its numbers do as a measurement."""
        if not self.is_number:
            return self.is_alike
        lines = likeness.smooth_in_codes(self.groups.max() + 1)
        return likeness.are_alike(self.groups, likeness.with_residuals(self.scores()), lines)

    @cached_property
    def traits(self) -> list[Any]:
        """Other than a second name for it, and those that rise or fall with a number, as a band
        or a square does.
        """
        table = self.table
        count = self.groups.max() + 1
        X = table.raw[self.rows]
        found = []
        for j in find_traits(self.groups, X):
            values = commonest(self.groups, X[:, j], count)
            values = values[~np.isnan(values)]
            steps = np.sign(np.diff(values))
            is_monotone = self.is_number and (np.diff(steps[steps != 0]) != 0).sum() <= 2
            is_alias = len(np.unique(values)) == len(values) > np.ptp(values) and not any(
                values % 1
            )
            if not (is_monotone or is_alias or table.names[j] in self.names):
                found.append(table.names[j])
        return found

    def tells_rows_apart(self, values: Floats) -> bool:
        """For the values of its own rows."""
        n_seen = int((~np.isnan(values)).sum())
        if 2 * n_seen < len(values) or 2 * len(pd.unique(values)) * self.n_groups < n_seen:
            return False
        return times.has_few_ties(self.groups, values)

    def times_of(self, name: Any, kind: Any) -> Floats | None:
        """None if the column cannot be ordered."""
        frame = self.table.frame[[name]].iloc[self.rows]
        try:
            with filtered("ignore", UserWarning):
                return read_cells(frame, times.describe_time(frame, name, kind))[0]
        except InputError:
            return None

    def values_of(self, name: Any) -> Floats:
        """Any numbers that stand for the column's cells."""
        table = self.table
        if name in table.names:
            return table.raw[self.rows, table.names.index(name)]
        cells = table.frame[name].iloc[self.rows]
        try:
            codes = pd.factorize(cells)[0]
        except TypeError:  # lists and the like
            codes = np.full(len(cells), -1)
        return np.where(codes < 0, np.nan, codes)
