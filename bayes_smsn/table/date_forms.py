"""How a column of text spells its dates.

A form is a pattern for `strftime`. After "=", one that ends in %z gives the spelling of the
column's own zone, and one with %y the first of the hundred years that it spans.
"""

import re
import warnings
from typing import Any

import numpy as np
import pandas as pd
from pandas.tseries.api import guess_datetime_format

_ISO = re.compile(r"%Y-%m-%d([T ]%H:%M(:%S(\.%f)?)?)?( ?%z)?")
_ZONE = r"(?:Z|UTC|GMT|[-+]\d\d(?::?\d\d)?)$"
_ZONED = re.compile(rf"(.*\d:\d\d(?:\.\d+)?)( ?)({_ZONE})")
_THREE_PARTS = re.compile(r"\d\d?([-/ ]?)([A-Za-z]{3}|\d\d?(?=[-/]))\1(\d\d|\d{4})((?: .*)?)")
_FIELD = r"(?<![\d:]){}(?=[-/. ,])"  # a day or a month
_PADDING = r"(?<![\d:])0(?=\d[-/.,]|\d [A-Za-z]{3})"
_AS_MANY = 3  # times the years of the form that has the fewest


def parsed(cells: pd.Series, form: str | None, errors: Any = "raise") -> pd.DatetimeIndex:
    """On the column's own clock."""
    pattern, _, note = (form or "").partition("=")
    is_zoned = pattern.endswith("%z")
    if is_zoned and all(isinstance(cell, str) for cell in cells.dropna()):
        cells = cells.str.replace(r"(UTC|GMT)$", "Z", regex=True)
    wanted = "ISO8601" if _ISO.fullmatch(pattern) else pattern or None
    stamps = pd.DatetimeIndex(pd.to_datetime(cells, format=wanted, errors=errors, utc=is_zoned))
    if is_zoned:
        return stamps.tz_convert(pd.Timestamp(f"2000-01-01T00:00{_iso(note)}").tz).tz_localize(None)
    if note:
        century = pd.DateOffset(years=100)
        first = int(note)
        stamps = stamps.where(~(stamps.year < first), stamps + century)
        stamps = stamps.where(~(stamps.year >= first + 100), stamps - century)
    return stamps.tz_localize(None)


def fixed_offset(form: str | None) -> float | None:
    """The seconds by which the clock of text with offsets is ahead of UTC."""
    pattern, _, note = (form or "").partition("=")
    if not pattern.endswith("%z"):
        return None
    return (
        pd.Timestamp(0, tz="UTC") - pd.Timestamp(f"1970-01-01T00:00{_iso(note)}")
    ).total_seconds()


def _iso(zone: str) -> str:
    return "Z" if zone.isalpha() else zone


def _guesses(cell: str) -> set[str]:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Parsing dates in")
        found = {guess_datetime_format(cell, dayfirst=first) or "" for first in (False, True)}
    return {one for one in found if "%Y" in one and not one.startswith(("%Y-%d", "%Y/%d"))}


def _in_three_parts(cell: str) -> set[str]:
    """Such as 31-Jul-22 and 31JUL2022, which pandas cannot guess."""
    if not (match := _THREE_PARTS.fullmatch(cell)):
        return set()
    mark, month, year, rest = match.groups()
    orders = ["dby"] if month.isalpha() else ["dmy", "mdy", "ymd"]
    if len(year) == 4:
        orders = ["dbY"] * month.isalpha()
    clocks = {one.removeprefix("%Y-%m-%d") for one in _guesses(f"2001-02-03{rest}")}
    return {mark.join(f"%{part}" for part in order) + clock for order in orders for clock in clocks}


def _first_year(stamps: pd.DatetimeIndex) -> int:
    """The hundred years begin in the middle of the longest stretch with no date."""
    years = np.unique(stamps.year % 100)
    holes = np.diff(years, prepend=years[-1] - 100)
    return int(1900 + (years - holes // 2)[holes.argmax()] % 100)


def date_formats(text: pd.Series) -> list[str]:
    """The forms that read every one of these cells: several if day and month cannot be told."""
    cells = pd.Series(text.dropna().unique(), dtype=object)
    if not (len(cells) and all(isinstance(cell, str) for cell in cells)):
        return []
    if (longest := max(cells, key=len)).replace(".", "", 1).isdecimal():
        return []
    if zoned := _ZONED.fullmatch(longest):
        zones = text.dropna().astype(object).str.extract(_ZONED)[2]
        guesses = set() if zones.isna().any() else _guesses(zoned[1])
        forms = {f"{one}{zoned[2]}%z={zones.mode()[0]}" for one in guesses}
    else:
        forms = _in_three_parts(longest) or _guesses(longest) | _guesses(cells[0])
        forms = {one for one in forms if "%z" not in one.lower()}
    if iso := [one for one in forms if _ISO.fullmatch(one)]:
        forms = {max(iso, key=len)}
    read = {form: parsed(cells, form, "coerce") for form in sorted(forms)}
    read = {form: stamps for form, stamps in read.items() if stamps.notna().all()}
    n_years = {form: stamps.year.nunique() for form, stamps in read.items()}
    return [
        f"{form}={_first_year(stamps)}" if "%y" in form and "=" not in form else form
        for form, stamps in read.items()
        if n_years[form] <= _AS_MANY * min(n_years.values())  # or its years are really days
    ]


def written(stamps: pd.DatetimeIndex, form: str, like: pd.Series | None) -> pd.Index:
    """With the capitals, the padding and the decimals of a second that the text of `like` has."""
    pattern, _, note = form.partition("=")
    text = stamps.strftime(pattern.replace("%z", note))
    seen = pd.Series([] if like is None else like.dropna().unique()[:1000], dtype=object).map(str)
    if not len(seen := seen[seen.str.contains(r"\d")]):
        return text
    if "%f" in pattern and len(digits := seen.str.extract(r":\d\d\.(\d+)")[0].dropna()):
        text = text.str.replace(r"\.0{6}", "." + "0" * digits.str.len().max(), regex=True)
    if seen.str.contains(_FIELD.format(r"\d")).any() and not seen.str.contains(_PADDING).any():
        text = text.map(lambda cell: re.sub(_PADDING, "", cell))
    if "%b" in pattern.lower() and (seen == seen.str.upper()).all():
        return text.str.upper()
    return text.str.lower() if (seen == seen.str.lower()).all() else text
