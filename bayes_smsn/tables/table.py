"""The user's table, beside the checked numbers that stand for its modelled columns."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from bayes_smsn.tables.censoring import Censoring, Limits, describe_limits
from bayes_smsn.tables.covariates import covariate_matrix, terms_of
from bayes_smsn.tables.doubts import find_doubts
from bayes_smsn.tables.frames import Container, as_new_rows, matching_columns
from bayes_smsn.tables.mixed.cells import read_cells, read_limits
from bayes_smsn.tables.mixed.column import Column
from bayes_smsn.tables.mixed.measurements import narrowed
from bayes_smsn.tables.mixed.spellings import find_respellings
from bayes_smsn.tables.origin import Origin
from bayes_smsn.tables.relations.relations import Relations
from em_reference.arrays import Bools, Floats, Ints
from em_reference.errors import InputError

_LARGEST_LOG = 700.0


class Reading(NamedTuple):
    """(n, p) what the cells of the modelled columns hold."""

    raw: Floats
    is_gap: Bools
    limits: Limits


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
    """The exact relations that filled rows must keep, if any were looked for."""

    @cached_property
    def reading(self) -> Reading:
        cells = [read_cells(self.frame, column) for column in self.columns]
        raw, is_gap = map(np.column_stack, zip(*cells, strict=True))
        self._check_loggable(raw, "value")
        limits = Limits.stacked([read_limits(self.frame, c, self.censoring) for c in self.columns])
        self._check_loggable(limits.upper, "upper limit")
        return Reading(raw, is_gap, limits)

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

    @property
    def is_gap(self) -> Bools:
        """Which cells are to be filled: the censored ones too."""
        return self.reading.is_gap

    @property
    def limits(self) -> Limits:
        """(n, p) of the censored cells, in the columns' own units."""
        return self.reading.limits

    @cached_property
    def values(self) -> Floats:
        """(n, p) `raw` after any logs."""
        if not self.is_logged.any():
            return self.raw
        return np.log(self.raw, out=self.raw.copy(), where=self.is_logged)

    @cached_property
    def settled(self) -> Floats:
        """`raw` with the gaps filled that a relation settles, and a column for each one-hot set."""
        return self.relations.settled(self.raw) if self.relations else self.raw

    @cached_property
    def for_model(self) -> tuple[list[Column], Floats, Limits]:
        """The columns that the model sees, with their values and limits. The rest follow."""
        if not (relations := self.relations):
            return self.columns, self.raw, self.limits
        columns = [relations.columns[j] for j in relations.modelled]
        limits = relations.modelled_limits(self.limits, self.settled)
        return columns, self.settled[:, relations.modelled], limits

    @cached_property
    def gaps(self) -> tuple[Ints, Ints]:
        """The row and column of each gap, row by row."""
        rows, columns = np.nonzero(self.is_gap)
        return rows, columns

    @cached_property
    def covariate_values(self) -> Floats:
        return covariate_matrix(self.frame, self.covariates)

    @property
    def terms(self) -> list[str]:
        return terms_of(self.covariates)

    @cached_property
    def doubts(self) -> list[str]:
        is_number = np.array([column.is_number for column in self.columns])
        found = find_doubts(self.raw, self.names, is_number, self.limits.is_censored)
        return found + find_respellings([*self.columns, *self.covariates])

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
        return [column.name for column in (*self.columns, *self.covariates)]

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
            if why not in ("an identifier", "a row counter", "a serial number")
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
        return np.clip(values, *self.limits.at(self.gaps), out=values)

    def by_row(self, values: Any, **labels: Any) -> Any:
        """`values` (n,) or (n, k), with the table's index if it came as a pandas frame."""
        if self.kind != "pandas":
            return values
        return (pd.Series if values.ndim == 1 else pd.DataFrame)(values, self.frame.index, **labels)

    def like(self, data: Any) -> Self:
        """New rows with the same modelled columns: by name, or by position in an array."""
        frame, kind = as_new_rows(data, self.frame, self.names)
        names = matching_columns(frame, kind, self.frame, self.needed)
        renamed = dict(zip(self.needed, names, strict=True))
        return replace(
            self,
            frame=frame,
            kind=kind,
            columns=[replace(one, name=renamed[one.name]) for one in self.columns],
            left_out={},
            polars=data if kind == "polars" else None,
            censoring=self.censoring.for_new_rows(renamed),
            covariates=[replace(one, name=renamed[one.name]) for one in self.covariates],
        )

    def with_reading(self, reading: Reading, **changes: Any) -> Self:
        """A changed copy that does not read its frame again."""
        table = replace(self, **changes)
        vars(table)["reading"] = reading
        return table

    def with_relations(self) -> Self:
        return self.with_reading(self.reading, relations=Relations.find(self.raw, self.columns))

    def take(self, rows: Ints) -> Self:
        """These rows alone, to be modelled and not written."""
        limits = self.limits.at(rows)
        reading = Reading(self.raw[rows], self.is_gap[rows], limits)
        return self.with_reading(
            reading, frame=self.frame.iloc[rows], polars=None, censoring=Censoring()
        )

    def hiding(self, hidden: Bools) -> Self:
        """With these cells as further gaps. No range or relation may see their values."""
        raw = np.where(hidden, np.nan, self.raw)
        columns = [
            c if c.is_plain else narrowed(c, x) for c, x in zip(self.columns, raw.T, strict=True)
        ]
        table = self.with_reading(Reading(raw, self.is_gap | hidden, self.limits), columns=columns)
        return table.with_relations() if self.relations else table

    def describe(self) -> list[str]:
        """What was read and what is modelled, a sentence a line."""
        kinds: dict[str, list[str]] = {}
        has_plain = any(column.is_plain for column in self.columns)
        for column in self.columns:
            is_special = has_plain and column.kind == "continuous" and not column.is_plain
            kind = "Bounded or piled up" if is_special else column.kind.capitalize()
            title = f"log({column.name})" if column.is_logged else str(column.name)
            kinds.setdefault(kind, []).append(title)
        if self.covariates:
            kinds["Covariates"] = self.terms
        return [
            *Origin.of(self.frame).notes,
            f"Modelling {len(self.frame):,} rows with {len(self.gaps[0]):,} gaps.",
            *describe_limits(self.limits, self.names),
            *(f"{kind}: {', '.join(titles)}." for kind, titles in kinds.items()),
            *(f"Left out {name}: {why}." for name, why in self.left_out.items()),
        ]
