"""Finding the time of a table whose groups are known.

A time tells each group's rows apart, but so does any fine measurement. It therefore needs two of
three signs: its name, a schedule, and neighbouring rows that are alike beyond its own trend.
"""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayes_smsn.groups import likeness, times
from bayes_smsn.groups.candidates import CLEAR, Candidate, Found
from bayes_smsn.groups.nests import paired, parents_of
from bayes_smsn.groups.visits import positions_of
from bayes_smsn.table.clocks import is_clock
from bayes_smsn.table.frame_columns import holds_numbers
from bayes_smsn.table.labels import labels_in
from bayes_smsn.table.names import identifies, tells_a_duration, tells_time, words_of
from em_reference.arrays import Floats

_SUGGESTIVE = 0.02  # the chance of a schedule that a name has already suggested
_MOST_GAPS = 0.1  # of a time with no schedule, whose gaps are only roughly placed
_MOST_REPLICATES = 6  # of a group at one time
_MOST_LABELS = 400  # among which visits are sought


class _Time(NamedTuple):
    merits: tuple[Any, ...]
    name: Any
    values: Floats


def _is_dated(candidate: Candidate, name: Any) -> bool:
    own = [column for column in candidate.table.columns if column.name == name]
    is_date = any(column.kind == "date" and not is_clock(column.date_format) for column in own)
    return is_date and not {"birth", "born", "dob"} & set(words_of(name))


def is_named_as_a_time(candidate: Candidate, name: Any) -> bool:
    """By its own name, by its dates, or by labels such as Baseline and Week 2."""
    if tells_time(name) or _is_dated(candidate, name):
        return True
    own = [column for column in candidate.table.columns if column.name == name]
    levels = own[0].levels if own and own[0].is_labelled else ()
    return 1 < len(levels) <= _MOST_LABELS and positions_of(levels, must_say_when=True) is not None


def _has_schedule(candidate: Candidate, values: Floats, is_named: bool) -> bool:
    """Whether a group repeats a value more rarely than a measurement would."""
    limit = _SUGGESTIVE if is_named else likeness.FALSE_ALARM
    is_apart = candidate.tells_rows_apart(values)
    return is_apart and times.chance_of_so_few_ties(candidate.groups, values) < limit


def _has_schedule_of_pairs(candidate: Candidate, name: Any, values: Floats) -> bool:
    """Whether it has a row for each time and each level of a second column, as of two eyes."""
    codes = pd.factorize(values)[0]
    if codes.min() < 0 or parents_of(candidate.groups, codes) is not None:
        return False
    for column in candidate.table.columns:
        if column.name != name and 0 < len(column.levels) <= _MOST_REPLICATES:
            other = pd.factorize(candidate.values_of(column.name), use_na_sentinel=False)[0]
            if _has_schedule(candidate, 1.0 * paired(codes, other), is_named=False):
                return True
    return False


def _is_scheduled(candidate: Candidate, name: Any, is_named: bool) -> bool:
    values = candidate.values_of(name)
    if candidate.tells_rows_apart(values) or not is_named or tells_a_duration(name):
        return _has_schedule(candidate, values, is_named)
    return _has_schedule_of_pairs(candidate, name, values)


def sign_of_schedule(candidate: Candidate, time: Any = None) -> int:
    """Clear if its groups have a row for each time, and faint for each level of another column."""
    sign = 0
    for name in candidate.table.frame if time is None else [time]:
        is_named = time is not None or is_named_as_a_time(candidate, name)
        if name not in candidate.names and _is_scheduled(candidate, name, is_named):
            is_alone = candidate.tells_rows_apart(candidate.values_of(name))
            sign = max(sign, CLEAR if is_named and is_alone else 1)
    return sign


def _is_time(candidate: Candidate, name: Any, values: Floats, is_named: bool) -> bool | None:
    """None where that is unclear. The order of the rows can raise a doubt, but settles nothing."""
    groups = candidate.groups
    is_scheduled = _is_scheduled(candidate, name, is_named)
    is_apart = candidate.tells_rows_apart(values)
    if is_named and (is_scheduled or (is_apart and times.start_together(groups, values))):
        return True
    is_suggested = is_named and not tells_a_duration(name)
    if not is_apart:
        varies = (
            len(np.unique(paired(groups, pd.factorize(values)[0] + 1))) > 1.5 * groups.max() + 1
        )
        return None if is_suggested and varies else False
    if not (is_named or is_scheduled or times.is_in_file_order(groups, values)):
        return False
    scores = candidate.scores(name)
    if is_scheduled or (is_named and np.isnan(values).mean() <= _MOST_GAPS):
        is_staggered = _is_dated(candidate, name) and likeness.are_alike(groups, values[:, None])
        if is_staggered or likeness.neighbours_are_alike(groups, values, scores):
            return True
    if is_named:
        return None if is_suggested else False
    return None if likeness.neighbours_are_alike(groups, values, scores, degree=0) else False


def _doubt_of(candidate: Candidate, name: Any, is_ordered: bool) -> str:
    start = f"Column {name!r} may order each group's rows"
    if is_ordered:
        return f"{start}. If so, give --time {name} (time=)."
    levels = list(labels_in(candidate.table.frame, name).dropna().unique())
    return f"{start}, but its labels have no known order. {times.how_to_order(name, levels)}."


def _doubts_of_rivals(candidate: Candidate, best: _Time, found: list[_Time]) -> tuple[str, ...]:
    order = np.lexsort((best.values, candidate.groups))
    order = order[~np.isnan(best.values[order])]
    return tuple(
        f"The time is taken to be {best.name!r}, but {one.name!r} gives another order. To use "
        f"that, give --time {one.name} (time=)."
        for one in found
        if one.merits[:2] == best.merits[:2]
        and not times.is_in_file_order(candidate.groups[order], one.values[order])
    )[:1]


def _merits(candidate: Candidate, name: Any, values: Floats, is_named: bool) -> tuple[Any, ...]:
    """Of several, a time that the groups share comes first, and then one with few gaps. Days tell
    more than the visits' numbers.
    """
    is_shared = times.is_shared(candidate.groups, values)
    is_uneven = len(np.unique(np.diff(np.unique(values[~np.isnan(values)])))) > 1
    is_apart = candidate.tells_rows_apart(values)
    return (
        is_named,
        is_apart,
        is_shared,
        -np.isnan(values).sum(),
        "age" not in words_of(name),
        is_uneven,
    )


def find_time(candidate: Candidate, names: Iterable[Any], kinds: dict[Any, Any]) -> Found:
    found = []
    doubts = []
    for name in names:
        is_named = is_named_as_a_time(candidate, name)
        if name in candidate.names or (identifies(name) and not is_named):
            continue
        if is_named:
            values = candidate.times_of(name, kinds.get(name))
        elif name in candidate.table.names and holds_numbers(candidate.table.frame[name]):
            values = candidate.values_of(name)
        else:
            continue
        if values is None:
            verdict = None if _is_scheduled(candidate, name, is_named) else False
        else:
            verdict = _is_time(candidate, name, values, is_named)
        if verdict and not is_named and candidate.times_of(name, kinds.get(name)) is None:
            continue
        if verdict is None:
            doubts.append((not is_named, _doubt_of(candidate, name, values is not None)))
        elif verdict and values is not None:
            found.append(_Time(_merits(candidate, name, values, is_named), name, values))
    if not found:
        return Found(None, (min(doubts)[1],) if doubts else ())
    best = max(found, key=lambda one: (one.merits, str(one.name)))
    return Found(best.name, _doubts_of_rivals(candidate, best, found))
