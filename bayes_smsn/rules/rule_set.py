"""All of a table's rules, and the gaps that they settle before a fit."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from bayes_smsn.rules import one_hot
from bayes_smsn.rules.equations import Equations
from bayes_smsn.rules.orders import Order
from bayes_smsn.rules.recodes import Recode
from bayes_smsn.rules.skips import Skip
from bayes_smsn.table.column import Column
from em_reference.arrays import Bools, Floats

Rule = Equations | Order | Skip | Recode


@dataclass(frozen=True, eq=False)
class Relations:
    columns: list[Column]
    """The table's, then a nominal column for each one-hot group, and then the `differences`."""
    groups: list[list[int]]
    recodes: list[Recode]
    equations: list[Equations]
    modelled: list[int]
    """The columns that the mixture sees. The others follow from these."""
    traits: tuple[int, ...] = ()
    """The columns that have one value for a group. A row's other cells give way to them."""
    orders: list[Order] = field(default_factory=list)
    skips: list[Skip] = field(default_factory=list)
    anchors: tuple[int, ...] = ()
    """The columns that are drawn, wherever another can be computed from them."""

    @property
    def differences(self) -> list[int]:
        """The columns that hold an order's margin. They serve the model, and are never shown."""
        return [order.difference for order in self.orders if order.difference is not None]

    @property
    def own_columns(self) -> list[Column]:
        return self.columns[: len(self.columns) - len(self.groups) - len(self.differences)]

    @property
    def empty_skips(self) -> list[Skip]:
        return [skip for skip in self.skips if not skip.holds_zero]

    @property
    def declared(self) -> tuple[list[Order], list[Skip]]:
        """As they were given, in the table's own columns."""
        p = len(self.own_columns)
        return (
            [
                replace(one, difference=None, is_ratio=False)
                for one in self.orders
                if one.is_declared
            ],
            [
                replace(one, follow_ups=tuple(j for j in one.follow_ups if j < p))
                for one in self.empty_skips
            ],
        )

    @cached_property
    def rules(self) -> list[Rule]:
        """Those that a row's values can break."""
        zeros = [skip for skip in self.skips if skip.holds_zero]
        return [*self.equations, *self.orders, *zeros, *self.recodes]

    @cached_property
    def binding(self) -> Self:
        """Without the recodes that only compute a column, and so bind no draw."""
        recodes = [one for one in self.recodes if one.scatters(self.columns[one.source])]
        while True:
            members = (fewer := replace(self, recodes=recodes)).members
            more = [one for one in self.recodes if one in recodes or one.target in members]
            if len(more) == len(recodes):
                return fewer
            recodes = more

    @property
    def members(self) -> list[int]:
        """The columns in any rule."""
        return sorted({int(j) for rule in self.rules + self.skips for j in rule.members})

    @property
    def tied(self) -> list[Any]:
        """The names of the columns whose rules a further rounding could break."""
        return [self.columns[j].name for one in self.equations + self.orders for j in one.members]

    @property
    def linear_powers(self) -> dict[int, float]:
        """By place among the modelled columns, the power under which its equation is linear."""
        return {
            self.modelled.index(j): 0.0 if system.logged else 1.0
            for system in self.equations[::-1]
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
        for order in self.orders:
            if order.difference is not None:
                out[..., order.difference] = out[..., order.members].any(axis=-1)
        return out

    def unasked(self, X: Floats, or_perhaps: bool = False) -> Bools:
        """Those that are empty, in settled rows."""
        return self.skipped(X, or_perhaps) & np.isnan(X)

    def with_groups(self, X: Floats) -> Floats:
        """A copy with all the columns, and each one-hot group's level where that is sure."""
        X = self.widened(X, np.nan).copy()
        for j, group in enumerate(self.groups, len(self.own_columns)):
            X[:, j] = one_hot.chosen(X[:, group], len(self.columns[j].levels))
        return X

    def settled(self, X: Floats, is_censored: Bools | None = None) -> Floats:
        """A copy with the further columns added, and every gap filled that a rule settles."""
        X, unknown = self.with_groups(X), -1
        is_censored = self.widened(X[:, :0] > 0 if is_censored is None else is_censored, False)
        while unknown != (unknown := np.isnan(X).sum()):
            for skip in self.skips:
                skip.deduce(X, is_censored)
            absent = self.unasked(X, or_perhaps=True)
            for recode in self.recodes:
                recode.deduce(X, absent)
            for order in self.orders:
                if (j := order.difference) is not None:
                    np.copyto(
                        X[:, j],
                        self.columns[j].nearest(order.modelled_margin(X)),
                        where=np.isnan(X[:, j]),
                    )
            for system in self.equations:
                system.deduce(X, absent, self.columns)
        return X
