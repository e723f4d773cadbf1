"""A table's rows under its roles: their groups, and the gaps that need no model."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from bayes_smsn.encoding.roles import Roles
from bayes_smsn.groups.keys import Grouping
from bayes_smsn.groups.times import has_few_ties
from bayes_smsn.rules.breaches import refuse_breaches
from bayes_smsn.rules.evidence import Evidence
from bayes_smsn.rules.finding import Known, find_rules
from bayes_smsn.rules.orders import Order
from bayes_smsn.rules.row_rules import RowRules
from bayes_smsn.rules.rule_set import Rules
from bayes_smsn.rules.skips import Skip
from bayes_smsn.table.builder import TableBuilder
from bayes_smsn.table.censoring import Limits
from bayes_smsn.table.doubts import warn_of
from bayes_smsn.table.frames import Container, as_new_rows, matching_columns
from bayes_smsn.table.table import Reading, Table
from em_reference.arrays import Bools, Floats, Ints


def _settled_values(table: Table, roles: Roles, nest: Ints) -> Floats:
    """A rule may settle a trait in one row, which then settles more in the others of its group."""
    traits = [*roles.grouping.traits, *roles.grouping.paces]
    X = table.raw
    while True:
        spread = roles.grouping.spread(X[:, : len(table.columns)], nest)
        X = roles.rules.settled(spread, table.limits.is_censored)
        if np.isnan(X[:, traits]).sum() == np.isnan(spread[:, traits]).sum():
            return X


def _keys(lines: Floats) -> pd.MultiIndex:
    """One for each line, with repeats numbered."""
    hashes = pd.util.hash_pandas_object(pd.DataFrame(lines + 0.0).fillna(np.inf), index=False)
    return pd.MultiIndex.from_arrays([hashes, hashes.groupby(hashes).cumcount()])


@dataclass(frozen=True, eq=False)
class SettledTable:
    table: Table
    roles: Roles
    nest: Ints
    """(n, tiers) as `Grouping.nest`."""
    values: Floats
    """(n, the rules' columns) `table.raw`, with the gaps filled that a rule or another row of the
    group settles.
    """

    @classmethod
    def of(cls, table: Table, roles: Roles | None = None, nest: Ints | None = None) -> Self:
        """By default with plain roles, and with the groups that the table's frame names."""
        roles = roles or Roles.plain(table.columns)
        if nest is None:
            nest = roles.grouping.nest(table.frame)
        values = _settled_values(table, roles, nest)
        if roles.rules.empty_skips:
            table = replace(table, is_unasked=roles.rules.unasked(values)[:, : len(table.columns)])
        return cls(table, roles, nest, values)

    @classmethod
    def with_found_rules(
        cls, table: Table, roles: Roles, nest: Ints, orders: list[Order], skips: list[Skip]
    ) -> Self:
        """These declared rules and those that are found, in place of any that `roles` has."""
        X = roles.grouping.spread(table.raw, nest)
        refuse_breaches(table, X, orders, skips)
        staying = roles.time_and_outcome
        known = Known(staying, {*staying, *roles.predictors.values()}, orders, skips)
        rules = find_rules(X, table.columns, Evidence(nest, roles.grouping.trait_heights), known)
        return cls.of(table, replace(roles, rules=rules), nest)

    @property
    def rules(self) -> Rules:
        return self.roles.rules

    @property
    def grouping(self) -> Grouping:
        return self.roles.grouping

    @property
    def groups(self) -> Ints:
        """(n,) the innermost."""
        return self.nest[:, 0]

    @property
    def outermost(self) -> Ints:
        """(n,) the groups that are independent of each other."""
        return self.nest[:, -1]

    def groups_of(self, j: int) -> Ints:
        """(n,) those that have one value of this trait."""
        return self.nest[:, self.rules.heights.get(j, 0)]

    @cached_property
    def row_rules(self) -> RowRules:
        limits = self.table.limits
        return RowRules.of(self.rules, self.values, limits, self.nest, self.roles.drawn_apart)

    @property
    def limits(self) -> Limits:
        """Of the gaps in `values` that are censored, or that a rule limits by itself."""
        return self.row_rules.limits if self.rules.every or self.rules.traits else self.table.limits

    @property
    def is_open(self) -> Bools:
        """(n, the table's columns) the gaps that no observed cell settles."""
        return self.table.is_gap & np.isnan(self.values[:, : len(self.table.columns)])

    def filled(self, gap_values: Floats) -> Floats:
        """`table.raw` with these values in its gaps, except where a drawn gate skips them."""
        raw = self.table.raw
        X = raw.copy()
        X[self.table.gaps] = gap_values
        for skip in self.rules.declared_skips:
            own = list(skip.follow_ups)
            X[:, own] = np.where(skip.is_asked(X)[:, None], X[:, own], raw[:, own])
        return X

    def take(self, rows: Ints) -> Self:
        """These rows alone, to be modelled and not written."""
        return self.of(self.table.take(rows), self.roles, self.nest[rows])

    def with_reading(self, reading: Reading, nest: Ints) -> Self:
        """Rows that no frame holds, likewise."""
        frame = pd.DataFrame(index=range(len(nest)))
        table = replace(self.table, frame=frame, reading=reading, is_unasked=None)
        return self.of(table, self.roles, nest)

    def hiding(self, hidden: Bools) -> Self:
        """With these cells as further gaps. Any rules are sought again without them."""
        table = self.table.hiding(hidden)
        if not self.rules.by_kind:
            return self.of(table, nest=self.nest)
        orders = self.rules.declared_orders
        skips = self.rules.declared_skips
        return self.with_found_rules(table, self.roles, self.nest, orders, skips)

    @property
    def needed(self) -> list[Any]:
        """The columns that new rows must have."""
        names = [column.name for column in (*self.table.columns, *self.table.covariates)]
        return [*names, *self.grouping.names]

    def needed_of(self, frame: pd.DataFrame, kind: Container = "pandas") -> list[Any]:
        """Those, less a group or a time that was only detected and that the frame lacks."""
        grouping = self.grouping
        if kind in ("array", "vector"):
            return self.needed
        time = None if grouping.time is None else self.table.names[grouping.time]
        by_role = {"group": grouping.names, "outer": grouping.outer, "time": [time]}
        optional = [name for role in grouping.detected for name in by_role[role]]
        return [name for name in self.needed if name in frame.columns or name not in optional]

    def like(self, data: Any) -> Self:
        """New rows with the same modelled columns: by name, or by position in an array. Their
        classes are never read, or a test of the classifier would be given its answers.
        """
        fitted = self.table
        frame, kind = as_new_rows(data, fitted.frame, fitted.names)
        needed = self.needed_of(frame, kind)
        renamed = {name: name for name in self.needed}
        renamed |= zip(needed, matching_columns(frame, kind, fitted.frame, needed), strict=True)
        lacked = [name for name in self.needed if name not in needed]
        warn_of(
            [f"The new rows lack {one!r}, so their gaps are less certain." for one in lacked], 5
        )

        builder = TableBuilder(frame, kind, fitted.censoring.for_new_rows(renamed), data)
        for j, column in enumerate(fitted.columns):
            builder.add(replace(column, name=renamed[column.name]), j == self.grouping.time)
        table = builder.build(replace(one, name=renamed[one.name]) for one in fitted.covariates)
        outer = tuple(renamed[name] for name in self.grouping.outer)
        grouping = replace(self.grouping, group=renamed.get(self.grouping.group), outer=outer)
        nest = grouping.nest(frame)
        X = grouping.spread(table.raw, nest)
        refuse_breaches(table, X, self.rules.declared_orders, self.rules.declared_skips)
        return self.of(table, replace(self.roles, grouping=grouping), nest)

    def without_rows(self) -> Self:
        """All that `like` needs."""
        return self.like(self.table.frame.iloc[:0])

    def with_context(self, fitted: Self) -> Self:
        """These new rows, and then the `fitted` rows of their groups, which tell those groups'
        levels and traits. A fitted row is left out if a new one stands for it: by holding the same
        values, or by having its group and its time in a table without ties.
        """
        grouping = fitted.grouping
        if not grouping:
            return self
        known = self.outermost[self.outermost < grouping.n_known[-1]]
        rows = np.flatnonzero(np.isin(fitted.outermost, known))
        # A fitted row with no identifier belongs to no new row's group.
        is_unnamed = fitted.nest >= grouping.n_known
        nest = fitted.nest + is_unnamed * (self.nest.max(axis=0, initial=0) + 1)
        old = np.column_stack([nest[rows, 0], fitted.table.raw[rows]])
        new = np.column_stack([self.groups, self.table.raw])
        is_replaced = _keys(old).isin(_keys(new))
        if grouping.time is not None:
            occasion = [0, 1 + grouping.time]
            times = old[:, occasion[1]]
            if has_few_ties(fitted.groups[rows], times):
                is_same_occasion = _keys(old[:, occasion]).isin(_keys(new[:, occasion]))
                is_replaced |= is_same_occasion & ~np.isnan(times)
        rows = rows[~is_replaced]
        if not len(rows):
            return self
        context = fitted.table.reading.take(rows)
        reading = Reading(
            np.vstack([self.table.raw, context.raw]),
            np.vstack([self.table.is_gap, np.zeros(context.raw.shape, bool)]),
            Limits(*map(np.vstack, zip(self.table.limits, context.limits, strict=True))),
        )
        return self.with_reading(reading, np.vstack([self.nest, nest[rows]]))
