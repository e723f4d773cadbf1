"""Finding the group and the time of a table that names neither.

A name alone proves nothing, and neither does a repeated value. A group needs rows that are more
alike within it than chance allows, and a sign that it identifies something: its name, its times,
or rows that stand together and share traits.
"""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

from bayes_smsn.tables.grouping import commonest, whole_groups
from bayes_smsn.tables.groups import times
from bayes_smsn.tables.groups.traits import find_traits
from bayes_smsn.tables.mixed.cells import read_cells
from bayes_smsn.tables.mixed.labels import labels_in
from bayes_smsn.tables.origin import filtered
from bayes_smsn.tables.table import Table
from em_reference.arrays import Floats, Ints
from em_reference.errors import InputError

_IDENTIFYING = re.compile(
    r"(u?subj|p|pat|h|hh|g|uu)?id(num|no|code)?|subj(ect)?|patient|participant|person|individual"
    r"|respondent|child|pupil|student|school|sch|hospital|clinic|household|family|firm|company"
    r"|animal|mouse|rat|chick|litter|herd|employee|customer|user"
)
_PLACE = re.compile(
    r"class(room)?|cluster|group|site|cent(er|re)|ward|state|country|county|district|village"
    r"|region|province|plot|block|batch|unit|team|store|station"
)
_TIME = re.compile(
    r"t|time(point|stamp)?|date|year|yr|quarter|month|week|day|hour|minute|visit|avisit|wave"
    r"|period|occasion|session|round|trial|age"
)
_FEWEST_GROUPS, _MANY_GROUPS = 5, 14
_MOST_ROWS = 20_000
_FALSE_ALARM, _SERIAL_Z, _SHUFFLES = 1e-4, 4.0, 30


class Found(NamedTuple):
    name: Any = None
    doubts: tuple[str, ...] = ()


def _words(name: Any) -> list[str]:
    words = re.findall(r"[a-z]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", str(name)).lower())
    return [word for word in words if word not in ("name", "number", "num", "no", "nr", "code")]


def _is_named(pattern: re.Pattern[str], name: Any) -> bool:
    """By its last word, so that school_size and class_mean are neither a school nor a class."""
    last = "".join(_words(name)[-1:])
    return bool(pattern.fullmatch(last) or pattern.fullmatch(last.removesuffix("id")))


def _identifies(name: Any) -> bool:
    return _words(name)[:1] == ["id"] or _is_named(_IDENTIFYING, name)


def _may_be_quantity(frame: pd.DataFrame, name: Any) -> bool:
    words = _words(name)
    return frame[name].dtype.kind in "fiu" and not ("id" in words or "".join(words).endswith("id"))


def _tells_time(name: Any) -> bool:
    return any(_TIME.fullmatch(word.removesuffix("s")) for word in _words(name))


def _scores(table: Table, rows: Ints, without: Any) -> Floats:
    """The other columns' ranks. A label stands as whether it has its commonest level."""
    X = table.raw[rows]
    for j in table.nominal:
        X[:, j] = np.where(np.isnan(X[:, j]), np.nan, X[:, j] == commonest(0 * rows, X[:, j], 1))
    kept = [j for j, name in enumerate(table.names) if name not in without]
    return pd.DataFrame(X[:, kept]).rank(pct=True).to_numpy()


def _within(groups: Ints, scores: Floats) -> Floats:
    return scores - pd.DataFrame(scores).groupby(groups).transform("mean").to_numpy()


def _are_alike(groups: Ints, scores: Floats) -> bool:
    """By a one-way analysis of variance of any column."""
    seen = ~np.isnan(scores)
    n, k = seen.sum(axis=0), pd.DataFrame(seen).groupby(groups).any().sum().to_numpy()
    within = np.nansum(_within(groups, scores) ** 2, axis=0)
    total = np.nan_to_num(pd.DataFrame(scores).var(ddof=0).to_numpy()) * n
    usable = (k > 1) & (n > k) & (total > 0)
    n, k, share = n[usable], k[usable], within[usable] / total[usable]
    chances = stats.beta.cdf(share, (n - k) / 2, (k - 1) / 2)
    return bool((chances * len(chances) < _FALSE_ALARM).any())


def _is_quantity(groups: Ints, scores: Floats) -> bool:
    """Whether the groups, numbered in their codes' order, differ mostly by a trend along it."""
    means = pd.DataFrame(scores - _within(groups, scores))
    explained = (means.var() / pd.DataFrame(scores).var()).fillna(0)
    return bool(means[explained.idxmax()].corr(pd.Series(groups)) ** 2 > 0.5)


def _neighbours_are_alike(groups: Ints, order: Floats, scores: Floats) -> bool:
    """Whether rows that follow each other differ less than they do in shuffled groups."""

    def roughness(keys: Floats) -> Floats:
        rows = np.lexsort((keys, groups))
        steps = np.diff(scores[rows], axis=0)[np.diff(groups[rows]) == 0]
        return np.nansum(steps**2, axis=0) / ((~np.isnan(steps)).sum(axis=0) + 1)

    rng = np.random.default_rng(0)
    shuffled = np.array([roughness(rng.random(len(groups))) for _ in range(_SHUFFLES)])
    spread = shuffled.std(axis=0) + 1e-9
    return bool(((shuffled.mean(axis=0) - roughness(order)) / spread > _SERIAL_Z).any())


