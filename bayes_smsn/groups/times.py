"""The column that orders each group's rows."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bayes_smsn.table.censoring import Censoring
from bayes_smsn.table.column import Column
from bayes_smsn.table.kinds import describe
from bayes_smsn.table.stages import numbers_of
from em_reference.arrays import Floats, Ints
from em_reference.errors import InputError

_MOSTLY = 0.95  # so that a few slips do not hide a time


def describe_time(frame: pd.DataFrame, name: Any, kind: Any = None, bounds: Any = None) -> Column:
    """Numbers, dates or ordered labels. Labels such as V1 to V12 are ordered by their number."""
    column = describe(frame, name, kind, bounds, True, Censoring())
    if isinstance(column, str):
        raise InputError(
            f"The time {name!r} cannot order rows: it is {column}. Give numbers or dates."
        )
    if column.is_number and Censoring().limits_in(frame, name).is_censored.any():
        raise InputError(
            f"The time {name!r} has cells such as <5. Give each a value, or leave it empty."
        )
    if column.kind != "nominal":
        return column
    numbers = numbers_of(column)
    if numbers is None or len(np.unique(numbers)) < len(numbers):
        shown = ",".join(map(str, column.levels[:4]))
        if len(column.levels) > 4:
            shown += ",..."
        raise InputError(
            f"The time {name!r} cannot be ordered: its labels have no order. List them from first "
            f"to last, as in --kind {name}={shown} (kinds=), or give numbers or dates."
        )
    return replace(
        column, kind="ordinal", levels=tuple(column.levels[k] for k in numbers.argsort())
    )


def on_the_clock(column: Column, values: Floats) -> Floats:
    """Labels are evenly spaced, unless they rise by their own numbers, as week 0, 2 and 8 do."""
    numbers = numbers_of(column) if column.is_labelled else None
    if numbers is None or (np.diff(numbers) <= 0).any():
        return values
    return np.interp(values, column.support, numbers)


def steps_in_file_order(groups: Ints, times: Floats) -> Floats:
    """From each row with a time to the next of its group."""
    rows = np.flatnonzero(~np.isnan(times))
    rows = rows[np.argsort(groups[rows], kind="stable")]
    return np.diff(times[rows])[np.diff(groups[rows]) == 0]


def is_in_file_order(groups: Ints, times: Floats) -> bool:
    steps = steps_in_file_order(groups, times)
    return bool(len(steps) and (steps >= 0).mean() >= _MOSTLY)


def has_few_ties(groups: Ints, times: Floats) -> bool:
    pairs = pd.DataFrame({"group": groups, "time": times}).dropna()
    return bool(len(pairs) and (~pairs.duplicated()).mean() >= _MOSTLY)


def is_shared(groups: Ints, times: Floats) -> bool:
    """Whether the groups take their times from one short list."""
    return bool(len(np.unique(times[~np.isnan(times)])) <= 1.5 * np.bincount(groups).max())
