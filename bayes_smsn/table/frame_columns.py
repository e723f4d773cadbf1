"""Which columns to model, and their values as numbers."""

from collections.abc import Hashable, Iterable
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from bayes_smsn.files.numbers import TextColumn, stray_message
from bayes_smsn.files.origin import Origin, named_like_identifier
from bayes_smsn.table.coded_numbers import is_serial, stored_date_form
from bayes_smsn.table.names import names_each_row
from em_reference.arrays import Floats
from em_reference.errors import InputError

Names = Hashable | Iterable[Hashable]
_MOST_CODES = 3  # so few whole values are ties on which a cluster would close


def listed(names: Names, available: list[Any], argument: str) -> list[Any]:
    """`names` as a list of known columns."""
    single = isinstance(names, str) or not isinstance(names, Iterable)
    chosen: list[Any] = [names] if single else list(names)  # type: ignore[arg-type]
    for name in chosen:
        if name not in available:
            shown = ", ".join(map(repr, available[:20])) + (", ..." if len(available) > 20 else "")
            raise InputError(f"{argument} names {name!r}, which is not among the columns {shown}.")
        if chosen.count(name) > 1:
            raise InputError(f"{argument} names {name!r} twice.")
    return [available[available.index(name)] for name in chosen]


def holds_numbers(column: pd.Series) -> bool:
    kind = column.dtype
    plain = not (types.is_bool_dtype(kind) or types.is_complex_dtype(kind))
    return types.is_numeric_dtype(kind) and plain


def holds_text(column: pd.Series) -> bool:
    return types.is_object_dtype(column.dtype) or types.is_string_dtype(column.dtype)


def as_text(column: pd.Series) -> TextColumn:
    cells = column.to_numpy(object)
    is_gap = column.isna().to_numpy()
    is_native = np.array([type(cell) is not str for cell in cells], bool) & ~is_gap
    is_native[is_native] = [
        isinstance(cell, Real | Decimal) and not isinstance(cell, bool) for cell in cells[is_native]
    ]
    text = ["" if gap else str(cell) for cell, gap in zip(cells, is_gap, strict=True)]
    return TextColumn.of(text, (), is_native)


def read_numbers(frame: pd.DataFrame, name: Any) -> tuple[Floats, TextColumn | None]:
    """The values, with a limit in each censored cell, and the cells if they were text."""
    column = frame[name]
    origin = Origin.of(frame)
    if holds_numbers(column) or types.is_bool_dtype(column.dtype):
        return column.to_numpy(dtype=np.float64, na_value=np.nan), None
    if not holds_text(column):
        raise InputError(f"Column {name!r} holds {column.dtype}, not real numbers.")
    cells = as_text(column)
    has_comma = cells.text.str.contains(",").to_numpy(bool) & ~cells.is_gap
    # Beside a limit or a unit, a comma that cannot separate thousands is a decimal mark.
    by_comma = cells.fits[","] & ~cells.fits["."] & (cells.is_censored.any() or bool(cells.units))
    doubtful = cells.strays | (cells.fits[","] & ~cells.fits["."] & ~by_comma)
    if by_comma.any():  # 1.234 could then be either
        doubtful |= (
            (has_comma | cells.text.str.fullmatch(r"-?[1-9]\d{0,2}\.\d{3}").to_numpy(bool))
            & ~by_comma
            & ~cells.is_native
        )
    elif cells.evident_decimal() != "." and not cells.units & {"$", "£"}:
        doubtful |= has_comma
    row = next(map(int, np.flatnonzero(doubtful)), None)
    if name in origin.unreadable and (row is not None or cells.first_with_mark() is not None):
        raise InputError(origin.unreadable[name])
    if row is None:
        values = cells.values(".")
        return np.where(by_comma, cells.values(","), values) if by_comma.any() else values, cells
    cell = column.iloc[row]
    place = origin.place(frame.index[row])
    if cells.mostly_numbers:
        raise InputError(stray_message(name, cell, place))
    raise InputError(f"Column {name!r} holds text, not numbers: {place} has {cell!r}.")


def numbers_in(frame: pd.DataFrame, name: Any) -> Floats:
    """With NaN for a gap, and for a censored cell."""
    values, cells = read_numbers(frame, name)
    return values if cells is None else np.where(cells.is_censored, np.nan, values)


def reason_to_leave(frame: pd.DataFrame, name: Any) -> str | None:
    """Why `fit` does not take this column for a measurement."""
    column = frame[name]
    if holds_text(column) and column.notna().any():
        cells = as_text(column)
        if not cells.mostly_numbers:
            units = ", ".join(repr(unit) for unit in sorted(cells.units)[:3])
            return f"numbers with several units ({units})" if 1 < len(cells.units) < 4 else "text"
        if cells.is_censored.any():
            return None
        if cells.is_code or named_like_identifier(name):
            return "an identifier"
        if cells.units and cells.text[~cells.is_gap].nunique() == 1:
            return "constant"
        all_digits = not cells.units and cells.text.str.fullmatch("[0-9]+").all()
        if all_digits and types.infer_dtype(column) == "string":
            return "digits stored as text"
    elif not holds_numbers(column) and column.notna().any():
        return f"not numbers ({column.dtype})"
    values = numbers_in(frame, name)
    seen = values[np.isfinite(values)]
    if stored_date_form(name, seen):
        return "dates stored as numbers"
    if len(seen) < 2 or (seen != np.round(seen)).any():
        return None
    if named_like_identifier(name) or names_each_row(name, values):
        return "an identifier"
    if len(seen) == len(values) >= 10 and (np.diff(seen) == 1).all():
        return "a row counter"
    if is_serial(values):
        return "a serial number"
    if len(seen) >= 20 and 1 < (count := len(np.unique(seen))) <= _MOST_CODES:
        return f"a code, with only {count} whole values"
    return None


def requested_columns(
    frame: pd.DataFrame, columns: Names | None, exclude: Names | None
) -> tuple[list[Any], dict[Any, str]]:
    """The columns that the two arguments allow, and the reason against each of the others."""
    names = list(frame.columns)
    wanted = names if columns is None else listed(columns, names, "columns")
    if columns is not None and not wanted:
        raise InputError("columns is empty: name at least one.")
    excluded = [] if exclude is None else listed(exclude, names, "exclude")
    if columns is not None and (both := [name for name in wanted if name in excluded]):
        raise InputError(f"Both columns and exclude name {both[0]!r}.")
    left_out = {name: "not asked for" for name in names if name not in wanted}
    return [name for name in wanted if name not in excluded], left_out | dict.fromkeys(
        excluded, "excluded"
    )