@dataclass(frozen=True, eq=False)
class Candidate:
    """A column that may name groups, on a sample of them."""

    table: Table
    name: Any
    rows: Ints
    groups: Ints

    @classmethod
    def of(cls, table: Table, name: Any, codes: Ints) -> "Candidate":
        """`codes` are negative for a gap."""
        rows = np.flatnonzero(codes >= 0)
        rows = rows[whole_groups(codes[rows], _MOST_ROWS, np.random.default_rng(0), _MANY_GROUPS)]
        return cls(table, name, rows, np.unique(codes[rows], return_inverse=True)[1])

    @property
    def stands_together(self) -> bool:
        return bool((np.diff(self.groups) != 0).sum() == self.groups.max())

    def has_traits(self) -> bool:
        """Other than those that rise or fall with it, as a band or a square of a number does."""
        others = [j for j, name in enumerate(self.table.names) if name != self.name]
        X = self.table.raw[self.rows][:, others]
        for j in find_traits(self.groups, X):
            values = commonest(self.groups, X[:, j], self.groups.max() + 1)
            steps = np.sign(np.diff(values[~np.isnan(values)]))
            if (np.diff(steps[steps != 0]) != 0).sum() > 2:
                return True
        return False

    def has_few_values(self, name: Any) -> bool:
        cells = self.table.frame[[name]].iloc[self.rows]
        return bool(labels_in(cells, name).nunique() <= 1.5 * np.bincount(self.groups).max())

    def times_of(self, name: Any, kind: Any) -> Floats | None:
        """None unless they tell a group's rows apart."""
        frame = self.table.frame[[name]].iloc[self.rows]
        try:
            with filtered("ignore", UserWarning):
                values = read_cells(frame, times.describe_time(frame, name, kind))[0]
        except InputError:
            return None
        return (
            values
            if np.isnan(values).mean() < 0.5 and times.has_few_ties(self.groups, values)
            else None
        )


def find_time(candidate: Candidate, names: Iterable[Any], kinds: dict[Any, Any]) -> Found:
    """Of several, a time that the groups share comes first, and then one with few gaps."""
    table, groups, found, doubted = candidate.table, candidate.groups, [], []
    dated = {column.name for column in table.columns if column.kind == "date"}
    for name in names:
        is_named = name in dated or _tells_time(name)
        if name == candidate.name or (_identifies(name) and not is_named):
            continue
        if not (is_named or candidate.has_few_values(name)):
            continue
        if (values := candidate.times_of(name, kinds.get(name))) is None:
            continue
        is_shared, is_ordered = (
            times.is_shared(groups, values),
            times.is_in_file_order(groups, values),
        )
        is_plain = is_named and (is_shared or is_ordered)
        is_possible = is_named or (is_shared and is_ordered)
        others = _scores(table, candidate.rows, (name, candidate.name))
        if is_plain or (is_possible and _neighbours_are_alike(groups, values, others)):
            found.append(((is_named, is_shared, -np.isnan(values).sum()), name, values))
        elif is_possible and "age" not in _words(name):
            doubted.append(name)
    if not found:
        doubts = (
            f"Column {one!r} may order each group's rows. If so, give --time {one} (time=)."
            for one in doubted[:1]
        )
        return Found(None, tuple(doubts))
    _, best, values = max(found, key=lambda one: one[0])
    order = np.lexsort((values, groups))
    order = order[~np.isnan(values[order])]
    rivals = [
        name for _, name, own in found if not times.is_in_file_order(groups[order], own[order])
    ]
    doubts = (
        f"The time is taken to be {best!r}, but {one!r} gives another order. To use that, give "
        f"--time {one} (time=)."
        for one in rivals[:1]
    )
    return Found(best, tuple(doubts))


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
    table, name, together = candidate.table, candidate.name, candidate.stands_together
    is_identifier, is_place = _identifies(name), _is_named(_PLACE, name)
    is_number, are_many = (
        table.frame[name].dtype.kind in "fiu",
        candidate.groups.max() >= _MANY_GROUPS - 1,
    )
    if is_number and not (is_identifier or is_place or together):
        return False
    if not _are_alike(candidate.groups, scores := _scores(table, candidate.rows, (name,))):
        return False
    if _may_be_quantity(table.frame, name) and _is_quantity(
        candidate.groups, scores
    ):  # such as years of school
        is_identifier = is_place = False
    if is_identifier and (are_many or together or "id" in _words(name)):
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
        and (_identifies(name) or _is_named(_PLACE, name))
        and frame.index.get_level_values(level).has_duplicates
    )[:1]


def find_group(table: Table, names: list[Any], kinds: dict[Any, Any], time: Any = None) -> Found:
    """Among these columns of the table's frame. Of several, the one with the most groups."""
    counts, unclear = dict[Any, int](), []
    for name in names:
        if (
            name in kinds
            or _tells_time(name)
            or (codes := _repeated_codes(table.frame, name)) is None
        ):
            continue
        if _identifies(name) or (codes >= 0).all():  # the gaps of any other column are to be filled
            verdict = _is_group(Candidate.of(table, name, codes), names, kinds, time)
            counts |= {name: codes.max()} if verdict else {}
            unclear += [name] * (verdict is None)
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
        if (together and not _tells_time(name)) or (
            _identifies(name)
            and (codes is not None or labels_in(sample, name).dropna().duplicated().any())
        ):
            counts[name] = _identifies(name), labels_in(sample, name).nunique()
    return max(counts, key=lambda name: counts[name], default=None)


def repeated_identifiers(table: Table) -> list[str]:
    """A doubt about a table that is to be clustered, whose rows are taken as independent."""
    shifting = [column.name for column in table.covariates]
    for name in filter(_identifies, table.frame):
        if name in shifting or (codes := _repeated_codes(table.frame, name)) is None:
            continue
        is_plain = not _may_be_quantity(table.frame, name)
        if is_plain or _is_group(Candidate.of(table, name, codes), [], {}, None) is not False:
            return [
                f"Rows repeat under {name!r}, but are taken as independent, so the clusters and "
                "imputations may seem surer than they are. The imputer (bayes-smsn impute, "
                "fit_imputer) can model such groups."
            ]
    return []
