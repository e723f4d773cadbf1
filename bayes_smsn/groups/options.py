"""What `group`, `time`, `traits` and an analysis's bars ask of a table."""

from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from bayes_smsn.groups.keys import Grouping
from bayes_smsn.groups.nests import parents_of
from bayes_smsn.table.frame_columns import listed
from bayes_smsn.table.names import names_a_member
from em_reference.arrays import Ints
from em_reference.errors import InputError


def named_column(name: Any, frame: pd.DataFrame, argument: str) -> Any:
    """The column that `time` names, or one of those of `group`, or None."""
    if name is None or name is False:
        return None
    if name is True or (pd.api.types.is_list_like(name) and not isinstance(name, tuple)):
        raise InputError(f"{argument} must name one column, or be None or False, not {name!r}.")
    if name not in list(frame.columns) and name in frame.index.names:
        raise InputError(
            f"{argument} names {name!r}, which is in the index. Call reset_index() first."
        )
    return listed([name], list(frame.columns), argument)[0]


def is_a_nest(group: Any, columns: Sequence[Any]) -> bool:
    """Whether `group` lists all the tiers, and does not just name a column."""
    if isinstance(group, str):
        return group not in columns and ("/" in group or ":" in group)
    return pd.api.types.is_list_like(group) and not (isinstance(group, tuple) and group in columns)


def named_groups(group: Any, frame: pd.DataFrame) -> tuple[Any, ...]:
    """The columns that `group` names, from the innermost."""
    if not is_a_nest(group, list(frame.columns)):
        return () if group is None or group is False else (named_column(group, frame, "group"),)
    if isinstance(group, set | frozenset | Mapping):
        raise InputError(f"group must list its columns from the outermost, not be {group!r}.")
    if isinstance(group, str):
        tiers = [[name.strip() for name in part.split(":")] for part in group.split("/")]
    else:
        tiers = [[name] for name in group]
    found = [[named_column(name, frame, "group") for name in tier] for tier in tiers]
    names = [name for tier in found for name in _outer_first(frame, tier)]
    return tuple(listed(names, list(frame.columns), "group"))[::-1]


def _codes(frame: pd.DataFrame, names: Sequence[Any]) -> Ints:
    """For columns from the outermost."""
    return Grouping.by(frame, names[::-1]).nest(frame)[:, 0]


def _outer_first(frame: pd.DataFrame, names: list[Any]) -> list[Any]:
    """Of site:patient, or patient:site, which name the same groups."""
    if len(names) != 2:
        return names
    first, second = (_codes(frame, [name]) for name in names)
    if parents_of(second, first) is not None:
        return names
    is_reversed = names_a_member(names[0]) and not names_a_member(names[1])
    return names[::-1] if is_reversed or parents_of(first, second) is not None else names


def _refuse_crossed(one: str, other: str) -> InputError:
    return InputError(
        f"The groups by {one} and by {other} are crossed, and the imputer's groups must be nested. "
        f"If the labels of {one} restart within each {other}, write (1 | {other}/{one}). "
        f"Otherwise give the imputer C({other}) in place of its bar, and give analyse the formula "
        "with both."
    )


def groups_of_bars(bars: list[list[Any]], frame: pd.DataFrame) -> tuple[Any, ...]:
    """From the columns of each bar of a formula to the tiers, from the innermost."""
    is_named = frame[list({name for bar in bars for name in bar})].notna().all(axis=1)
    frame = frame[is_named] if is_named.any() else frame
    found = sorted(((bar, _codes(frame, bar)) for bar in bars), key=lambda pair: pair[1].max())
    for (outer, around), (inner, own) in pairwise(found):
        if parents_of(own, around) is None:
            raise _refuse_crossed(*(":".join(map(str, bar)) for bar in (inner, outer)))
    names = list[Any]()
    for bar, _ in found:
        names += _outer_first(frame, [name for name in bar if name not in names])
    return tuple(names[::-1])


def checked_grouping(frame: pd.DataFrame, names: Sequence[Any]) -> Grouping:
    grouping = Grouping.by(frame, names)
    for name, known in zip(names, (grouping.known, *grouping.known_outer), strict=False):
        if all(label is None for label in known):
            raise InputError(f"The group {name!r} is empty.")
    for height in np.flatnonzero(np.diff(grouping.n_known) == 0).tolist():
        inner, outer = names[height : height + 2]
        raise InputError(
            f"Each {outer!r} has just one {inner!r}, so those groups are not nested in that "
            "order. List the outermost first."
        )
    return grouping


def given_traits(traits: Any, names: Sequence[Any], groups: Sequence[Any]) -> dict[int, int | None]:
    """Their places among the modelled `names`, each with its tier if that is given too."""
    if traits is False:
        return {}
    if traits is True:
        raise InputError("traits must name columns, or be None or False.")
    chosen = listed(list(traits) if isinstance(traits, Mapping) else traits, list(names), "traits")
    if chosen and not groups:
        raise InputError("Traits belong to groups, and the table has none. Give --group (group=).")
    if not isinstance(traits, Mapping):
        return dict.fromkeys(map(names.index, chosen))
    owners = [listed([group], list(groups), "traits")[0] for group in traits.values()]
    return dict(zip(map(names.index, chosen), map(groups.index, owners), strict=True))
