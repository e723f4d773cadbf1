"""Finding the groups of a table that names none.

A group's rows must be more alike than chance allows, and than a trend in its numbers would make
them. Any label does that, so it needs signs too that it identifies something: its name, a schedule,
or traits. With clear signs it is taken, and with faint ones a warning names it.
"""

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayes_smsn.groups.candidates import CLEAR, MANY_GROUPS, Candidate, codes_in, repeats
from bayes_smsn.groups.keys import commonest
from bayes_smsn.groups.nests import parents_of
from bayes_smsn.groups.restarts import doubt_of_restart, find_restart, find_stack
from bayes_smsn.groups.time_search import find_time, is_named_as_a_time, sign_of_schedule
from bayes_smsn.groups.traits import find_traits, is_outer_trait
from bayes_smsn.table.labels import labels_in
from bayes_smsn.table.names import (
    identifies,
    names_a_place,
    only_identifies,
    says_id,
    tells_time,
)
from bayes_smsn.table.table import Table, TypedColumns
from em_reference.arrays import Ints

_LARGEST_SHARE = 0.1  # of the rows in one group; a count such as years of school has more


class Groups(NamedTuple):
    names: tuple[Any, ...] = ()
    """From the innermost."""
    doubts: tuple[str, ...] = ()


def _is_named(name: Any) -> bool:
    return identifies(name) or names_a_place(name)


def _sign_of_name(one: Candidate) -> int:
    name = one.name
    if says_id(name):
        return CLEAR
    if not _is_named(name) or one.acts_as_a_quantity:
        return 0
    is_plain = not one.is_number or (only_identifies(name) and one.n_groups >= MANY_GROUPS)
    return CLEAR if identifies(name) and is_plain else 1


def _sign_of_traits(one: Candidate) -> int:
    if one.n_groups < MANY_GROUPS:
        return 0
    return min(len(one.traits), CLEAR if one.is_coded else 1)


def _is_group(one: Candidate, has_gaps: bool, time: Any = None) -> bool | None:
    """None where that is unclear. A key's gaps are never filled, so a column that has any needs a
    clear name and a further sign, unless it is called an id.
    """
    of_name = _sign_of_name(one)
    if of_name == CLEAR and (says_id(one.name) or not has_gaps):
        has_sign = one.is_alike and (sign_of_schedule(one, time) > 0 or bool(one.traits))
        return one.beats_a_trend or has_sign or None
    of_schedule = sign_of_schedule(one, time)
    if _is_named(one.name) and of_schedule and one.is_coded and not has_gaps:
        # Subjects are often numbered by their arm, which gives their numbers a trend.
        is_clear = of_schedule == CLEAR or only_identifies(one.name)
        return (one.is_alike if is_clear else one.beats_a_trend) or None
    signs = of_name, of_schedule, _sign_of_traits(one)
    is_spread = np.bincount(one.groups).max() < _LARGEST_SHARE * len(one.groups)
    counts_groups = one.is_number and one.is_coded and is_spread
    if not (any(signs) or counts_groups) or not one.beats_a_trend:
        return False
    if one.acts_as_a_quantity and of_schedule < CLEAR:
        return False
    if has_gaps:
        is_clear = of_name == CLEAR < sum(signs)
    else:
        is_alone = CLEAR in signs and (one.is_even or not one.is_number)
        is_clear = is_alone or (of_name > 0 and sum(signs) >= CLEAR)
    if is_clear:
        return True
    # A label of a few levels loses nothing by staying one.
    is_doubtful = (one.n_groups >= MANY_GROUPS or one.is_number) and (of_name > 0 or one.is_coded)
    return None if is_doubtful else False


def _may_be_a_few_series(one: Candidate, time: Any) -> bool:
    is_long = len(one.rows) >= MANY_GROUPS * one.n_groups
    return is_long and one.is_coded and sign_of_schedule(one, time) == CLEAR and one.is_alike


def _repeats_in_index(frame: pd.DataFrame) -> tuple[str, ...]:
    return tuple(
        f"Rows repeat under {name!r} in the index, and are taken as independent. To use it as "
        "their group, call reset_index() first."
        for level, name in enumerate(frame.index.names)
        if name is not None
        and _is_named(name)
        and frame.index.get_level_values(level).has_duplicates
    )[:1]


def key_codes(frame: pd.DataFrame, names: Iterable[Any]) -> dict[Any, Ints]:
    """Of those columns that could name groups."""
    found = {name: codes_in(frame, name) for name in names if not tells_time(name)}
    return {name: own for name, own in found.items() if own is not None and repeats(own, 2)}


def _with_second_column(one: Candidate, codes: Mapping[Any, Ints]) -> tuple[Candidate, list[str]]:
    """Itself, or its pairs with a column without which its labels name no group."""
    if stack := find_stack(one, codes):
        return (stack.pairs if repeats(stack.pairs.groups) else one), [stack.doubt]
    if restart := find_restart(one, codes):
        return (restart.pairs, []) if restart.is_sure else (one, [doubt_of_restart(restart.pairs)])
    return one, []


