"""What a column of numbers can hold: its kind, precision and bounds."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from bayes_smsn.table.censoring import Limits
from bayes_smsn.table.column import Column
from em_reference.arrays import Floats, Ints
from em_reference.errors import InputError

Bounds = tuple[float | None, float | None]
MOST_GRADES = 12  # which holds a scale from 0 to 10, and the months
_MOST_DIGITS = 12  # more are the digits of a computation, and no rounding
_FEWEST_PILED = 6  # cells, since a small table has some ties by chance


def decimals_of(distinct: Floats) -> int | None:
    """The fewest decimals that write every value, in double or single precision."""
    size = np.abs(distinct).max()
    is_single = size < 1e38 and (distinct.astype(np.float32) == distinct).all()
    for decimals in range(25):
        if decimals and size * 10.0**decimals > 10.0 ** (7 if is_single else _MOST_DIGITS):
            break
        rounded = distinct.round(decimals)
        if is_single and (rounded.astype(np.float32) == distinct).all():
            return decimals
        if np.allclose(rounded, distinct, rtol=1e-14, atol=0):
            return decimals
    return None


def _kind_of(distinct: Floats, counts: Ints) -> str:
    whole = (distinct == distinct.round()).all()
    starts_low = whole and distinct[0] in (0, 1)
    if len(distinct) > 2 and (len(distinct) > MOST_GRADES or counts.sum() < 3 * len(distinct)):
        return "count" if starts_low else "continuous"
    # A scale of grades has a top that is in use. A count thins out, and may go further.
    thins_out = counts.argmax() < len(counts) / 2 and (
        counts[-1] <= 2 or np.diff(distinct).max() > 1
    )
    return "count" if starts_low and len(distinct) > 5 and thins_out else "ordinal"


def _is_piled(counts: Ints) -> bool:
    """Whether the first value is too common to be the thin end of a tail."""
    return bool(counts[0] >= max(5, 0.005 * counts.sum(), 0.7 * counts[1:4].mean()))


def _evident_bounds(distinct: Floats, counts: Ints) -> tuple[float, float]:
    least = float(distinct[0])
    most = float(distinct[-1])
    low = 0.0 if least >= 0 else -math.inf
    high = 0.0 if most <= 0 else math.inf
    for whole in (1.0, 100.0):  # shares and percentages
        if 0 <= least < 0.5 * whole and 0.9 * whole < most <= whole:
            high = whole
    return least if _is_piled(counts) else low, most if _is_piled(counts[::-1]) else high


def _checked_bounds(name: Any, bounds: Any, distinct: Floats) -> Bounds:
    try:
        low, high = (None if end is None else float(end) for end in bounds)
    except (TypeError, ValueError):
        raise InputError(
            f"The bounds of {name!r} must be (low, high), with None for an open end."
        ) from None
    for end, value, sign in ((low, distinct[0], 1), (high, distinct[-1], -1)):
        if end is not None and not sign * (value - end) >= -1e-7 * abs(end):
            raise InputError(
                f"Column {name!r} has the value {value:g}, beyond its bound {end:g}. Correct the "
                "value or the bound."
            )
    return low, high


def describe_numbers(name: Any, seen: Floats, kind: str | None, bounds: Any) -> Column:
    """From the observed values. `kind` and `bounds` are the user's, or None."""
    distinct, counts = np.unique(seen, return_counts=True)
    given = None if bounds is None else _checked_bounds(name, bounds, distinct)
    decimals = decimals_of(distinct)
    found = _kind_of(distinct, counts)
    if kind == "count" and (decimals != 0 or distinct[0] < 0):
        raise InputError(f"Column {name!r} cannot be a count: it has negative or broken numbers.")
    kind = kind or ("continuous" if given and found == "ordinal" else found)
    if kind == "ordinal":
        return Column(name, kind, tuple(distinct.tolist()), decimals=decimals)
    low, high = _evident_bounds(distinct, counts)
    if found == "ordinal":  # every grade is common, so none of them marks a bound
        low = 0.0 if distinct[0] >= 0 else -math.inf
        high = math.inf
    if given:
        low = min(distinct[0], given[0]) if given[0] is not None else -math.inf
        high = max(distinct[-1], given[1]) if given[1] is not None else math.inf
    return Column(
        name,
        kind,
        low=float(max(low, 0.0) if kind == "count" else low),
        high=float(high),
        observed_range=(float(distinct[0]), float(distinct[-1])),
        decimals=decimals,
        never_zero=bool(distinct[0] > 0 and not given and (kind != "count" or counts[0] >= 5)),
        open_ends=(bool(given), bool(given)),
    )


def narrowed(column: Column, values: Floats) -> Column:
    """The column, with the observed range of these of its values."""
    return replace(column, observed_range=(float(np.nanmin(values)), float(np.nanmax(values))))


def describe_censored(name: Any, seen: Floats, limits: Limits, kind: Any, bounds: Any) -> Column:
    """The same where some cells have only limits. A pile beside a limit is then no bound, and
    the values below one need finer steps than the column shows.
    """
    ends = np.array([float(f"{end:.9g}") for end in np.unique(limits) if math.isfinite(end)])
    column = describe_numbers(name, np.r_[seen, ends], kind or "continuous", bounds)
    if column.levels:
        raise InputError(f"Column {name!r} has censored cells, so it cannot be ordinal.")
    is_below = np.isfinite(limits.upper).any()
    is_above = np.isfinite(limits.lower).any()
    if is_below and column.kind != "count" and column.decimals is not None:
        column = replace(column, decimals=column.decimals + 2)
    if bounds is not None:
        return column
    is_positive = column.observed_range[0] >= 0 and limits.upper.min() > 0
    low = column.low
    if is_below:
        low = 0.0 if is_positive else -math.inf
    high = math.inf if is_above else column.high
    return replace(column, low=low, high=high, open_ends=(bool(is_below), bool(is_above)))


def pile_of(seen: Floats, n_censored: int = 0) -> float | None:
    """The value that holds a quarter of a column's cells, if one does."""
    distinct, counts = np.unique(seen, return_counts=True)
    if len(distinct) < 2 or counts.max() < max((len(seen) + n_censored) / 4, _FEWEST_PILED):
        return None
    return float(distinct[counts.argmax()])


def grade_range(seen: Floats) -> tuple[float, float] | None:
    """The ends of a scale of grades, if these values are one."""
    distinct, counts = np.unique(seen, return_counts=True)
    return (distinct[0], distinct[-1]) if _kind_of(distinct, counts) == "ordinal" else None


def describe_piled(name: Any, seen: Floats, pile: float) -> Column:
    """A column that keeps its own units, and ends at its pile if that is its least or greatest."""
    column = describe_numbers(name, seen, "continuous", None)
    low, high = grade_range(seen) or (column.low, column.high)
    return replace(
        column,
        low=float(pile if pile == seen.min() else low),
        high=float(pile if pile == seen.max() else high),
    )
