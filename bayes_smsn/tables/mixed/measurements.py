"""What a column of numbers can hold: its kind, precision and bounds."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from bayes_smsn.tables.mixed.column import Column
from em_reference.arrays import Floats, Ints
from em_reference.errors import InputError

Bounds = tuple[float | None, float | None]
MOST_GRADES = 12
_MOST_DIGITS = 12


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
    least, most = float(distinct[0]), float(distinct[-1])
    low, high = 0.0 if least >= 0 else -math.inf, 0.0 if most <= 0 else math.inf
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
    decimals, found = decimals_of(distinct), _kind_of(distinct, counts)
    if kind == "count" and (decimals != 0 or distinct[0] < 0):
        raise InputError(f"Column {name!r} cannot be a count: it has negative or broken numbers.")
    kind = kind or ("continuous" if given and found == "ordinal" else found)
    if kind == "ordinal":
        return Column(name, kind, tuple(distinct.tolist()), decimals=decimals)
    low, high = _evident_bounds(distinct, counts)
    if found == "ordinal":  # every grade is common, so none of them marks a bound
        low, high = 0.0 if distinct[0] >= 0 else -math.inf, math.inf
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
    )


def narrowed(column: Column, values: Floats) -> Column:
    """The column, with the observed range of these of its values."""
    return replace(column, observed_range=(float(np.nanmin(values)), float(np.nanmax(values))))
