"""The user's table beside the checked array that is modelled."""

import itertools
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bayes_smsn.tables.censoring import Censoring, Limits, describe_limits
from bayes_smsn.tables.columns import numbers_in
from bayes_smsn.tables.covariates import covariate_matrix, terms_of
from bayes_smsn.tables.doubts import find_doubts
from bayes_smsn.tables.frames import Container, as_new_rows, matching_columns
from bayes_smsn.tables.mixed.cells import as_cells, as_polars, filled, read_cells, read_limits
from bayes_smsn.tables.mixed.column import Column, Modelled
from bayes_smsn.tables.mixed.spellings import find_respellings
from bayes_smsn.tables.origin import Origin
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
    described: dict[int, Column] = field(default_factory=dict)
    """By position, the columns that are more than plain measurements."""
    censoring: Censoring = field(default_factory=Censoring)
    covariates: list[Column] = field(default_factory=list)

    @cached_property
    def _cells(self) -> tuple[Floats, Bools]:
        def read(j: int, name: Any) -> tuple[Floats, Bools]:
            if j in self.described:
                return read_cells(self.frame, name, self.described[j])
            return (values := numbers_in(self.frame, name)), np.isnan(values)

        parts = zip(*itertools.starmap(read, enumerate(self.columns)), strict=True)
        raw, is_gap = map(np.column_stack, parts)
        check_finite(raw, self.columns, self._place)
        self._check_loggable(raw, "value")
        return raw, is_gap

    @property
    def raw(self) -> Floats:
        """(n, p) the modelled columns in their own units. A label stands as its position."""
        return self._cells[0]

    @property
    def is_gap(self) -> Bools:
        """Which cells are to be filled: the censored ones too."""
        return self._cells[1]

    @cached_property
    def limits(self) -> Limits:
        """(n, p) of the censored cells, in the columns' own units."""
        limits = Limits.stacked(
            [
                read_limits(self.frame, name, self.described.get(j), self.censoring)
                for j, name in enumerate(self.columns)
            ]
        )
        self._check_loggable(limits.upper, "upper limit")
        return limits

    def _check_loggable(self, values: Floats, what: str) -> None:
        for row, j in np.argwhere((values <= 0) & self.is_logged)[:1]:
            raise InputError(
                f"Column {self.columns[j]!r} cannot be logged: {self._place(row)} has the "
                f"non-positive {what} {values[row, j]:.3g}. Leave it out of log: zeros are then "
                "modelled as they are. If they stand for values below a detection limit, write "
                "them as <LIMIT."
            )

    @cached_property
    def values(self) -> Floats:
        """(n, p) `raw` after any logs."""
        if not self.is_logged.any():
            return self.raw
        return np.log(self.raw, out=self.raw.copy(), where=self.is_logged)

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
        found = find_doubts(self.raw, self.columns, ~self.is_labelled, self.limits.is_censored)
        return found + find_respellings([*self.described.values(), *self.covariates])

    @property
    def modelled(self) -> Modelled:
        return {name: self.described.get(j) for j, name in enumerate(self.columns)}

    @property
    def nominal(self) -> list[int]:
        """The positions of the columns whose levels have no order."""
        return [j for j, column in self.described.items() if column.kind == "nominal"]

    @cached_property
    def is_labelled(self) -> Bools:
        kinds = map(self.described.get, range(len(self.columns)))
        return np.array([bool(kind and kind.is_labelled) for kind in kinds])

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
            if why not in ("an identifier", "a row counter", "a serial number")
            and (
                pd.api.types.is_float_dtype(self.frame[name])
                or self.frame[name].astype(str).duplicated().any()
            )
        ]

    def _place(self, row: int) -> str:
        return Origin.of(self.frame).place(self.frame.index[row])

    def original_units(self, gap_values: Floats) -> Floats:
        """(..., gaps) with the logs undone, as values that each cell can hold."""
        bounded = np.clip(gap_values, -_LARGEST_LOG, _LARGEST_LOG)
        values = np.exp(bounded, out=gap_values.copy(), where=self.is_logged[self.gaps[1]])
        for j, column in self.described.items():
            values[..., self.gaps[1] == j] = column.nearest(values[..., self.gaps[1] == j])
        return np.clip(values, *self.limits.at(self.gaps), out=values)

    def completed(self, gap_values: Floats) -> Any:
        """A copy of the user's table, of its own type, with these modelled values in its gaps."""
        (rows, places), values = self.gaps, self.original_units(gap_values)
        if self.kind in ("array", "vector"):
            array = self.frame.to_numpy(dtype=np.float64, copy=True)
            for j, column in self.described.items():
                values[places == j] = as_cells(column, values[places == j])
            array[rows, np.array(self.columns)[places]] = values
            return array[:, 0] if self.kind == "vector" else array
        changed = {
            j: self._filled(j, rows[places == j], values[places == j]) for j in np.unique(places)
        }
        if self.kind == "polars":
            import polars

            return self.polars.with_columns(
                as_polars(self.columns[j], cells, self.polars)
                if j in self.described
                else polars.Series(self.columns[j], cells.to_numpy(np.float64))
                for j, cells in changed.items()
            )
        frame = self.frame.copy()
        for j, cells in changed.items():
            frame[self.columns[j]] = cells
        return frame

    def _filled(self, j: int, rows: Ints, values: Floats) -> pd.Series:
        original = self.frame[self.columns[j]]
        if j in self.described:
            return filled(original, rows, self.described[j], values)
        cells = self.raw[:, j].copy()
        cells[rows] = values
        return pd.Series(cells, original.index).astype(_float_type(original.dtype))

    def interval_lines(self, quantiles: Floats) -> pd.DataFrame:
        """One line for each gap in numbers, from its modelled median, lower and upper end."""
        kept = ~self.is_labelled[self.gaps[1]]
        lines = {
            "row": self.frame.index.to_flat_index()[self.gaps[0][kept]],
            "column": pd.Index(self.columns, tupleize_cols=False)[self.gaps[1][kept]],
        }
        ends = self.original_units(quantiles)[:, kept]
        return pd.DataFrame(lines | dict(zip(("median", "lower", "upper"), ends, strict=True)))

    def by_row(self, values: Any, **labels: Any) -> Any:
        """`values` (n,) or (n, k), with the table's index if it came as a pandas frame."""
        if self.kind != "pandas":
            return values
        return (pd.Series if values.ndim == 1 else pd.DataFrame)(values, self.frame.index, **labels)

    def like(self, data: Any) -> "Table":
        """New rows with the same modelled columns: by name, or by position in an array."""
        frame, kind = as_new_rows(data, self.frame, self.columns)
        used = [*self.columns, *(one.name for one in self.covariates)]
        names, p = matching_columns(frame, kind, self.frame, used), len(self.columns)
        return replace(
            self,
            frame=frame,
            kind=kind,
            columns=names[:p],
            left_out={},
            polars=data if kind == "polars" else None,
            censoring=self.censoring.for_new_rows(used, names),
            covariates=[
                replace(c, name=n) for c, n in zip(self.covariates, names[p:], strict=True)
            ],
        )

    def describe(self) -> list[str]:
        """What was read and what is modelled, a sentence a line."""
        n, pairs = len(self.frame), zip(self.names, self.is_logged, strict=True)
        modelled = ", ".join(f"log({name})" if logged else name for name, logged in pairs)
        kinds: dict[str, list[str]] = {}
        for j, column in self.described.items():
            kind = "bounded or piled up" if column.kind == "continuous" else column.kind
            kinds.setdefault(kind.capitalize(), []).append(self.names[j])
        if self.covariates:
            kinds["Covariates"] = self.terms
        return [
            *Origin.of(self.frame).notes,
            f"Modelling {n:,} rows with {len(self.gaps[0]):,} gaps in: {modelled}.",
            *describe_limits(self.limits, self.names),
            *(f"{kind}: {', '.join(names)}." for kind, names in kinds.items()),
            *(f"Left out {name}: {why}." for name, why in self.left_out.items()),
        ]


def _float_type(dtype: Any) -> Any:
    if pd.api.types.is_float_dtype(dtype):
        return dtype
    nullable = pd.api.types.is_extension_array_dtype(dtype) and pd.api.types.is_numeric_dtype(dtype)
    return "Float64" if nullable else np.float64
