"""Times of day and durations as numbers, and back.

A form is `DURATION`, or a pattern such as "hh:mm:ss.ff AM" and, after "=", the second at which the
column's day begins. Bedtimes on both sides of midnight then lie together.
"""

import datetime
import re
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from em_reference.arrays import Floats

DURATION = "duration"
_OBJECTS = "hh:mm:ss object"
_NUMBERS = "hmm"
_DIGITS = "hhmm"
SECONDS = {"D": 86_400.0, "m": 60.0, "s": 1.0, "ms": 1e-3, "us": 1e-6}
_DAY = SECONDS["D"]
_CLOCK = r"(-?)(\d+):([0-5]\d)(?::([0-5]\d(?:\.\d+)?))?( ?[AaPp][Mm])?"
_WITH_DAYS = r"-?\d+ days?,? \+?\d\d?:\d\d:\d\d(?:\.\d+)?"
_LEAST_ON_A_SIDE = 0.05  # of the values, for a column to run through midnight


def is_clock(form: str | None) -> bool:
    return form is not None and (form == DURATION or form.startswith("h"))


def _holds_durations(column: pd.Series) -> bool:
    return column.dtype.kind == "m" or types.infer_dtype(column) == "timedelta"


def _parts(text: pd.Series) -> pd.DataFrame:
    return text.str.extract(f"^{_CLOCK}$")


def _pattern(text: pd.Series) -> str | None:
    if (parts := _parts(text))[1].isna().any():
        return None
    pattern = "hh:mm" if (parts[1].str.len() > 1).all() else "h:mm"
    if len(seconds := parts[3].dropna()):
        pattern += ":ss.ffffff"[: 1 + seconds.str.len().max()]
    return pattern + "".join(
        re.sub("P", "A", re.sub("p", "a", one)) for one in parts[4].dropna()[:1]
    )


def _start_of_day(seconds: Floats) -> str:
    """Midnight, or the hour in the middle of the longest stretch with no value."""
    if seconds.min() < 0 or seconds.max() >= _DAY:
        return ""
    ordered = np.sort(seconds)
    holes = np.diff(ordered, prepend=ordered[-1] - _DAY)
    place = int(holes.argmax())
    if min(place, len(ordered) - place) < _LEAST_ON_A_SIDE * len(ordered) or holes[place] < 7200:
        return "=0"
    return f"={round((ordered[place] - holes[place] / 2) / 3600) * 3600}"


def form_of(seen: pd.Series, may_be_digits: bool) -> str | None:
    """Of cells with no gap, if they are times or durations. Digits such as 1426 need a hint."""
    if _holds_durations(seen):
        return DURATION
    text = seen.map(str).astype(object)
    pattern = None
    if all(isinstance(cell, datetime.time) and cell.tzinfo is None for cell in seen):
        pattern = _OBJECTS
    elif may_be_digits and text.str.fullmatch(r"(([01]?\d|2[0-3])?[0-5])?\d(\.0)?").all():
        pattern = _DIGITS if text.str.fullmatch(r"\d{4}").all() else _NUMBERS
    elif all(isinstance(cell, str) for cell in seen):
        if text.str.fullmatch(_WITH_DAYS).all():
            return DURATION
        pattern = _pattern(text) if re.fullmatch(_CLOCK, text.iloc[0]) else None
    return pattern and pattern + _start_of_day(as_seconds(seen, pattern))


def day_of(form: str) -> tuple[float, float] | None:
    """The seconds between which a time of day lies."""
    start = form.partition("=")[2]
    return (float(start), float(start) + _DAY) if start else None


def as_seconds(cells: pd.Series, form: str) -> Floats:
    """NaN for a gap."""
    if form == DURATION:
        return np.asarray(pd.to_timedelta(cells) / pd.Timedelta(seconds=1), np.float64)
    text = cells.dropna().map(str).astype(object)
    if form.startswith((_NUMBERS, _DIGITS)):
        text = text.str.removesuffix(".0").str.zfill(4).str.replace(r"(\d\d)$", r":\1", regex=True)
    if (parts := _parts(text))[1].isna().any():
        raise ValueError(f"{cells.dropna()[parts[1].isna()].iloc[0]!r} is not a time")
    hours, minutes, seconds = parts[[1, 2, 3]].astype(float).fillna(0.0).to_numpy().T
    half = np.array([str(one).strip().lower() for one in parts[4]], str)
    hours = np.select([half == "am", half == "pm"], [hours % 12, hours % 12 + 12], hours)
    found = np.where(parts[0] == "-", -1, 1) * (3600 * hours + 60 * minutes + seconds)
    if day := day_of(form):
        found = np.where(found < day[0], found + _DAY, found)
    out = np.full(len(cells), np.nan)
    out[cells.notna().to_numpy()] = found
    return out


def _written(seconds: float, pattern: str) -> str:
    whole, micro = divmod(round(abs(seconds) * 1e6), 10**6)
    hours = whole // 3600
    half = re.search(" ?(AM|am|Am)$", pattern)
    text = f"{(hours - 1) % 12 + 1 if half else hours:0{pattern.count('h')}}:{whole // 60 % 60:02}"
    if ":ss" in pattern:
        text += f":{whole % 60:02}.{micro:06}"[: 3 + ("." in pattern) + pattern.count("f")]
    if half:
        text += half[0] if hours < 12 else half[0].replace("A", "P").replace("a", "p")
    sign = "-" if seconds < 0 else ""
    return sign + (text if ":" in pattern else text.replace(":", ""))


def as_cells(seconds: Floats, form: str, like: pd.Series | None) -> Any:
    """The inverse: text if that is what `like` or the fitted column holds, and otherwise typed."""
    example = None if like is None else next(iter(like.dropna()), None)
    is_text = isinstance(example, str) or (like is not None and like.dtype == "string")
    if form == DURATION:
        spans = pd.to_timedelta(np.round(seconds * 1e6).astype(np.int64), "us")
        return np.array(list(map(str, spans)), object) if is_text else spans
    pattern = form.partition("=")[0]
    seconds = seconds % _DAY if day_of(form) else seconds
    if isinstance(example, datetime.time) or (pattern == _OBJECTS and not is_text):
        return (pd.Timestamp(0) + pd.to_timedelta(np.round(seconds * 1e6), "us")).time
    text = np.array([_written(one, pattern) for one in seconds.tolist()], object)
    return text.astype(np.float64) if pattern == _NUMBERS and not is_text else text
