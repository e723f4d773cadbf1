"""Finding the group and the time of a table that names neither.

A name alone proves nothing, and neither does a repeated value. A group needs rows that are more
alike within it than chance allows, and a sign that it identifies something: its name, its times,
or rows that stand together and share traits.
"""

from typing import Any

import numpy as np
import pandas as pd

from bayes_smsn.groups import times
from bayes_smsn.groups.candidates import MANY_GROUPS, Candidate, Found, find_time
from bayes_smsn.groups.likeness import are_alike, is_quantity, rank_scores
from bayes_smsn.groups.names import (
    identifies,
    may_be_quantity,
    names_a_place,
    tells_time,
    words_of,
)
from bayes_smsn.table.labels import labels_in
from bayes_smsn.table.table import Table, TypedColumns
from em_reference.arrays import Ints

_FEWEST_GROUPS = 5  # fewer are the levels of a label


def _repeated_codes(frame: pd.DataFrame, name: Any) -> Ints | None:
    """Of whole numbers or labels that most rows share with another, with -1 for a gap."""
    column = frame[name]
    if column.dtype.kind in "mMcb" or (
        column.dtype.kind == "f" and (column.dropna().to_numpy(float) % 1 != 0).any()
    ):
        return None
    is_number = column.dtype.kind in "fiu"
    codes = pd.factorize(
        column if is_number else labels_in(frame, name).to_numpy(), sort=is_number
    )[0]
    sizes = np.bincount(codes[codes >= 0])
    return (
        codes if len(sizes) >= _FEWEST_GROUPS and sizes[sizes > 1].sum() >= len(codes) / 4 else None
    )


def _has_own_times(
    candidate: Candidate, names: list[Any], kinds: dict[Any, Any], time: Any
) -> bool:
    """Whether it has a row for each of a few shared times, or rows that stand together in time."""
    time = find_time(candidate, names, kinds).name if time is None else time
    values = None if time is None else candidate.times_of(time, kinds.get(time))
    return values is not None and (
        candidate.stands_together or times.is_shared(candidate.groups, values)
    )


def _is_group(
    candidate: Candidate, names: list[Any], kinds: dict[Any, Any], time: Any
) -> bool | None:
    """None where that is unclear."""
    table = candidate.table
    name = candidate.name
    together = candidate.stands_together
    is_identifier = identifies(name)
    is_place = names_a_place(name)
    is_number = table.frame[name].dtype.kind in "fiu"
    are_many = candidate.groups.max() >= MANY_GROUPS - 1
    if is_number and not (is_identifier or is_place or together):
        return False
    if not are_alike(candidate.groups, scores := rank_scores(table, candidate.rows, (name,))):
        return False
    if may_be_quantity(table.frame, name) and is_quantity(candidate.groups, scores):
        is_identifier = is_place = False  # such as years of school
    if is_identifier and (are_many or together or "id" in words_of(name)):
        return True
    if _has_own_times(candidate, names, kinds, time):
        return True
    if are_many and (
        (is_place and together) or ((is_place or together) and candidate.has_traits())
    ):
        return True
    # A label predicts through effects of its own, so only numbers leave anything to lose.
    is_coded = (np.diff(np.unique(table.frame[name].dropna())) == 1).all() if is_number else False
    is_doubtful = (
        is_identifier or is_place or (together and is_coded and table.frame[name].min() <= 1)
    )
    return None if are_many and is_number and is_doubtful else False


def _repeats_in_index(frame: pd.DataFrame) -> tuple[str, ...]:
    return tuple(
        f"Rows repeat under {name!r} in the index, and are taken as independent. To use it as "
        "their group, call reset_index() first."
        for level, name in enumerate(frame.index.names)
        if name is not None
        and (identifies(name) or names_a_place(name))
        and frame.index.get_level_values(level).has_duplicates
    )[:1]


def find_group(
    table: TypedColumns, names: list[Any], kinds: dict[Any, Any], time: Any = None
) -> Found:
    """Among these columns of the table's frame. Of several, the one with the most groups."""
    counts = dict[Any, int]()
    unclear = []
    for name in names:
        if (
            name in kinds
            or tells_time(name)
            or (codes := _repeated_codes(table.frame, name)) is None
        ):
            continue
        if identifies(name) or (codes >= 0).all():  # the gaps of any other column are to be filled
            verdict = _is_group(Candidate.of(table, name, codes), names, kinds, time)
            if verdict:
                counts[name] = codes.max()
            if verdict is None:
                unclear.append(name)
    if not counts and (hidden := _repeats_in_index(table.frame)):
        return Found(None, hidden)
    if not counts:
        doubts = (
            f"Rows with the same {one!r} are alike. If it names groups, give --group {one} "
            "(group=)."
            for one in unclear[:1]
        )
        return Found(None, tuple(doubts))
    best, *others = sorted(counts, key=lambda name: -counts[name])
    doubts = (
        f"The group is taken to be {best!r}, but rows also repeat under {one!r}. To use that, give "
        f"--group {one} (group=)."
        for one in others[:1]
    )
    return Found(best, tuple(doubts))


def repeating_column(head: pd.DataFrame, sample: pd.DataFrame) -> Any:
    """Of a table too large to read: the column most likely to name small groups, or None."""
    counts = {}
    for name in head:
        codes = _repeated_codes(head, name)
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
    for name in filter(identifies, table.frame):
        if name in shifting or (codes := _repeated_codes(table.frame, name)) is None:
            continue
        is_plain = not may_be_quantity(table.frame, name)
        if is_plain or _is_group(Candidate.of(table, name, codes), [], {}, None) is not False:
            return [
                f"Rows repeat under {name!r}, but are taken as independent, so the clusters and "
                "imputations may seem surer than they are. The imputer (bayes-smsn impute, "
                "fit_imputer) can model such groups."
            ]
    return []
