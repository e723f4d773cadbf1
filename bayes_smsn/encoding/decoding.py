"""The way back, from the latent cells under a table's gaps to the values that they stand for."""

from functools import cached_property

import numpy as np

from bayes_smsn.encoding.encoding import Encoding
from bayes_smsn.encoding.settled import SettledTable
from bayes_smsn.rules.ranges import allowed_levels
from bayes_smsn.rules.row_rules import RowRules
from bayes_smsn.table.table import Table
from em_reference.arrays import Bools, Floats, Ints

_LARGEST_LOG = 700.0  # whose exponential is still a float


class Decoder:
    """For the modelled cells that `is_gap` marks, among the columns of `SettledTable.values`. Both
    they and their latent cells, of which an unordered label has several, are taken row by row.
    """

    def __init__(
        self, encoding: Encoding, is_gap: Bools, allowed: dict[int, Bools] | None = None
    ) -> None:
        """`allowed` has the (n, levels) that are possible, for some unordered labels."""
        self._variables = encoding.by_source
        self.allowed = allowed or {}
        widths = np.bincount(encoding.sources, minlength=is_gap.shape[1])
        self.rows, self.columns = np.nonzero(is_gap & (widths > 0))
        self.is_latent: Bools = is_gap[:, encoding.sources]
        sizes = widths[self.columns]
        self._first = np.cumsum(sizes) - sizes

    def values(self, latent: Floats, rng: np.random.Generator) -> Floats:
        """(draws, latent cells) to (draws, gaps) in the columns' own units, with no rules."""
        out = np.empty((len(latent), len(self.columns)))
        for j in np.unique(self.columns).tolist():
            variable = self._variables[j]
            own = self.columns == j
            cells = self._first[own, None] + np.arange(variable.link.width)
            allowed = self.allowed[j][self.rows[own]] if j in self.allowed else None
            out[:, own] = variable.decode(latent[:, cells], rng, allowed)
        return out


class OpenGaps:
    """The gaps that a chain draws. Here a trait gets one value in each group, and the rules that
    bind draws are imposed. An order's margin is drawn, and not given out.
    """

    def __init__(self, encoding: Encoding, settled: SettledTable) -> None:
        rules = settled.rules
        row_rules = settled.row_rules
        self._settled = settled
        self.allowed = allowed_levels(rules, row_rules.X, row_rules.openings)
        self._decoder = Decoder(encoding, row_rules.free, self.allowed)
        self.is_latent = self._decoder.is_latent
        self._is_tied = np.isin(self._decoder.columns, rules.binding.members)
        self._is_shown = ~np.isin(self._decoder.columns, rules.margins)
        self.rows = self._decoder.rows[self._is_shown]
        self.columns = self._decoder.columns[self._is_shown]

    @cached_property
    def _tied(self) -> tuple[RowRules, Ints]:
        """The rows with a gap under a rule, and each such gap's among them."""
        rows, row_of = np.unique(self._decoder.rows[self._is_tied], return_inverse=True)
        return self._settled.row_rules.binding.take(rows), row_of

    def _first_of_group(self, gaps: Ints, j: int) -> Ints:
        """For some gaps of this column."""
        groups = self._settled.groups_of(j)[self._decoder.rows[gaps]]
        _, first, same = np.unique(groups, return_index=True, return_inverse=True)
        return np.asarray(gaps[first[same]])

    def _keep_pace(self, draws: Floats, j: int, pace: float) -> None:
        """In place: a group's later gaps follow from its first."""
        settled = self._settled
        times = settled.values[self._decoder.rows, settled.grouping.time]
        own = np.flatnonzero((self._decoder.columns == j) & ~np.isnan(times))
        first = self._first_of_group(own, j)
        starts = settled.rules.columns[j].nearest(draws[:, first])
        draws[:, own] = starts + pace * (times[own] - times[first])

    def values(self, latent: Floats, rng: np.random.Generator) -> Floats:
        """(draws, latent cells) to (draws, gaps). Only those under a rule are rounded."""
        out = self._decoder.values(latent, rng)
        for j in self._settled.rules.traits:
            own = np.flatnonzero(self._decoder.columns == j)
            out[:, own] = out[:, self._first_of_group(own, j)]
        for j, pace in self._settled.grouping.paces.items():
            self._keep_pace(out, j, pace)
        if self._is_tied.any():
            row_rules, rows = self._tied
            columns = self._decoder.columns[self._is_tied]
            draws = row_rules.with_values(rows, columns, out[:, self._is_tied])
            row_rules.impose(draws)
            out[:, self._is_tied] = draws[:, rows, columns]
        return out if self._is_shown.all() else out[:, self._is_shown]


class JointGaps:
    """The rows in which gaps share a rule, and the factor that the rules put on their density."""

    def __init__(self, encoding: Encoding, row_rules: RowRules) -> None:
        self.is_joint: Bools = row_rules.is_joint[:, encoding.sources]
        """(n, latent columns)."""
        self.rows = np.flatnonzero(self.is_joint.any(axis=1))
        self._rules = row_rules.binding.take(self.rows)
        is_read = np.isin(np.arange(row_rules.free.shape[1]), row_rules.rules.binding.members)
        self._gaps = Decoder(encoding, self._rules.free & is_read)

    def chances(self, latent: Floats, rng: np.random.Generator) -> Floats:
        """(draws, rows) for (draws, rows, latent columns)."""
        gaps = self._gaps
        values = gaps.values(latent[:, gaps.is_latent], rng)
        return self._rules.chances(self._rules.with_values(gaps.rows, gaps.columns, values))


def whole_rows(row_rules: RowRules, values: Floats) -> Floats:
    """(draws, rows, columns) from those rows' `OpenGaps.values`: rounded, and with the columns
    that follow from them.
    """
    rows, columns = np.nonzero(row_rules.is_drawn)
    draws = row_rules.with_values(rows, columns, values)
    row_rules.add_recodes(draws)
    return draws


def without_logs(table: Table, gap_values: Floats) -> Floats:
    """(..., gaps) with any logs undone, and rounded to values that each cell can hold."""
    columns = table.gaps[1]
    bounded = np.clip(gap_values, -_LARGEST_LOG, _LARGEST_LOG)
    values = np.exp(bounded, out=gap_values.copy(), where=table.is_logged[columns])
    for j, column in enumerate(table.columns):
        if not column.is_plain:
            values[..., columns == j] = column.nearest(values[..., columns == j])
    return np.clip(values, *table.limits.at(table.gaps), out=values)
