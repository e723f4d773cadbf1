"""Numbers that are not measurements: serial numbers, dates, and codes for a gap."""

import re
from typing import Any

import numpy as np
import pandas as pd

from em_reference.arrays import Floats

SERIAL_DAYS = "serial"
COMPACT_DATE = "%Y%m%d"
_DATE_NAME = re.compile(
    r"(^|[^a-z])((birth|start|end|visit|order)?dates?|datum|fecha|dob|datetime|birthday)($|[^a-z])"
    r"|(?-i:[a-z]Date)|_(on|at)$|^(day|when|born|time|timestamp)$",
    re.IGNORECASE,
)
_SERIAL_RANGE = 7_000, 73_000  # a spreadsheet's days, from 1919 to 2099
_RECENT_RANGE = 32_000, 55_000  # a spreadsheet's days from 1987 to 2050
_CODE = re.compile(r"9*[6-9](\.9+)?|(\d)\2+|\d0*|255|3276[78]|65535")
_SURVEY_CODE = re.compile(r"9*[789]|77+|88+|-[1789]|-9+[789]|-77+|-88+")
_FEWEST_ROWS = 20  # in fewer, any such pattern may be chance
_LONGEST_SCALE = 11  # from 0 to 10
_LEAST_AT_THE_TOP = 0.02  # a scale has its top in use, and a count does not
_MOST_CODED = 0.3  # of the cells; a commoner value is no code for a gap


def is_serial(values: Floats) -> bool:
    """Whether whole numbers count the rows, perhaps afresh in each group, or in shuffled order."""
    seen = values[~np.isnan(values)]
    if len(seen) < _FEWEST_ROWS or (seen % 1).any():
        return False
    steps = np.diff(values)
    distinct, counts = np.unique(seen, return_counts=True)
    if len(distinct) > 3 and (steps == 1).sum() > max(
        0.7 * np.isfinite(steps).sum(), len(seen) / 3
    ):
        return True
    is_run = (
        len(distinct) >= _FEWEST_ROWS and distinct[0] in (0, 1) and (np.diff(distinct) == 1).all()
    )
    return bool(is_run and (np.diff(counts) <= 0).all() and counts[0] < len(distinct))


def stored_date_form(name: Any, seen: Floats) -> str | None:
    """`SERIAL_DAYS` or `COMPACT_DATE`, if these numbers are dates."""
    if len(seen) < 2:
        return None
    least = seen.min()
    most = seen.max()
    is_whole = not (seen % 1).any()
    if is_whole and least > 19_000_100 and most < 21_000_000:
        dates = pd.to_datetime(
            np.unique(seen).astype(int).astype(str), format=COMPACT_DATE, errors="coerce"
        )
        return COMPACT_DATE if dates.notna().all() else None
    steps = np.diff(seen)
    is_sorted = len(seen) >= _FEWEST_ROWS and ((steps >= 0).all() or (steps <= 0).all())
    is_calendar = is_sorted and np.median(np.abs(steps)) <= 31
    low, high = _RECENT_RANGE if is_calendar else (0, 0)
    if _DATE_NAME.search(str(name)):
        low, high = _SERIAL_RANGE
    return SERIAL_DAYS if low < least and most < high else None


def is_clock_digits(seen: Floats) -> bool:
    """Whether these look like times of day such as 1426: many values, and none from 60 to 99."""
    distinct = np.unique(seen)
    hours, minutes = np.divmod(distinct, 100)
    is_possible = (distinct % 1 == 0) & (hours >= 0) & (hours < 24) & (minutes < 60)
    if len(distinct) < _FEWEST_ROWS or not is_possible.all():
        return False
    return bool(min(len(set(hours)), len(set(minutes))) > 3 and (minutes % 10).any())


def _codes_beside_a_scale(distinct: Floats, counts: Floats) -> list[float]:
    """Such as 7 and 9 beside the grades 1 to 5. A count thins out, and a scale's top is in use."""
    if (distinct % 1).any() or len(distinct) > _LONGEST_SCALE + 4 or counts.sum() < _FEWEST_ROWS:
        return []
    runs = np.split(np.arange(len(distinct)), np.flatnonzero(np.diff(distinct) > 1) + 1)
    scale = max(runs, key=lambda run: counts[run].sum())
    codes = np.delete(distinct, scale)
    shares = counts / counts.sum()
    is_scale = distinct[scale[0]] in (0, 1) and 1 < len(scale) <= _LONGEST_SCALE
    is_scale &= shares[scale[-1]] >= _LEAST_AT_THE_TOP and shares[scale].sum() > 1 - _MOST_CODED
    is_slip = np.delete(counts, scale).sum() < 2 and (np.abs(codes) < 10).all()
    are_codes = all(_SURVEY_CODE.fullmatch(f"{code:.0f}") for code in codes)
    return (
        sorted(codes.tolist(), key=abs, reverse=True)
        if is_scale and are_codes and not is_slip
        else []
    )


def _codes_at_the_bottom(distinct: Floats, counts: Floats, sign: float) -> list[float]:
    for k in range(1, min(4, len(distinct) - 2)):
        if not _CODE.fullmatch(f"{abs(distinct[k - 1]):.10g}"):
            break
        rest = distinct[k:]
        weights = counts[k:]
        distance = distinct[k] - distinct[k - 1]
        spread = np.sqrt(
            np.average((rest - np.average(rest, weights=weights)) ** 2, weights=weights)
        )
        is_nines = f"{abs(distinct[0]):.0f}"[0] == "9"
        is_unlike = sign > 0 > distinct[k - 1] and rest[0] >= 0  # the only negative value
        is_isolated = distance > max(2 * spread, 1.5 * np.diff(rest[:5]).max()) or (
            is_unlike and distance > 3 * np.median(np.diff(rest))
        )
        is_repeated = counts[:k].sum() >= (2 if is_nines else 3)
        if is_isolated and is_repeated and (is_nines or is_unlike or len(rest) >= 10):
            return (sign * distinct[:k] + 0.0).tolist()
    return []


def gap_codes(seen: Floats) -> list[float]:
    """Repeated, round values that lie far beyond all the others, such as -999, or off a scale."""
    distinct, counts = np.unique(seen, return_counts=True)
    weights = counts.astype(float)
    if codes := _codes_beside_a_scale(distinct, weights):
        return codes
    return _codes_at_the_bottom(distinct, weights, 1) + _codes_at_the_bottom(
        -distinct[::-1], weights[::-1], -1
    )
