"""From the latent cells that lie under a table's gaps to the values that they stand for."""

from functools import cached_property

import numpy as np

from bayes_smsn.encoding.links.coding import Coding
from bayes_smsn.rules.ranges import allowed_levels
from bayes_smsn.rules.row_rules import RowRules
from bayes_smsn.table.table import Table
from em_reference.arrays import Bools, Floats, Ints


class GapCells:
    """For the cells that `is_gap` (n, columns) marks. Both they and their latent cells, of which
    an unordered label has several, are taken row by row.
    """

    def __init__(self, coding: Coding, is_gap: Bools) -> None:
        self._coding, widths = coding, [link.width for link in coding.links]
        self._rows, self._places = self.rows, self.columns = np.nonzero(is_gap)
        self.is_latent: Bools = np.repeat(is_gap, widths, axis=1)
        sizes = np.take(widths, self.columns)
        self._first = np.cumsum(sizes) - sizes
        self.allowed: dict[int, Bools] = {}
        """The (n, levels) that are possible, for some unordered labels."""

    def values(self, latent: Floats, rng: np.random.Generator) -> Floats:
        """(draws, latent cells) to (draws, gaps) in the columns' own units."""
        out = np.empty((len(latent), len(self._places)))
        for j in np.unique(self._places).tolist():
            own = self._places == j
            places = self._first[own, None] + np.arange(self._coding.links[j].width)
            allowed = self.allowed[j][self._rows[own]] if j in self.allowed else None
            out[:, own] = self._coding.values(j, latent[:, places], rng, allowed)
        return out


class RuledGaps(GapCells):
    """Of an imputer's table. A trait gets one value in each group, and the cells under a rule
    are rounded, or computed from the others. An order's margin is drawn, and not given out.
    """

    def __init__(self, coding: Coding, table: Table) -> None:
        assert table.relations
        self._table, relations, rules = table, table.relations, table.rules
        super().__init__(coding, rules.free[:, relations.modelled])
        self.allowed = allowed_levels(relations, rules.X, rules.openings)
        self._columns = np.take(relations.modelled, self._places)
        self._is_shown = ~np.isin(self._columns, relations.differences)
        self.rows, self.columns = self._rows[self._is_shown], self._places[self._is_shown]
        self._is_tied = np.isin(self._columns, relations.binding.members)

    @cached_property
    def _tied(self) -> tuple[RowRules, Ints]:
        """The rows with a gap under a rule, and each such gap's among them."""
        rows, row_of = np.unique(self._rows[self._is_tied], return_inverse=True)
        return self._table.rules.binding.take(rows), row_of

    def values(self, latent: Floats, rng: np.random.Generator) -> Floats:
        out = super().values(latent, rng)
        for j in self._table.trait_places:
            own = np.flatnonzero(self._places == j)
            groups = self._table.groups[self._rows[own]]
            _, first, same = np.unique(groups, return_index=True, return_inverse=True)
            out[:, own] = out[:, own[first[same]]]
        if self._is_tied.any():
            (rules, rows), columns = self._tied, self._columns[self._is_tied]
            draws = rules.with_values(rows, columns, out[:, self._is_tied])
            rules.impose(draws)
            out[:, self._is_tied] = draws[:, rows, columns]
        return out if self._is_shown.all() else out[:, self._is_shown]


class JointGaps:
    """The rows in which gaps share a rule, and the factor that the rules put on their density."""

    def __init__(self, coding: Coding, rules: RowRules) -> None:
        relations = rules.relations
        self.is_joint: Bools = GapCells(coding, rules.is_joint[:, relations.modelled]).is_latent
        """(n, latent columns)."""
        self.rows = np.flatnonzero(self.is_joint.any(axis=1))
        self._rules = rules.binding.take(self.rows)
        is_read = np.isin(relations.modelled, relations.binding.members)
        self._gaps = GapCells(coding, self._rules.free[:, relations.modelled] & is_read)
        self._columns = np.take(relations.modelled, self._gaps.columns)

    def chances(self, latent: Floats, rng: np.random.Generator) -> Floats:
        """(draws, rows) for (draws, rows, latent columns)."""
        values = self._gaps.values(latent[:, self._gaps.is_latent], rng)
        return self._rules.chances(self._rules.with_values(self._gaps.rows, self._columns, values))
