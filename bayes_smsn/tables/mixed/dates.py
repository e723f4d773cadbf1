"""Dates and times as numbers, and back."""

import warnings
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types
from pandas.tseries.api import guess_datetime_format

from bayes_smsn.tables.coded_numbers import COMPACT_DATE, SERIAL_DAYS
from em_reference.arrays import Floats

_EPOCH = np.datetime64("1970-01-01")
_SERIAL_EPOCH = 25_569  # the same day, as a spreadsheet counts


def holds_dates(column: pd.Series) -> bool:
    return column.dtype.kind == "M" or types.infer_dtype(column) in ("date", "datetime")


def date_formats(text: pd.Series) -> list[str]:
    """The formats that read every one of these cells: two if day and month cannot be told."""
    cells = pd.Series(text.dropna().unique())
    if not (len(cells) and isinstance(cells[0], str)) or cells[0].replace(".", "", 1).isdecimal():
        return []
    with warnings.catch_warnings(action="ignore"):
        guesses = {guess_datetime_format(cells[0], dayfirst=first) for first in (False, True)}
    usable = [
        form
        for form in guesses
        if form and "%Y" in form and "%z" not in form and not form.startswith(("%Y-%d", "%Y/%d"))
    ]
    return sorted(
        f for f in usable if pd.to_datetime(cells, format=f, errors="coerce").notna().all()
    )


def as_numbers(column: pd.Series, unit: str, form: str | None) -> Floats:
    """Days ("D") or seconds ("s") on the column's own clock."""
    cells = column if isinstance(column.dtype, np.dtype) else column.astype(object)
    if form == SERIAL_DAYS:
        return pd.to_numeric(cells).to_numpy(np.float64, na_value=np.nan) - _SERIAL_EPOCH
    if form == COMPACT_DATE:
        cells = cells.map(lambda cell: f"{float(cell):.0f}", na_action="ignore")
    stamps = pd.DatetimeIndex(pd.to_datetime(cells.where(column.notna()), format=form))
    return (stamps.tz_localize(None).to_numpy() - _EPOCH) / np.timedelta64(1, unit)  # type: ignore[call-overload]


def as_written(numbers: Floats, unit: str, form: str) -> Any:
    """The inverse, for dates that came as text or as numbers."""
    if form == SERIAL_DAYS:
        return numbers + _SERIAL_EPOCH
    text = as_dates(numbers, unit).strftime(form)
    return text.to_numpy(np.float64) if form == COMPACT_DATE else text


def as_dates(numbers: Floats, unit: str, like: pd.Series | None = None) -> Any:
    """The inverse, in the time zone and of the Python type that `like` has."""
    stamps = pd.DatetimeIndex(_EPOCH + numbers.astype(np.int64) * np.timedelta64(1, unit))  # type: ignore[call-overload]
    if like is None or not like.notna().any():
        return stamps
    example = like.dropna().iloc[0]
    if not hasattr(example, "tzinfo"):
        return stamps.date if hasattr(example, "year") else stamps
    in_summer = np.ones(len(stamps), bool)
    return stamps.tz_localize(example.tzinfo, ambiguous=in_summer, nonexistent="shift_forward")
