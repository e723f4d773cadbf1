"""The user's table, beside the checked numbers that stand for its modelled columns."""

from collections.abc import Collection
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from bayes_smsn.encoding.formula_columns import Analysis
from bayes_smsn.files.origin import Origin
from bayes_smsn.groups.keys import Grouping, spread_traits
from bayes_smsn.rules.breaches import refuse_breaches
from bayes_smsn.rules.finding import Known, find_relations
from bayes_smsn.rules.orders import Order
from bayes_smsn.rules.row_rules import RowRules
from bayes_smsn.rules.rule_set import Relations
from bayes_smsn.rules.skips import Skip
from bayes_smsn.table.cells import read_cells, read_limits
from bayes_smsn.table.censoring import Censoring, Limits, describe_limits
from bayes_smsn.table.column import Column
from bayes_smsn.table.covariates import covariate_matrix, terms_of
from bayes_smsn.table.doubts import find_doubts, warn_of
from bayes_smsn.table.frames import Container, as_new_rows, matching_columns
from bayes_smsn.table.known import HOLDS_CLASSES, KnownClasses
from bayes_smsn.table.labels import doubts_of_labels
from bayes_smsn.table.measurements import narrowed
from bayes_smsn.table.spellings import find_respellings
from em_reference.arrays import Bools, Floats, Ints
from em_reference.errors import InputError
from em_reference.kernels.row_weights import all_unknown

_LARGEST_LOG = 700.0


class Reading(NamedTuple):
    """(n, p) what the cells of the modelled columns hold."""

    raw: Floats
    is_gap: Bools
    limits: Limits
    groups: Ints | None = None
    """(n,) as `Grouping.codes`."""


