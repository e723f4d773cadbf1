"""A user's table of mixed columns, beside the numbers that stand for it."""

import warnings
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bayes_smsn.tables import size_limits
from bayes_smsn.tables.censoring import Censoring, Limits, describe_limits
from bayes_smsn.tables.columns import Names, requested_columns
from bayes_smsn.tables.doubts import find_doubts, warn_of
from bayes_smsn.tables.frames import (
    Container,
    as_frame,
    as_new_rows,
    is_dask_frame,
    matching_columns,
)
from bayes_smsn.tables.mixed.cells import as_cells, as_polars, filled, read_cells, read_limits
from bayes_smsn.tables.mixed.column import Column, Modelled
from bayes_smsn.tables.mixed.detection import Kinds, by_column, describe
from bayes_smsn.tables.mixed.labels import labels_in
from bayes_smsn.tables.mixed.spellings import find_respellings
from bayes_smsn.tables.mixed.stages import with_stages
from bayes_smsn.tables.origin import Origin, TableWarning
from em_reference.arrays import Bools, Floats, Ints
from em_reference.errors import InputError


@dataclass(frozen=True, eq=False)
class MixedTable:
    frame: pd.DataFrame
    kind: Container
    columns: list[Column]
    left_out: dict[Any, str]
    polars: Any = None
    """The original, if `kind` is "polars": pandas cannot hold all its types."""
    censoring: Censoring = field(default_factory=Censoring)

    @cached_property
    def _cells(self) -> tuple[Floats, Bools]:
        values, gaps = zip(*(read_cells(self.frame, c.name, c) for c in self.columns), strict=True)
        return np.column_stack(values), np.column_stack(gaps)

    @property
    def values(self) -> Floats:
        """(n, p) with NaN for a gap, and for a level that the model has not seen."""
        return self._cells[0]

    @property
    def is_gap(self) -> Bools:
        """Which cells are to be filled: the censored ones too."""
        return self._cells[1]

    @cached_property
    def limits(self) -> Limits:
        return Limits.stacked(
            [read_limits(self.frame, c.name, c, self.censoring) for c in self.columns]
        )

    @cached_property
    def gaps(self) -> tuple[Ints, Ints]:
        """The row and column of each gap, row by row."""
        rows, columns = np.nonzero(self.is_gap)
        return rows, columns

    @cached_property
    def doubts(self) -> list[str]:
        is_number = np.array([column.is_number for column in self.columns])
        found = find_doubts(self.values, self.names, is_number, self.limits.is_censored)
        return found + find_respellings(self.columns)

    @property
    def names(self) -> list[Any]:
        return [column.name for column in self.columns]

    @property
    def modelled(self) -> Modelled:
        return {column.name: column for column in self.columns}

    def completed(self, gap_values: Floats) -> Any:
        """A copy of the user's table, of its own type, with these values in its gaps."""
        rows, places = self.gaps
        if self.kind in ("array", "vector"):
            array = self.frame.to_numpy(dtype=np.float64, copy=True)
            for j, column in enumerate(self.columns):
                array[rows[places == j], column.name] = as_cells(column, gap_values[places == j])
            return array[:, 0] if self.kind == "vector" else array
        changed = {
            column.name: filled(self.frame[column.name], rows[own], column, gap_values[own])
            for j, column in enumerate(self.columns)
            if (own := places == j).any()
        }
        if self.kind == "polars":
            return self.polars.with_columns(
                as_polars(*pair, self.polars) for pair in changed.items()
            )
        frame = self.frame.copy()
        for name, cells in changed.items():
            frame.isetitem(frame.columns.get_loc(name), cells)
        return frame

    def like(self, data: Any) -> "MixedTable":
        """New rows with the same modelled columns: by name, or by position in an array."""
        frame, kind = as_new_rows(data, self.frame, self.names)
        names = matching_columns(frame, kind, self.frame, self.names)
        columns = [replace(c, name=name) for c, name in zip(self.columns, names, strict=True)]
        censoring = self.censoring.for_new_rows(self.names, names)
        return MixedTable(frame, kind, columns, {}, data if kind == "polars" else None, censoring)

    def describe(self) -> list[str]:
        """What was read and what is modelled, a sentence a line."""
        names: dict[str, list[str]] = {}
        for column in self.columns:
            names.setdefault(column.kind, []).append(str(column.name))
        return [
            *Origin.of(self.frame).notes,
            f"Modelling {len(self.frame):,} rows with {len(self.gaps[0]):,} gaps.",
            *describe_limits(self.limits, self.names),
            *(f"{kind.capitalize()}: {', '.join(listed)}." for kind, listed in names.items()),
            *(f"Left out {name}: {why}." for name, why in self.left_out.items()),
        ]


def as_mixed_table(
    data: Any,
    columns: Names | None = None,
    exclude: Names | None = None,
    kinds: Kinds = None,
    bounds: Any = None,
    limits: Any = None,
) -> MixedTable:
    """Read `data`, and find the kind of every column that is not given one."""
    if isinstance(data, MixedTable):
        return data
    if is_dask_frame(data):
        raise InputError(
            "Fit a sample of a Dask DataFrame, such as frame.sample(frac=0.01).compute(), and then "
            "pass the whole of it as new."
        )
    frame, container = as_frame(data)
    if not len(frame):
        raise InputError("The table has no rows.")
    wanted, left_out = requested_columns(frame, columns, exclude)
    given, ends = by_column(kinds, frame, "kinds"), by_column(bounds, frame, "bounds")
    if unused := [name for name in (*given, *ends) if name in left_out]:
        raise InputError(f"Column {unused[0]!r} has a kind or bounds, but is left out.")
    censoring = Censoring.of(limits, frame)
    asked, modelled = columns is not None or container in ("array", "vector"), []
    for name in wanted:
        found = describe(frame, name, given.get(name), ends.get(name), asked, censoring)
        if isinstance(found, Column):
            modelled.append(found)
            continue
        left_out[name] = found
        if count := labels_in(frame, name).isna().sum():
            message = f"Column {name!r} keeps its {count:,} gap(s): it is {found}."
            warnings.warn(message, TableWarning, stacklevel=3)
    if not modelled:
        reasons = "; ".join(f"{name!r} is {why}" for name, why in list(left_out.items())[:5])
        raise InputError(f"No column can be modelled: {reasons or 'the table has none'}.")
    size_limits.check_modelled(len(modelled))
    censoring.check_used(frame, [column.name for column in modelled if column.is_number])
    table = MixedTable(
        frame, container, modelled, left_out, data if container == "polars" else None, censoring
    )
    staged = with_stages(modelled, table.values, given)
    table = table if staged == modelled else replace(table, columns=staged)
    warn_of(table.doubts)
    return table
