"""The column that orders each group's rows."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.stats import poisson

from bayes_smsn.groups.visits import positions_of
from bayes_smsn.table.censoring import Censoring
from bayes_smsn.table.column import Column
from bayes_smsn.table.kinds import describe
from bayes_smsn.table.stages import numbers_of
from em_reference.arrays import Floats, Ints
from em_reference.errors import InputError

_MOSTLY = 0.95  # so that a few slips do not hide a time


def describe_time(frame: pd.DataFrame, name: Any, kind: Any = None, bounds: Any = None) -> Column:
    """Numbers, dates or ordered labels. Labels such as V1 or Week 2 are ordered by their words."""
    column = describe(frame, name, kind, bounds, True, Censoring())
    if isinstance(column, str):
        raise InputError(
            f"The time {name!r} cannot order rows: it is {column}. Give numbers or dates."
        )
    if column.is_number and Censoring().limits_in(frame, name).is_censored.any():
        raise InputError(
            f"The time {name!r} has cells such as <5. Give each a value, or leave it empty."
        )
    positions = _positions(column) if column.is_labelled else None
    if positions is None:
        if column.kind == "nominal":
            raise InputError(
                f"The time {name!r} cannot be ordered: its labels have no order. "
                f"{how_to_order(name, column.levels)}, or give numbers or dates."
            )
        return column
    order = positions.argsort()
    if column.kind == "ordinal" and (np.diff(order) < 0).any():
        return column
    levels = tuple(column.levels[k] for k in order)
    return replace(
        column, kind="ordinal", levels=levels, positions=tuple(positions[order].tolist())
    )


def _positions(column: Column) -> Floats | None:
    numbers = numbers_of(column)
    is_numbered = numbers is not None and len(np.unique(numbers)) == len(numbers)
    positions = positions_of(column.levels)
    return numbers if positions is None and is_numbered else positions


def how_to_order(name: Any, levels: Sequence[Any]) -> str:
    shown = ",".join(map(str, levels[:4])) + ",..." * (len(levels) > 4)
    return f"List them from first to last, as in --kind {name}={shown} (kinds=)"


def on_the_clock(column: Column, values: Floats) -> Floats:
    """Labels are evenly spaced, unless they rise by their own numbers, as week 0, 2 and 8 do."""
    if column.positions:
        return np.interp(values, column.support, column.positions)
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


def chance_of_so_few_ties(groups: Ints, times: Floats) -> float:
    """If each row drew its time from the table's, as it would a measurement."""
    groups = groups[~np.isnan(times)]
    times = times[~np.isnan(times)]
    n_ties = pd.DataFrame({"group": groups, "time": times}).duplicated().sum()
    repeats, n_times = np.unique(np.unique(times, return_counts=True)[1], return_counts=True)
    sizes, n_groups = np.unique(np.bincount(groups), return_counts=True)
    shares = (repeats - 1) / max(len(times) - 1, 1)  # of the other rows, that have a row's time
    per_row = (1 - shares)[:, None] ** np.arange(sizes.max(initial=0))
    is_tied = 1 - (repeats * n_times / max(len(times), 1)) @ per_row
    expected = n_groups @ np.r_[0, np.cumsum(is_tied)][sizes]
    return float(poisson.cdf(n_ties, expected))


def start_together(groups: Ints, times: Floats) -> bool:
    """Whether nearly every group has one row at the earliest time, as at day 0."""
    counts = np.bincount(groups, times == np.nanmin(times))
    return bool((counts == 1).mean() >= _MOSTLY)


def is_shared(groups: Ints, times: Floats) -> bool:
    """Whether the groups take their times from one short list."""
    return bool(len(np.unique(times[~np.isnan(times)])) <= 1.5 * np.bincount(groups).max())
