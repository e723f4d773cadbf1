"""The user's table, beside the checked numbers that stand for its modelled columns."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple, Protocol, Self

import numpy as np
import pandas as pd

from bayes_smsn.table.censoring import Censoring, Limits
from bayes_smsn.table.column import Column
from bayes_smsn.table.covariates import covariate_matrix, terms_of
from bayes_smsn.table.doubts import find_doubts
from bayes_smsn.table.frames import Container
from bayes_smsn.table.known import HOLDS_CLASSES, KnownClasses
from bayes_smsn.table.labels import doubts_of_labels, find_respellings
from bayes_smsn.table.measurements import narrowed
from em_reference.arrays import Bools, Floats, Ints
from em_reference.kernels.row_weights import all_unknown

_NAMES_OF_ROWS = ("an identifier", "a row counter", "a serial number", HOLDS_CLASSES)


class TypedColumns(Protocol):
    """A `Table`, or one that is still being built."""

    @property
    def frame(self) -> pd.DataFrame: ...
    @property
    def columns(self) -> list[Column]: ...
    @property
    def names(self) -> list[Any]: ...
    @property
    def left_out(self) -> dict[Any, str]: ...
    @property
    def raw(self) -> Floats: ...


class Reading(NamedTuple):
    """(n, p) what the cells of the modelled columns hold."""

    raw: Floats
    is_empty: Bools
    """A censored cell is, and one with a level that the model has not seen is not."""
    limits: Limits

    def take(self, rows: Any) -> Self:
        return type(self)(self.raw[rows], self.is_empty[rows], self.limits.at(rows))


@dataclass(frozen=True, eq=False)
class Table:
    """`TableBuilder` makes one."""

    frame: pd.DataFrame
    kind: Container
    columns: list[Column]
    """Those that are modelled, and whose gaps are filled."""
    reading: Reading
    left_out: dict[Any, str] = field(default_factory=dict)
    polars: Any = None
    """The original, if `kind` is "polars": pandas cannot hold all its types."""
    censoring: Censoring = field(default_factory=Censoring)
    covariates: list[Column] = field(default_factory=list)
    known: KnownClasses | None = None
    is_unasked: Bools | None = None
    """(n, p) the empty cells whose question was not put, if there are any."""

    @property
    def raw(self) -> Floats:
        """(n, p) in the columns' own units, with NaN for a gap and for a level that the model has
        not seen. A label stands as its position.
        """
        return self.reading.raw

    @property
    def limits(self) -> Limits:
        """(n, p) of the censored cells, in the columns' own units."""
        return self.reading.limits

    @cached_property
    def is_gap(self) -> Bools:
        """Which cells are to be filled: the censored ones too, but no question that was not put."""
        if self.is_unasked is None:
            return self.reading.is_empty
        return self.reading.is_empty & ~self.is_unasked

    @cached_property
    def gaps(self) -> tuple[Ints, Ints]:
        """The row and column of each gap, row by row."""
        rows, columns = np.nonzero(self.is_gap)
        return rows, columns

    @cached_property
    def values(self) -> Floats:
        """(n, p) `raw` after any logs."""
        if not self.is_logged.any():
            return self.raw
        return np.log(self.raw, out=self.raw.copy(), where=self.is_logged)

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
        found = []
        for name, why in self.left_out.items():
            cells = self.frame[name]
            if why in _NAMES_OF_ROWS:
                continue
            if pd.api.types.is_float_dtype(cells) or cells.astype(str).duplicated().any():
                found.append(name)
        return found

    def by_row(self, values: Any, **labels: Any) -> Any:
        """`values` (n,) or (n, k), with the table's index if it came as a pandas frame."""
        if self.kind != "pandas":
            return values
        return (pd.Series if values.ndim == 1 else pd.DataFrame)(values, self.frame.index, **labels)

    def take(self, rows: Ints) -> Self:
        """These rows alone, to be modelled and not written."""
        return replace(
            self,
            frame=self.frame.iloc[rows],
            reading=self.reading.take(rows),
            polars=None,
            censoring=Censoring(),
            known=self.known and self.known.take(rows),
            is_unasked=None,
        )

    def hiding(self, hidden: Bools) -> Self:
        """With these cells as further gaps. No column's range may see their values."""
        raw = np.where(hidden, np.nan, self.raw)
        columns = [
            column if column.is_plain else narrowed(column, x)
            for column, x in zip(self.columns, raw.T, strict=True)
        ]
        reading = Reading(raw, self.reading.is_empty | hidden, self.limits)
        return replace(self, columns=columns, reading=reading, is_unasked=None)
