"""Yes/no columns of which at most one is ever yes. The model sees them as one nominal column."""

import numpy as np

from bayes_smsn.tables.mixed.column import Column
from em_reference.arrays import Floats

_LEAST_EXPECTED = 10.0  # rows in which an unrelated column would also say yes
_FEWEST_ROWS = 20


def _is_whole(flags: Floats) -> bool:
    """Whether one of these says yes in every row where all are seen, and such rows are many."""
    ones, seen = np.nansum(flags, axis=1), ~np.isnan(flags).any(axis=1)
    return bool(ones[seen].all() and (seen.sum() >= _FEWEST_ROWS or ones.mean() > 0.6))


def _is_evident(flags: Floats) -> bool:
    others = np.nansum(flags, axis=1, keepdims=True) - np.nan_to_num(flags)
    expected = np.nansum(flags, axis=0) * np.nanmean(others + 0 * flags, axis=0)
    return bool(expected.max() >= _LEAST_EXPECTED)


def find_groups(X: Floats, columns: list[Column]) -> list[list[int]]:
    """Groups grow from the left, so that a rare level joins its neighbours."""
    rest, groups = [j for j, c in enumerate(columns) if c.support.tolist() == [0, 1]], []
    while rest:
        group = [rest.pop(0)]
        for j in rest:
            if len(group) > 1 and _is_whole(X[:, group]):
                break
            if np.nansum(X[:, [*group, j]], axis=1).max() <= 1 and (
                j == group[-1] + 1 or _is_evident(X[:, [group[0], j]])
            ):
                group.append(j)
        if len(group) > 1 and (_is_whole(X[:, group]) or _is_evident(X[:, group])):
            groups.append(group)
            rest = [j for j in rest if j not in group]
    return groups


def chosen(flags: Floats, n_levels: int) -> Floats:
    """Which column says yes, or a last level for none if the group has one. NaN if unsettled."""
    open_levels = flags != 0
    if n_levels > flags.shape[1]:
        open_levels = np.column_stack([open_levels, np.ones(len(flags), bool)])
    settled = np.where(open_levels.sum(axis=1) == 1, open_levels.argmax(axis=1), np.nan)
    return np.where((flags == 1).any(axis=1), (flags == 1).argmax(axis=1), settled)


def group_column(X: Floats, columns: list[Column], group: list[int]) -> Column:
    names = [str(columns[j].name) for j in group]
    levels = range(len(group) + (not _is_whole(X[:, group])))
    return Column(" | ".join(names), "nominal", tuple(levels), is_labelled=True)
