"""Between a frame's cells and the numbers that stand for them."""

import warnings
from collections import Counter
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from bayes_smsn.files.origin import Origin, TableWarning, filtered
from bayes_smsn.table import dates
from bayes_smsn.table.censoring import Censoring, Limits
from bayes_smsn.table.column import Column
from bayes_smsn.table.frame_columns import as_text, holds_text, numbers_in
from bayes_smsn.table.labels import labels_in
from em_reference.arrays import Bools, Floats, Ints
from em_reference.checks import check_finite
from em_reference.errors import InputError

_MOST_DIGITS = 20  # of a number that a table can hold


def _whole_number(cell: Any) -> int | None:
    """That which a text of digits spells."""
    is_digits = isinstance(cell, str) and cell.isdecimal() and len(cell) <= _MOST_DIGITS
    return int(cell) if is_digits else None


def level_codes(cells: pd.Series, levels: tuple[Any, ...]) -> Floats:
    """A level is also known by its text, and 007 by its number, since a file of new rows may type
    them otherwise.
    """
    numbers = Counter(map(_whole_number, levels))
    known: dict[Any, int] = {
        number: code
        for code, level in enumerate(levels)
        if (number := _whole_number(level)) is not None and numbers[number] == 1
    }
    known |= {str(level): code for code, level in enumerate(levels)}
    known |= {level: code for code, level in enumerate(levels)}

    def code_of(cell: Any) -> float:
        code = known.get(cell, known.get(str(cell)))
        if code is None and (number := _whole_number(cell)) is not None:
            code = known.get(number)
            code = None if code is None or isinstance(levels[code], str) else code
        return np.nan if code is None else code

    places, distinct = pd.factorize(cells.to_numpy())
    return np.array([*map(code_of, distinct), np.nan])[places]


def read_cells(frame: pd.DataFrame, column: Column) -> tuple[Floats, Bools]:
    """The numbers, with NaN for a gap or an unseen level, and which cells are gaps."""
    name = column.name
    if column.is_labelled:
        cells = labels_in(frame, name, column.levels)
        values = level_codes(cells, column.levels)
        is_gap = cells.isna().to_numpy()
    elif column.kind == "date":
        cells = labels_in(frame, name)
        try:
            values = dates.as_numbers(cells, column.date_unit, column.date_format)
        except (ValueError, TypeError) as error:
            reason = str(error).split(". You might")[0]
            raise InputError(f"Column {name!r} must hold dates or times: {reason}.") from None
        is_gap = np.isnan(values)
    else:
        values = numbers_in(frame, name)
        check_finite(values[:, None], [name], lambda row: Origin.of(frame).place(frame.index[row]))
        is_gap = np.isnan(values)
        if column.levels:
            level = column.nearest(values)
            values = np.where(np.isclose(level, values, rtol=1e-6, atol=0), level, np.nan)
    if len(unseen := np.flatnonzero(np.isnan(values) & ~is_gap)):
        warnings.warn(
            f"Column {name!r} has {len(unseen):,} cell(s) with a level that the fitted table "
            f"lacked, such as {frame[name].iloc[unseen[:1]].tolist()[0]!r}. They are kept, but "
            "tell nothing about their rows' gaps.",
            TableWarning,
            stacklevel=2,
        )
    return values, is_gap


def read_limits(frame: pd.DataFrame, column: Column, censoring: Censoring) -> Limits:
    """With each limit at the nearest value inside it that the column can hold."""
    if not column.is_number or column.name not in frame.columns:
        return Limits.none(len(frame))
    limits = censoring.limits_in(frame, column.name)
    if not limits.is_censored.any():
        return limits
    inner = zip(limits, column.innermost(*limits), strict=True)
    lower, upper = (np.where(np.isinf(given), given, end) for given, end in inner)
    is_narrow = lower > upper  # no such value lies between them
    return Limits(
        np.where(is_narrow, limits.lower, lower), np.where(is_narrow, limits.upper, upper)
    )


def as_cells(column: Column, values: Floats, like: pd.Series | None = None) -> Any:
    """The labels, dates or numbers that `values` stand for."""
    if column.is_labelled:
        return np.fromiter(column.levels, object)[values.astype(int)]
    return dates.as_cells(column, values, like) if column.kind == "date" else values


def as_given(column: Column, values: Floats) -> list[Any]:
    """The same, as a user would type them."""
    if column.kind == "date":
        return list(map(str, as_cells(column, values)))
    cells = (one.item() if isinstance(one, np.generic) else one for one in as_cells(column, values))
    return [int(cell) if isinstance(cell, float) and cell.is_integer() else cell for cell in cells]


def filled(original: pd.Series, rows: Ints, column: Column, values: Floats) -> pd.Series:
    """A copy with `values` in these rows, of the same dtype if that can hold them."""
    text = as_text(original) if column.is_number and holds_text(original) else None
    if text and (text.is_censored.any() or text.units):
        original = pd.Series(
            numbers_in(original.to_frame(0), 0), original.index, name=original.name
        )
    cells = as_cells(column, values, original)
    dtype = original.dtype
    if isinstance(dtype, pd.SparseDtype):
        return filled(original.sparse.to_dense(), rows, column, values).astype(dtype)
    if isinstance(dtype, pd.CategoricalDtype):
        trimmed = {one.strip(): one for one in dtype.categories if isinstance(one, str)}
        cells = [trimmed.get(cell, cell) for cell in cells]
        new = pd.Index(cells).unique().difference(dtype.categories)
        kind = dtype.categories.dtype
        original = original.cat.add_categories(new)
        if kind == "string" and types.infer_dtype(new) in ("string", "empty"):  # pandas 2 loses it
            original = original.cat.rename_categories(original.cat.categories.astype(kind))
    elif column.is_labelled and types.infer_dtype(original) == "string":
        typed = {one.strip(): one for one in original.value_counts().index[::-1]}  # such as " Male"
        cells = np.fromiter((typed.get(cell, cell) for cell in cells), object)
    elif column.is_number and types.infer_dtype(original) == "string" and original.notna().any():
        cells = [np.format_float_positional(value, trim="-") for value in values]
    elif (
        column.is_number and dtype == np.dtype(object) and types.infer_dtype(original) == "decimal"
    ):
        cells = np.array([Decimal(repr(value)) for value in values.tolist()])
    elif column.is_number and isinstance(dtype, np.dtype) and dtype.kind == "f":
        cells = values.astype(dtype)
    result = original.copy()
    try:
        with filtered("error", FutureWarning):
            result.iloc[rows] = (
                cells.tolist() if column.is_labelled and hasattr(cells, "tolist") else cells
            )
    except (TypeError, ValueError, FutureWarning, NotImplementedError):
        result = original.astype(object)  # such as an empty column, which came as floats
        result.iloc[rows] = np.fromiter(cells, object)
        return result.infer_objects()
    return result.infer_objects() if dtype == np.dtype(object) and original.isna().all() else result


def as_polars(column: Column, cells: pd.Series, original: Any) -> Any:
    """A filled column, in the dtype that it has in the polars frame if that can hold it."""
    import polars

    if column.is_plain:
        return polars.Series(column.name, cells.to_numpy(np.float64))
    series = polars.Series(column.name, cells)
    dtype = original.schema[column.name]
    if isinstance(dtype, polars.Enum | polars.Categorical):
        series = series.cast(polars.String)
    if dtype == polars.Null or (dtype == polars.String and series.dtype.is_float()):
        return series
    recast = series.cast(dtype, strict=False)
    is_lossy = recast.null_count() > series.null_count() or (
        dtype.is_integer() and (recast != series).any()
    )
    return series if is_lossy else recast
