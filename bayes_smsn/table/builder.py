"""The one way from a frame to a `Table`. A column is read when it is added, and only then."""

from collections.abc import Container as Among
from collections.abc import Iterable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayes_smsn.files.origin import Origin
from bayes_smsn.table.cells import read_cells, read_limits
from bayes_smsn.table.censoring import Censoring, Limits
from bayes_smsn.table.column import Column
from bayes_smsn.table.frames import Container
from bayes_smsn.table.known import KnownClasses
from bayes_smsn.table.stages import with_stages
from bayes_smsn.table.table import Reading, Table
from em_reference.arrays import Bools, Floats
from em_reference.errors import InputError


class ReadColumn(NamedTuple):
    column: Column
    raw: Floats
    is_empty: Bools
    limits: Limits


class TableBuilder:
    def __init__(
        self, frame: pd.DataFrame, container: Container, censoring: Censoring, original: Any = None
    ) -> None:
        """`original` is what the frame was made from."""
        self.frame = frame
        self.censoring = censoring
        self.left_out: dict[Any, str] = {}
        self.read: dict[Any, ReadColumn] = {}
        self._container = container
        self._polars = original if container == "polars" else None
        self._raw: Floats | None = None

    @property
    def columns(self) -> list[Column]:
        return [one.column for one in self.read.values()]

    @property
    def names(self) -> list[Any]:
        return list(self.read)

    @property
    def raw(self) -> Floats:
        if self._raw is None:
            self._raw = np.column_stack([one.raw for one in self.read.values()])
        return self._raw

    def add(self, column: Column, is_time: bool = False) -> None:
        """In place of any column of that name. New rows may lack a time, or have later ones."""
        n_rows = len(self.frame)
        if is_time and column.name not in self.frame.columns:
            raw = np.full(n_rows, np.nan)
            is_empty = np.zeros(n_rows, bool)
        elif is_time and not column.is_labelled:
            raw, is_empty = read_cells(self.frame, replace(column, levels=()))
        else:
            raw, is_empty = read_cells(self.frame, column)
        limits = read_limits(self.frame, column, self.censoring)
        if column.is_logged:
            self._check_loggable(column, raw, "value")
            self._check_loggable(column, limits.upper, "upper limit")
        self.read[column.name] = ReadColumn(column, raw, is_empty, limits)
        self.left_out.pop(column.name, None)
        self._raw = None

    def leave_out(self, name: Any, why: str) -> None:
        self.read.pop(name, None)
        self.left_out[name] = why
        self._raw = None

    def redescribe(self, column: Column) -> None:
        """For a description under which the cells stand as the same numbers."""
        self.read[column.name] = self.read[column.name]._replace(column=column)

    def sort_as_in_the_frame(self) -> None:
        self.read = {name: self.read[name] for name in self.frame if name in self.read}
        self._raw = None

    def order_stages(self, given: Among[Any]) -> None:
        """Make labels such as G1 to G5 ordinal, if they prove to be stages. Those whose kind was
        `given` keep it.
        """
        columns = self.columns
        for column, staged in zip(columns, with_stages(columns, self.raw, given), strict=True):
            if staged is not column:
                self.add(staged)

    def build(self, covariates: Iterable[Column] = (), known: KnownClasses | None = None) -> Table:
        is_empty = np.column_stack([one.is_empty for one in self.read.values()])
        limits = Limits.stacked([one.limits for one in self.read.values()])
        return Table(
            self.frame,
            self._container,
            self.columns,
            Reading(self.raw, is_empty, limits),
            self.left_out,
            self._polars,
            self.censoring,
            list(covariates),
            known,
        )

    def _check_loggable(self, column: Column, values: Floats, what: str) -> None:
        for row in np.flatnonzero(values <= 0)[:1]:
            place = Origin.of(self.frame).place(self.frame.index[row])
            raise InputError(
                f"Column {column.name!r} cannot be logged: {place} has the "
                f"non-positive {what} {values[row]:.3g}. Leave it out of log: zeros are then "
                "modelled as they are. If they stand for values below a detection limit, write "
                "them as <LIMIT."
            )
