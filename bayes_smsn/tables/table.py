"""The user's table beside the checked array that is modelled."""

import warnings
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bayes_smsn.tables import size_limits
from bayes_smsn.tables.columns import Names, choose_columns, listed, numbers_in, requested_columns
from bayes_smsn.tables.frames import Container, as_frame, matching_columns
from bayes_smsn.tables.reading import Origin, TableWarning
from em_reference.arrays import Bools, Floats, Ints
from em_reference.checks import check_finite
from em_reference.errors import InputError

_LARGEST_LOG = 700.0


@dataclass(frozen=True, eq=False)
class Table:
    frame: pd.DataFrame
    kind: Container
    columns: list[Any]
    is_logged: Bools
    left_out: dict[Any, str]
    polars: Any = None
    """The original, if `kind` is "polars": pandas cannot hold all its types."""

    @cached_property
    def raw(self) -> Floats:
        """(n, p) the modelled columns in their own units."""
        raw = np.column_stack([numbers_in(self.frame, name) for name in self.columns])
        check_finite(raw, self.columns, self._place)
        return raw

    @cached_property
    def values(self) -> Floats:
        """(n, p) what is modelled: `raw` after any logs."""
        if not self.is_logged.any():
            return self.raw
        for row, column in np.argwhere((self.raw <= 0) & self.is_logged)[:1]:
            raise InputError(
                f"Column {self.columns[column]!r} cannot be logged: {self._place(row)} has the "
                f"non-positive value {self.raw[row, column]:g}. Leave it out of log, or make "
                "the cell a gap."
            )
        return np.log(self.raw, out=self.raw.copy(), where=self.is_logged)

    @cached_property
    def gaps(self) -> tuple[Ints, Ints]:
        """The row and column of each gap, row by row."""
        rows, columns = np.nonzero(np.isnan(self.values))
        return rows, columns

    @property
    def logged(self) -> list[Any]:
        return [name for name, logged in zip(self.columns, self.is_logged, strict=True) if logged]

    @property
    def names(self) -> list[str]:
        return [str(name) for name in self.columns]

    @property
    def ignored_variables(self) -> list[Any]:
        """The left-out columns that an analysis might use: all but the names of rows."""
        return [
            name
            for name, why in self.left_out.items()
            if why not in ("an identifier", "a row counter")
            and (
                pd.api.types.is_float_dtype(self.frame[name])
                or self.frame[name].astype(str).duplicated().any()
            )
        ]

    def _place(self, row: int) -> str:
        return Origin.of(self.frame).place(self.frame.index[row])

    def original_units(self, gap_values: Floats) -> Floats:
        """Undo the logs on (..., gaps)."""
        logged = self.is_logged[self.gaps[1]]
        bounded = np.clip(gap_values, -_LARGEST_LOG, _LARGEST_LOG)
        return np.exp(bounded, out=gap_values.copy(), where=logged)

    def completed(self, gap_values: Floats) -> Any:
        """A copy of the user's table, of its own type, with these modelled values in its gaps."""
        filled = self.raw.copy()
        filled[self.gaps] = self.original_units(gap_values)
        changed = {self.columns[j]: filled[:, j] for j in np.unique(self.gaps[1])}
        if self.kind == "polars":
            import polars

            series = (polars.Series(name, values) for name, values in changed.items())
            return self.polars.with_columns(series)
        if self.kind != "pandas":
            array = self.frame.to_numpy(dtype=np.float64, copy=True)
            array[:, self.columns] = filled
            return array[:, 0] if self.kind == "vector" else array
        frame = self.frame.copy()
        for name, values in changed.items():
            frame[name] = pd.Series(values, frame.index).astype(_float_type(frame[name].dtype))
        return frame

    def interval_lines(self, quantiles: Floats) -> pd.DataFrame:
        """One line for each gap, from its modelled median, lower and upper end."""
        rows, columns = self.gaps
        lines = {
            "row": self.frame.index.to_flat_index()[rows],
            "column": pd.Index(self.columns, tupleize_cols=False)[columns],
        }
        ends = zip(("median", "lower", "upper"), self.original_units(quantiles), strict=True)
        return pd.DataFrame(lines | dict(ends))

    def by_row(self, values: Any, **labels: Any) -> Any:
        """`values` (n,) or (n, k), with the table's index if it came as a pandas frame."""
        if self.kind != "pandas":
            return values
        return (pd.Series if values.ndim == 1 else pd.DataFrame)(values, self.frame.index, **labels)

    def like(self, data: Any) -> "Table":
        """New rows with the same modelled columns: by name, or by position in an array."""
        frame, kind = as_frame(data, self.frame.shape[1])
        columns = matching_columns(frame, kind, self.frame, self.columns)
        return Table(frame, kind, columns, self.is_logged, {}, data if kind == "polars" else None)

    def describe(self) -> list[str]:
        """What was read and what is modelled, a sentence a line."""
        n, pairs = len(self.frame), zip(self.names, self.is_logged, strict=True)
        modelled = ", ".join(f"log({name})" if logged else name for name, logged in pairs)
        return [
            *Origin.of(self.frame).notes,
            f"Modelling {n:,} rows with {len(self.gaps[0]):,} gaps in: {modelled}.",
            *(f"Left out {name}: {why}." for name, why in self.left_out.items()),
        ]


def _float_type(dtype: Any) -> Any:
    if pd.api.types.is_float_dtype(dtype):
        return dtype
    nullable = pd.api.types.is_extension_array_dtype(dtype) and pd.api.types.is_numeric_dtype(dtype)
    return "Float64" if nullable else np.float64


def as_table(
    data: Any,
    columns: Names | None = None,
    log: Names | bool | None = None,
    exclude: Names | None = None,
) -> Table:
    """Read and check `data`. An array has all its columns modelled unless some are named."""
    if isinstance(data, Table):
        return data
    frame, kind = as_frame(data)
    if columns is None and kind in ("array", "vector"):
        columns, exclude = requested_columns(frame, None, exclude)[0], None
    chosen, left_out = choose_columns(frame, columns, exclude)
    size_limits.check_modelled(len(chosen))
    logged = (
        chosen if log is True else [] if log is None or log is False else listed(log, chosen, "log")
    )
    for name, why in left_out.items():
        is_unasked = columns is None and why != "excluded"
        if is_unasked and pd.api.types.is_numeric_dtype(frame[name]) and frame[name].hasnans:
            message = (
                f"Column {name!r} keeps its gaps: it is {why}. Name it in columns to model it."
            )
            warnings.warn(message, TableWarning, stacklevel=3)
    is_logged = np.array([name in logged for name in chosen])
    return Table(frame, kind, chosen, is_logged, left_out, data if kind == "polars" else None)