@dataclass(frozen=True, eq=False)
class Table:
    frame: pd.DataFrame
    kind: Container
    columns: list[Column]
    """Those that are modelled, and whose gaps are filled."""
    left_out: dict[Any, str]
    polars: Any = None
    """The original, if `kind` is "polars": pandas cannot hold all its types."""
    censoring: Censoring = field(default_factory=Censoring)
    covariates: list[Column] = field(default_factory=list)
    relations: Relations | None = None
    """The rules that filled rows must keep, if any were looked for."""
    grouping: Grouping | None = None
    analysis: Analysis | None = None
    known: KnownClasses | None = None

    @cached_property
    def reading(self) -> Reading:
        cells = list(map(self._read, range(len(self.columns))))
        raw, is_gap = map(np.column_stack, zip(*cells, strict=True))
        self._check_loggable(raw, "value")
        limits = Limits.stacked([read_limits(self.frame, c, self.censoring) for c in self.columns])
        self._check_loggable(limits.upper, "upper limit")
        groups = self.grouping.codes(self.frame) if self.grouping else None
        return Reading(raw, is_gap, limits, groups)

    def _read(self, j: int) -> tuple[Floats, Bools]:
        column = self.columns[j]
        if self.grouping and j == self.grouping.time:
            if column.name not in self.frame.columns:  # of new rows, if it was only detected
                return np.full(len(self.frame), np.nan), np.zeros(len(self.frame), bool)
            column = column if column.is_labelled else replace(column, levels=())  # later times
        return read_cells(self.frame, column)

    def _check_loggable(self, values: Floats, what: str) -> None:
        for row, j in np.argwhere((values <= 0) & self.is_logged)[:1]:
            place = Origin.of(self.frame).place(self.frame.index[row])
            raise InputError(
                f"Column {self.names[j]!r} cannot be logged: {place} has the "
                f"non-positive {what} {values[row, j]:.3g}. Leave it out of log: zeros are then "
                "modelled as they are. If they stand for values below a detection limit, write "
                "them as <LIMIT."
            )

    @property
    def raw(self) -> Floats:
        """(n, p) in the columns' own units, with NaN for a gap and for a level that the model has
        not seen. A label stands as its position.
        """
        return self.reading.raw

    @cached_property
    def is_gap(self) -> Bools:
        """Which cells are to be filled: the censored ones too, but no question that was not put."""
        if not (self.relations and self.relations.empty_skips):
            return self.reading.is_gap
        return self.reading.is_gap & ~self.relations.unasked(self.settled)[:, : len(self.columns)]

    @property
    def limits(self) -> Limits:
        """(n, p) of the censored cells, in the columns' own units."""
        return self.reading.limits

    @property
    def groups(self) -> Ints:
        """(n,) of a table with a `grouping`."""
        assert self.reading.groups is not None
        return self.reading.groups

    @cached_property
    def values(self) -> Floats:
        """(n, p) `raw` after any logs."""
        if not self.is_logged.any():
            return self.raw
        return np.log(self.raw, out=self.raw.copy(), where=self.is_logged)

    @cached_property
    def settled(self) -> Floats:
        """`raw` with the gaps filled that a rule or another row of the group settles, and with the
        rules' further columns.
        """
        X, p = self.raw, len(self.columns)
        while True:
            before = X = spread_traits(X[:, :p], self.groups, self._traits) if self._traits else X
            X = self.relations.settled(X, self.limits.is_censored) if self.relations else X
            if (
                not self._traits
                or np.isnan(X[:, self._traits]).sum() == np.isnan(before[:, self._traits]).sum()
            ):
                return X

    @property
    def _traits(self) -> tuple[int, ...]:
        return self.grouping.traits if self.grouping else ()

    @property
    def _in_analysis(self) -> set[int]:
        names = self.analysis.formula.predictors if self.analysis else []
        return {j for j, title in enumerate(self.titles) if title in names}

    @cached_property
    def rules(self) -> RowRules:
        assert self.relations
        apart = {*self.relations.traits, *self._in_analysis}
        apart |= {self.grouping.time} if self.grouping and self.grouping.time is not None else set()
        apart |= {self.analysis.outcome} if self.analysis and self.analysis.has_own_law else set()
        return RowRules.of(self.relations, self.settled, self.limits, self.reading.groups, apart)

    @cached_property
    def for_model(self) -> tuple[list[Column], Floats, Limits]:
        """The columns that the model sees, with their values and limits. The rest follow."""
        if not (relations := self.relations):
            return self.columns, self.raw, self.limits
        columns = [relations.columns[j] for j in relations.modelled]
        limits = self.rules.limits.of_columns(relations.modelled)
        return columns, self.settled[:, relations.modelled], limits

    def _places(self, columns: Collection[int | None]) -> list[int]:
        modelled = self.relations.modelled if self.relations else range(len(self.columns))
        return [place for place, j in enumerate(modelled) if j in columns]

    @property
    def trait_places(self) -> list[int]:
        """Among the columns that the model sees, as is `time_place`."""
        return self._places(self.relations.traits if self.relations else self._traits)

    @property
    def time_place(self) -> int | None:
        return next(iter(self._places([self.grouping.time] if self.grouping else [])), None)

    @property
    def outcome_place(self) -> int | None:
        return next(iter(self._places([self.analysis.outcome] if self.analysis else [])), None)

    @cached_property
    def gaps(self) -> tuple[Ints, Ints]:
        """The row and column of each gap, row by row."""
        rows, columns = np.nonzero(self.is_gap)
        return rows, columns

    @cached_property
    def covariate_values(self) -> Floats:
        return covariate_matrix(self.frame, self.covariates)

    @property
    def known_codes(self) -> Ints:
        """(n,) each row's class, or `UNKNOWN`."""
        return self.known.codes if self.known else all_unknown(len(self.frame))

    @property
    def terms(self) -> list[str]:
        return terms_of(self.covariates)

    @cached_property
    def doubts(self) -> list[str]:
        columns = [*self.columns, *self.covariates]
        return [
            *find_doubts(self.raw, self.columns, self.limits.is_censored),
            *find_respellings(columns),
            *doubts_of_labels(self.frame, columns),
            *(self.known.doubts if self.known else []),
        ]

    @property
    def names(self) -> list[Any]:
        return [column.name for column in self.columns]

    @property
    def titles(self) -> list[str]:
        """The names as text."""
        return list(map(str, self.names))

    @property
    def needed(self) -> list[Any]:
        """The columns that new rows must have."""
        names = [column.name for column in (*self.columns, *self.covariates)]
        return names + (
            [self.grouping.group] if self.grouping and self.grouping.group is not None else []
        )

    def needed_of(self, frame: pd.DataFrame, kind: Container = "pandas") -> list[Any]:
        """Those, less a group or a time that was only detected and that the frame lacks."""
        if not self.grouping or kind in ("array", "vector"):
            return self.needed
        time = None if self.grouping.time is None else self.names[self.grouping.time]
        optional = [
            {"group": self.grouping.group, "time": time}[role] for role in self.grouping.detected
        ]
        return [name for name in self.needed if name in frame.columns or name not in optional]

    @property
    def is_plain(self) -> bool:
        return all(column.is_plain for column in self.columns)

    @property
    def has_levels(self) -> Bools:
        return np.array([bool(column.levels) for column in self.columns])

    @property
    def nominal(self) -> list[int]:
        """The positions of the columns whose levels have no order."""
        return [j for j, column in enumerate(self.columns) if column.kind == "nominal"]

    @cached_property
    def is_labelled(self) -> Bools:
        return np.array([column.is_labelled for column in self.columns])

    @cached_property
    def is_logged(self) -> Bools:
        return np.array([column.is_logged for column in self.columns])

    @property
    def ignored_variables(self) -> list[Any]:
        """The left-out columns that an analysis might use: all but the names of rows."""
        return [
            name
            for name, why in self.left_out.items()
            if why not in ("an identifier", "a row counter", "a serial number", HOLDS_CLASSES)
            and (
                pd.api.types.is_float_dtype(self.frame[name])
                or self.frame[name].astype(str).duplicated().any()
            )
        ]

    def original_units(self, gap_values: Floats) -> Floats:
        """(..., gaps) with the logs undone, and rounded to values that each cell can hold."""
        bounded = np.clip(gap_values, -_LARGEST_LOG, _LARGEST_LOG)
        values = np.exp(bounded, out=gap_values.copy(), where=self.is_logged[self.gaps[1]])
        for j, column in enumerate(self.columns):
            if not column.is_plain:
                values[..., self.gaps[1] == j] = column.nearest(values[..., self.gaps[1] == j])
        if self._traits:  # a value from another row of the group stays, whatever the bounds
            known = spread_traits(self.raw, self.groups, self._traits)[self.gaps]
            values = np.where(np.isnan(known), values, known)
        return np.clip(values, *self.limits.at(self.gaps), out=values)

    def filled(self, gap_values: Floats) -> Floats:
        """`raw` with these modelled values in its gaps, except where a drawn gate skips them."""
        X = self.raw.copy()
        X[self.gaps] = self.original_units(gap_values)
        for skip in self.relations.declared[1] if self.relations else ():
            own = list(skip.follow_ups)
            X[:, own] = np.where(skip.is_asked(X)[:, None], X[:, own], self.raw[:, own])
        return X

    def by_row(self, values: Any, **labels: Any) -> Any:
        """`values` (n,) or (n, k), with the table's index if it came as a pandas frame."""
        if self.kind != "pandas":
            return values
        return (pd.Series if values.ndim == 1 else pd.DataFrame)(values, self.frame.index, **labels)

    def like(self, data: Any) -> Self:
        """New rows with the same modelled columns: by name, or by position in an array. Their
        classes are never read, or a test of the classifier would be given its answers.
        """
        frame, kind = as_new_rows(data, self.frame, self.names)
        needed, grouping = self.needed_of(frame, kind), self.grouping
        renamed = {name: name for name in self.needed}
        renamed |= zip(needed, matching_columns(frame, kind, self.frame, needed), strict=True)
        warn_of(
            [
                f"The new rows lack {name!r}, so their gaps are less certain."
                for name in self.needed
                if name not in needed
            ],
            depth=4,
        )
        table = replace(
            self,
            frame=frame,
            kind=kind,
            columns=[replace(one, name=renamed[one.name]) for one in self.columns],
            left_out={},
            polars=data if kind == "polars" else None,
            censoring=self.censoring.for_new_rows(renamed),
            covariates=[replace(one, name=renamed[one.name]) for one in self.covariates],
            grouping=grouping and replace(grouping, group=renamed.get(grouping.group)),
            known=None,
        )
        if self.relations:
            table._refuse_breaches(*self.relations.declared)
        return table

    def with_reading(self, reading: Reading, **changes: Any) -> Self:
        """A changed copy that does not read its frame again."""
        table = replace(self, **changes)
        vars(table)["reading"] = reading
        return table

    def _refuse_breaches(self, orders: list[Order], skips: list[Skip]) -> None:
        if (orders or skips) and len(self.frame):
            X = spread_traits(self.raw, self.groups, self._traits) if self._traits else self.raw
            refuse_breaches(self.frame, X, self.limits, self.columns, orders, skips)

    def with_relations(self, orders: list[Order], skips: list[Skip]) -> Self:
        """These declared rules, and those that are found."""
        self._refuse_breaches(orders, skips)
        X = spread_traits(self.raw, self.groups, self._traits) if self._traits else self.raw
        time = self.grouping.time if self.grouping else None
        staying = {time, self.analysis.outcome if self.analysis else None}
        own = {j for j in staying if j is not None}
        known = Known(
            self._traits, own, own | self._in_analysis, orders, skips, self.reading.groups
        )
        return self.with_reading(self.reading, relations=find_relations(X, self.columns, known))

    def take(self, rows: Ints) -> Self:
        """These rows alone, to be modelled and not written."""
        groups = self.groups[rows] if self.grouping else None
        reading = Reading(self.raw[rows], self.reading.is_gap[rows], self.limits.at(rows), groups)
        return self.with_reading(
            reading,
            frame=self.frame.iloc[rows],
            polars=None,
            censoring=Censoring(),
            known=self.known and self.known.take(rows),
        )

    def hiding(self, hidden: Bools) -> Self:
        """With these cells as further gaps. No range or relation may see their values."""
        raw = np.where(hidden, np.nan, self.raw)
        columns = [
            c if c.is_plain else narrowed(c, x) for c, x in zip(self.columns, raw.T, strict=True)
        ]
        table = self.with_reading(
            self.reading._replace(raw=raw, is_gap=self.reading.is_gap | hidden), columns=columns
        )
        return table.with_relations(*self.relations.declared) if self.relations else table

    def describe(self) -> list[str]:
        """What was read and what is modelled, a sentence a line."""
        kinds: dict[str, list[str]] = {}
        has_plain = any(column.is_plain for column in self.columns)
        for column in self.columns:
            is_special = has_plain and column.kind == "continuous" and not column.is_plain
            kind = "Bounded or piled up" if is_special else column.kind.capitalize()
            title = f"log({column.name})" if column.is_logged else str(column.name)
            kinds.setdefault(kind, []).append(title)
        if self.grouping and self.grouping.time is not None:
            kinds["Time"] = [self.titles[self.grouping.time]]
        if self.covariates:
            kinds["Covariates"] = self.terms
        return [
            *Origin.of(self.frame).notes,
            f"Modelling {len(self.frame):,} rows with {len(self.gaps[0]):,} gaps.",
            *describe_limits(self.limits, self.names),
            *(f"{kind}: {', '.join(titles)}." for kind, titles in kinds.items()),
            *(f"Left out {name}: {why}." for name, why in self.left_out.items()),
        ]