def doubts_of_given(one: Candidate, codes: Mapping[Any, Ints]) -> list[str]:
    """Of a group that the user named."""
    if stack := find_stack(one, codes):
        return [stack.doubt]
    restart = find_restart(one, codes)
    return [doubt_of_restart(restart.pairs)] if restart else []


def _merits(one: Candidate) -> tuple[Any, ...]:
    return _is_named(one.name), one.n_groups, identifies(one.name), not one.is_number, one.option


def _crosses(best: Candidate, codes: Ints) -> bool:
    own = codes[best.rows]
    return parents_of(best.groups[own >= 0], own[own >= 0]) is None


def find_groups(table: TypedColumns, codes: Mapping[Any, Ints], time: Any = None) -> Groups:
    """Among the columns with these `codes`. Of several, a named one with the most groups."""
    taken = []
    unclear = []
    doubts = {}
    for name, own in codes.items():
        one = Candidate.of(table, (name,), own)
        if is_named_as_a_time(one, name):
            continue
        if not repeats(own):
            unclear += [one] if _may_be_a_few_series(one, time) else []
            continue
        verdict = _is_group(one, bool((own < 0).any()), time)
        if verdict or (verdict is None and identifies(name)):
            one, doubts[name] = _with_second_column(one, codes)
        if verdict or len(one.names) > 1:
            taken.append(one)
        elif verdict is None:
            unclear.append(one)
    if not taken:
        return Groups((), _repeats_in_index(table.frame) or _doubts_of_unclear(unclear, doubts))
    best, *others = sorted(taken, key=_merits, reverse=True)
    rivals = [
        f"The group is taken to be {best.name!r}, but rows also repeat under {one.name!r}. To use "
        f"that, give --group {one.option} (group=)."
        for one in others
        if one.is_coded and one.name not in best.names and _crosses(best, codes[one.name])
    ]
    return Groups(best.names, (*doubts[best.name], *rivals[:1]))


def _doubts_of_unclear(unclear: list[Candidate], doubts: dict[Any, list[str]]) -> tuple[str, ...]:
    if not unclear:
        return ()
    one = max(unclear, key=lambda one: (one.is_alike, *_merits(one)))
    seen = (
        "are alike" if one.is_alike else "are taken as independent, as they are not clearly alike"
    )
    time = find_time(one, one.table.frame.columns, {}).name
    options = "(group=)" if time is None else f"and --time {time} (group=, time=)"
    sentence = (
        f"Rows with the same {one.name!r} {seen}. If it names groups, give --group {one.name} "
        f"{options}."
    )
    return tuple(doubts.get(one.name) or [sentence])


def _would_be_lost(table: TypedColumns, inner: Ints, name: Any, codes: Ints) -> bool:
    """Whether a column around the `inner` groups fails as one of their traits: it is not modelled,
    or is taken as a measurement, or has traits whose gaps would be drawn once for each of them.
    """
    is_number = table.frame[name].dtype.kind in "fiu"
    is_large = codes.max() + 1 >= MANY_GROUPS
    if name not in table.names:
        return _is_named(name)
    if is_number and not (_is_named(name) and _sign_of_name(Candidate.of(table, (name,), codes))):
        return False
    if is_number and is_large:
        return True
    return (is_large or _is_named(name)) and any(
        np.isnan(commonest(inner, x, inner.max() + 1)).any() and is_outer_trait(inner, codes, x)
        for x in table.raw[:, find_traits(inner, table.raw)].T
    )


def find_outer(table: TypedColumns, inner: Ints, codes: Mapping[Any, Ints]) -> tuple[Any, ...]:
    """The columns that name groups around these, from the inside out."""
    found = []
    for name in sorted(codes, key=lambda name: (-codes[name].max(), str(name))):
        own = codes[name]
        parents = parents_of(inner, own) if own.min() >= 0 else None
        if parents is not None and repeats(parents, 2) and _would_be_lost(table, inner, name, own):
            found.append(name)
            inner = own
    return tuple(found)


def repeating_column(head: pd.DataFrame, sample: pd.DataFrame) -> Any:
    """Of a table too large to read: the column most likely to name small groups, or None."""
    counts = {}
    for name in head:
        codes = codes_in(head, name)
        codes = codes if codes is not None and repeats(codes) else None
        together = codes is not None and (np.diff(codes) != 0).sum() <= codes.max()
        if (together and not tells_time(name)) or (
            identifies(name)
            and (codes is not None or labels_in(sample, name).dropna().duplicated().any())
        ):
            counts[name] = identifies(name), labels_in(sample, name).nunique()
    return max(counts, key=lambda name: counts[name], default=None)


def repeated_identifiers(table: Table) -> list[str]:
    """A doubt about a table that is to be clustered, whose rows are taken as independent."""
    shifting = [column.name for column in table.covariates]
    names = [name for name in table.frame if identifies(name) and name not in shifting]
    for name, codes in key_codes(table.frame, names).items():
        one = Candidate.of(table, (name,), codes)
        is_plain = not one.is_number or says_id(name)
        if repeats(codes) and (is_plain or (_sign_of_name(one) and one.beats_a_trend)):
            return [
                f"Rows repeat under {name!r}, but are taken as independent, so the clusters and "
                "imputations may seem surer than they are. The imputer (bayes-smsn impute, "
                "fit_imputer) can model such groups."
            ]
    return []
