"""Values for a table's gaps, as the tables that a user gets back."""

from typing import Any

import numpy as np
import pandas as pd

from bayes_smsn.table.cells import as_cells, as_polars, filled
from bayes_smsn.table.table import Table
from em_reference.arrays import Floats, Ints


def _float_type(dtype: Any) -> Any:
    if pd.api.types.is_float_dtype(dtype):
        return dtype
    nullable = pd.api.types.is_extension_array_dtype(dtype) and pd.api.types.is_numeric_dtype(dtype)
    return "Float64" if nullable else np.float64


def _filled(table: Table, j: int, rows: Ints, values: Floats) -> pd.Series:
    column = table.columns[j]
    original = table.frame[column.name]
    if not column.is_plain:
        return filled(original, rows, column, values)
    cells = table.raw[:, j].copy()
    cells[rows] = values
    return pd.Series(cells, original.index).astype(_float_type(original.dtype))


def completed(table: Table, X: Floats) -> Any:
    """A copy of the user's table, of its own type, with its gaps as they are in `X` (n, p)."""
    values = X[table.gaps]
    is_asked = ~np.isnan(values)
    rows = table.gaps[0][is_asked]
    places = table.gaps[1][is_asked]
    values = values[is_asked]
    if table.kind in ("array", "vector"):
        array = table.frame.to_numpy(dtype=np.float64, copy=True)
        for j, column in enumerate(table.columns):
            array[rows[places == j], column.name] = as_cells(column, values[places == j])
        return array[:, 0] if table.kind == "vector" else array
    changed = {
        table.columns[j]: _filled(table, j, rows[places == j], values[places == j])
        for j in np.unique(places)
    }
    if table.kind == "polars":
        return table.polars.with_columns(as_polars(*pair, table.polars) for pair in changed.items())
    frame = table.frame.copy()
    for column, cells in changed.items():
        frame.isetitem(frame.columns.get_loc(column.name), cells)
    return frame


def interval_lines(table: Table, quantiles: Floats) -> pd.DataFrame:
    """One line for each gap in numbers or dates, from its median, lower and upper end."""
    rows, places = table.gaps
    ends: Any = quantiles
    for j, column in enumerate(table.columns):
        if column.kind == "date" and (own := places == j).any():
            ends = ends.astype(object)
            like = table.frame[column.name]
            for line in ends:
                line[own] = np.fromiter(as_cells(column, line[own].astype(float), like), object)
    kept = ~table.is_labelled[places]
    lines = {
        "row": table.frame.index.to_flat_index()[rows[kept]],
        "column": pd.Index(table.names, tupleize_cols=False)[places[kept]],
    }
    return pd.DataFrame(lines | dict(zip(("median", "lower", "upper"), ends[:, kept], strict=True)))


def level_table(table: Table, j: int, shares: Floats) -> pd.DataFrame:
    """A line for each of column j's gaps, and a column for each of its levels."""
    column = table.columns[j]
    is_whole = column.decimals == 0 and not column.is_labelled
    levels = pd.Index(
        list(map(int, column.levels) if is_whole else column.levels), tupleize_cols=False
    )
    index = table.frame.index[table.is_gap[:, j]]
    return pd.DataFrame(shares, index, levels.set_names([column.name]), copy=True)
