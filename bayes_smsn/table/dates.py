"""Dates, times of day and durations as numbers, and back. All three have the kind "date"."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from bayes_smsn.table import clocks, date_forms
from bayes_smsn.table.clocks import SECONDS
from bayes_smsn.table.coded_numbers import COMPACT_DATE, SERIAL_DAYS
from bayes_smsn.table.column import Column
from em_reference.arrays import Floats

_EPOCH = np.datetime64("1970-01-01")
_SERIAL_EPOCH = 25_569  # the same day, as a spreadsheet counts
LAST_DAY = 2_932_896  # of the year 9999


def holds_dates(column: pd.Series) -> bool:
    return column.dtype.kind == "M" or types.infer_dtype(column) in ("date", "datetime")


def describe_dates(name: Any, seen: pd.Series, form: str | None) -> Column:
    """In the coarsest unit that holds every value. Dates go no finer than seconds."""
    for unit in SECONDS if clocks.is_clock(form) else ("D", "s"):
        numbers = as_numbers(seen, unit, form)
        if not (numbers % 1).any():
            break
    ends = float(numbers.min()), float(numbers.max())
    column = Column(name, "date", observed_range=ends, decimals=0, date_unit=unit, date_format=form)
    if zone := getattr(seen.iloc[0], "tzinfo", None):
        column = replace(column, zone=str(zone))
    if form and clocks.is_clock(form):
        low, high = np.divide(
            clocks.day_of(form) or (0 if ends[0] >= 0 else -np.inf, np.inf), SECONDS[unit]
        )
        return replace(column, low=float(low), high=float(high - 1))
    last = LAST_DAY * SECONDS["D"] / SECONDS[unit]
    return replace(column, high=max(last, ends[1])) if column.drawn_range[1] > last else column


def as_numbers(column: pd.Series, unit: str, form: str | None) -> Floats:
    """So many of a key of `SECONDS`, on the column's own clock."""
    cells = column if isinstance(column.dtype, np.dtype) else column.astype(object)
    if form and clocks.is_clock(form):
        return (clocks.as_seconds(cells, form) / SECONDS[unit]).round(7)
    if form == SERIAL_DAYS:
        return pd.to_numeric(cells).to_numpy(np.float64, na_value=np.nan) - _SERIAL_EPOCH
    if form == COMPACT_DATE:
        cells = cells.map(lambda cell: f"{float(cell):.0f}", na_action="ignore")
    try:
        stamps = date_forms.parsed(cells.where(column.notna()), form).to_numpy()
    except pd.errors.OutOfBoundsDatetime:  # pandas 2 ends in 2262
        clock = (None if pd.isna(cell) else str(cell)[:19] for cell in cells)
        stamps = np.array(list(clock), "datetime64[s]")
    return (stamps - _EPOCH) / np.timedelta64(1, unit)  # type: ignore[call-overload]


def _stamps(numbers: Floats, unit: str) -> pd.DatetimeIndex:
    return pd.DatetimeIndex(_EPOCH + numbers.astype(np.int64) * np.timedelta64(1, unit))  # type: ignore[call-overload]


def as_cells(column: Column, numbers: Floats, like: pd.Series | None) -> Any:
    """The inverse, in the spelling, or the time zone and Python type, that `like` has."""
    unit = column.date_unit
    form = column.date_format
    if form and clocks.is_clock(form):
        return clocks.as_cells(numbers * SECONDS[unit], form, like)
    stamps = _stamps(numbers, unit)
    example = None if like is None else next(iter(like.dropna()), None)
    if like is not None and holds_dates(like):
        if example is None or not hasattr(example, "tzinfo"):
            return stamps if example is None else stamps.date
        summer = np.ones(len(stamps), bool)
        return stamps.tz_localize(example.tzinfo, ambiguous=summer, nonexistent="shift_forward")
    if not form and like is not None and (isinstance(example, str) or like.dtype == "string"):
        usual = "%Y-%m-%d" if unit == "D" else "%Y-%m-%d %H:%M:%S"
        form = [*date_forms.date_formats(like), usual][0]
    if form == SERIAL_DAYS:
        return numbers + _SERIAL_EPOCH
    text = date_forms.written(stamps, form, like) if form else stamps
    return text.to_numpy(np.float64) if form == COMPACT_DATE else text


def shift_unit(column: Column) -> tuple[str, float]:
    """The unit in which a user shifts such a column, and how many of its numbers that is."""
    name, unit = ("minutes", "m") if clocks.is_clock(column.date_format) else ("days", "D")
    return name, SECONDS[unit] / SECONDS[column.date_unit]


def on_an_axis(column: Column, numbers: Floats) -> Any:
    """Dates, or else hours."""
    if clocks.is_clock(column.date_format):
        return numbers * SECONDS[column.date_unit] / 3600
    return _stamps(numbers.clip(max=column.high), column.date_unit)
