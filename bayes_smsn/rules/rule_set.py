"""All of a table's rules, and the gaps that they settle before a fit."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self, TypeVar, cast

import numpy as np

from bayes_smsn.rules import one_hot
from bayes_smsn.rules.equations import Equations
from bayes_smsn.rules.orders import Order
from bayes_smsn.rules.recodes import Recode
from bayes_smsn.rules.rule import Cellwise, Rule
from bayes_smsn.rules.skips import Skip
from bayes_smsn.table.column import Column
from em_reference.arrays import Bools, Floats

OneKind = TypeVar("OneKind", bound=Rule)


@dataclass(frozen=True, eq=False)
class Rules:
    columns: list[Column]
    """The table's, then a nominal column for each one-hot set, and then the `margins`."""
    modelled: list[int]
    """The columns that the model sees. The others follow from these."""
    by_kind: dict[type[Rule], list[Any]] = field(default_factory=dict)
    one_hot_sets: list[list[int]] = field(default_factory=list)
    traits: tuple[int, ...] = ()
    """The columns that have one value for a group. A row's other cells give way to them."""
    anchors: tuple[int, ...] = ()
    """The columns that are drawn, wherever another can be computed from them."""
    heights: dict[int, int] = field(default_factory=dict)
    """The tier of each trait that belongs to an outer group."""

    @classmethod
    def none(cls, columns: list[Column], heights: Mapping[int, int] | None = None) -> Self:
        """With the traits that `heights` gives a tier."""
        return cls(columns, list(range(len(columns)))).with_traits(heights or {})

    def with_traits(self, heights: Mapping[int, int]) -> Self:
        """With these further ones. A height below zero makes none."""
        traits = (*self.traits, *(j for j, height in heights.items() if height >= 0))
        outer = {j: height for j, height in heights.items() if height > 0}
        return replace(self, traits=traits, heights=self.heights | outer)

    @cached_property
    def trait_heights(self) -> dict[int, int]:
        """The tier of every trait."""
        return {j: self.heights.get(j, 0) for j in self.traits}

    def lowest(self, members: Iterable[int]) -> int:
        """The least height among these columns, which is -1 for one that is no trait."""
        return min(self.trait_heights.get(j, -1) for j in members)

    def of(self, kind: type[OneKind]) -> list[OneKind]:
        return cast(list[OneKind], self.by_kind.get(kind, []))

    def with_rules(self, kind: type[OneKind], rules: list[OneKind]) -> Self:
        """In place of those of that kind."""
        return replace(self, by_kind=self.by_kind | {kind: rules})

    @cached_property
    def _kinds(self) -> list[type[Rule]]:
        """In the order in which their rules are met."""
        return sorted(self.by_kind, key=lambda kind: kind.computes_a_column)

    @cached_property
    def every(self) -> list[Rule]:
        return [rule for kind in self._kinds for rule in self.of(kind)]

    @cached_property
    def breakable(self) -> list[Rule]:
        """Those that a row's values can break."""
        return [rule for rule in self.every if rule.limits_values]

    @property
    def members(self) -> list[int]:
        """The columns in any rule."""
        return sorted({int(j) for rule in self.every for j in rule.members})

    @property
    def margins(self) -> list[int]:
        """The columns that hold an order's margin. They serve the model, and are never shown."""
        return [order.difference for order in self.of(Order) if order.difference is not None]

    @property
    def own_columns(self) -> list[Column]:
        return self.columns[: len(self.columns) - len(self.one_hot_sets) - len(self.margins)]

    @property
    def empty_skips(self) -> list[Skip]:
        return [skip for skip in self.of(Skip) if not skip.holds_zero]

    @property
    def declared_orders(self) -> list[Order]:
        """As they were given, in the table's own columns, as are `declared_skips`."""
        declared = (order for order in self.of(Order) if order.is_declared)
        return [replace(order, difference=None, is_ratio=False) for order in declared]

    @property
    def declared_skips(self) -> list[Skip]:
        n_own = len(self.own_columns)
        return [
            replace(skip, follow_ups=tuple(j for j in skip.follow_ups if j < n_own))
            for skip in self.empty_skips
        ]

    def asked_by(self, j: int) -> tuple[bool, ...]:
        """Two columns that agree in this are empty in the same rows."""
        return tuple(j in skip.follow_ups for skip in self.empty_skips)

    @cached_property
    def binding(self) -> Self:
        """Without the recodes that only compute a column, and so bind no draw."""
        recodes = [one for one in self.of(Recode) if one.scatters(self.columns[one.source])]
        while True:
            fewer = self.with_rules(Recode, recodes)
            members = fewer.members
            more = [one for one in self.of(Recode) if one in recodes or one.target in members]
            if len(more) == len(recodes):
                return fewer
            recodes = more

    @property
    def tied_names(self) -> list[Any]:
        """Of the columns whose rules a further rounding could break."""
        fragile = (rule for rule in self.every if rule.minds_rounding)
        return [self.columns[j].name for rule in fragile for j in rule.members]

    @property
    def linear_powers(self) -> dict[int, float]:
        """For each column in an equation, the power under which that is linear."""
        return {
            int(j): 0.0 if system.logged else 1.0
            for system in self.of(Equations)[::-1]
            for j in system.members
        }

    def widened(self, cells: Any, fill: Any) -> Any:
        """(n, all columns) from an array for the table's own."""
        more = len(self.columns) - cells.shape[1]
        return np.pad(cells, ((0, 0), (0, more)), constant_values=fill) if more else cells

    def skipped(self, X: Floats, or_perhaps: bool = False) -> Bools:
        """The cells of (..., columns) whose question was not put, and the margins that need one."""
        out = np.zeros(X.shape, bool)
        for skip in self.empty_skips:
            rows = ~skip.is_asked(X) if or_perhaps else skip.is_skipped(X)
            out[..., skip.follow_ups] |= rows[..., None]
        for order in self.of(Order):
            if order.difference is not None:
                out[..., order.difference] = out[..., order.members].any(axis=-1)
        return out

    def unasked(self, X: Floats, or_perhaps: bool = False) -> Bools:
        """Those that are empty, in settled rows."""
        return self.skipped(X, or_perhaps) & np.isnan(X)

    def with_one_hot_levels(self, X: Floats) -> Floats:
        """A copy with all the columns, and each one-hot set's level where that is sure."""
        X = self.widened(X, np.nan).copy()
        for j, flags in enumerate(self.one_hot_sets, len(self.own_columns)):
            X[:, j] = one_hot.chosen(X[:, flags], len(self.columns[j].levels))
        return X

    def settled(self, X: Floats, is_censored: Bools | None = None) -> Floats:
        """With the further columns added, and every gap filled that a rule settles."""
        if not self.every:
            return X
        if is_censored is None:
            is_censored = np.zeros(X.shape, bool)
        is_censored = self.widened(is_censored, False)
        X = self.with_one_hot_levels(X)
        while True:
            n_unknown = np.isnan(X).sum()
            for kind in filter(self.of, reversed(self._kinds)):
                cells = Cellwise(self.unasked(X, or_perhaps=True), is_censored, self.columns)
                for rule in self.of(kind):
                    rule.deduce(X, cells)
            if np.isnan(X).sum() == n_unknown:
                return X
