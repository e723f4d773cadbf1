"""Yes/no columns of which at most one is ever yes. The model sees them as one nominal column."""

import math

import numpy as np

from bayes_smsn.rules.evidence import Evidence, total
from bayes_smsn.table.column import Column
from em_reference.arrays import Bools, Floats

# Minus the log of the chance that an unrelated column would never say yes with the others.
_LEAST_SURPRISE = 10.0
_LEAST_IF_WHOLE = math.log(500)  # less, as a level that is left out gives its rows a second yes
_FEWEST_ROWS = 20  # complete ones, to show that no row says no to all
_LEAST_SHARE = 0.6  # of rows with a yes, where gaps leave fewer complete ones


def _weights(X: Floats, members: list[int], evidence: Evidence) -> Floats:
    return evidence.weights(np.ones(len(X), bool), members)


def _is_whole(flags: Floats, weights: Floats) -> bool:
    """Whether one of these says yes in every row where all are seen, and such rows are many."""
    has_yes = (flags == 1).any(axis=1)
    is_complete = ~np.isnan(flags).any(axis=1)
    has_many = total(weights[is_complete]) >= _FEWEST_ROWS
    is_mostly_yes = total(weights[has_yes]) > _LEAST_SHARE * total(weights)
    return bool(has_yes[is_complete].all() and (has_many or is_mostly_yes))


def _surprises(flags: Floats, weights: Floats) -> Floats:
    """For each column: that all its yeses fall in rows where no other has one."""
    is_yes = flags == 1
    is_free = ~is_yes.any(axis=1, keepdims=True) | is_yes
    is_seen = ~np.isnan(flags)
    share_free = (weights @ (is_free & is_seen)) / (weights @ is_seen)
    return np.asarray(-(weights @ is_yes) * np.log(share_free)).round(6)  # so that ties are ties


def _evident_part(X: Floats, members: list[int], evidence: Evidence) -> list[int]:
    """What remains when each column that may be there by chance has left, the weakest first."""
    members = list(members)
    weights = _weights(X, members, evidence)
    while len(members) > 1:
        flags = X[:, members]
        surprises = _surprises(flags, weights)
        if _is_whole(flags, weights) and surprises.sum() >= _LEAST_IF_WHOLE:
            is_needed = flags[~np.isnan(flags).any(axis=1)].any(axis=0)
            is_evident = is_needed | (surprises >= _LEAST_IF_WHOLE)
        else:
            is_evident = surprises >= _LEAST_SURPRISE
        if is_evident.all():
            return members
        del members[int(np.where(is_evident, np.inf, surprises).argmin())]
    return []


def _grown(first: int, excludes: Bools, counts: Floats) -> tuple[int, ...]:
    """Columns that all exclude each other. Each step takes the one that leaves the most yeses
    within reach, so that a stray column does not shut out the true levels.
    """
    grown = [first]
    options = np.flatnonzero(excludes[first])
    while len(options):
        within_reach = counts[options] + excludes[np.ix_(options, options)] @ counts[options]
        grown.append(int(options[within_reach.argmax()]))
        options = options[excludes[grown[-1], options]]
    return tuple(sorted(grown))


def find_sets(
    X: Floats, columns: list[Column], among: list[int], evidence: Evidence
) -> list[list[int]]:
    """The sets with the most yeses come first. Ties go by name, and never by position."""
    rest = [j for j in among if columns[j].support.tolist() == [0, 1] and (X[:, j] == 1).any()]
    rest.sort(key=lambda j: str(columns[j].name))
    sets = list[list[int]]()
    while len(rest) > 1:
        is_yes = (X[:, rest] == 1).astype(np.float32)
        excludes = is_yes.T @ is_yes == 0
        counts = is_yes.sum(axis=0, dtype=float)
        options = sorted({_grown(first, excludes, counts) for first in range(len(rest))})
        parts = [_evident_part(X, [rest[k] for k in option], evidence) for option in options]
        parts.sort(key=lambda part: -sum(counts[rest.index(j)] for j in part))
        taken = set[int]()
        for part in parts:
            if not part or not taken.isdisjoint(part):
                break
            sets.append(sorted(part))
            taken.update(part)
        if not taken:
            break
        rest = [j for j in rest if j not in taken]
    return sets


def chosen(flags: Floats, n_levels: int) -> Floats:
    """Which column says yes, or a last level for none if the set has one. NaN if unsettled."""
    open_levels = flags != 0
    if n_levels > flags.shape[1]:
        open_levels = np.column_stack([open_levels, np.ones(len(flags), bool)])
    settled = np.where(open_levels.sum(axis=1) == 1, open_levels.argmax(axis=1), np.nan)
    return np.where((flags == 1).any(axis=1), (flags == 1).argmax(axis=1), settled)


def merged_column(
    X: Floats, columns: list[Column], members: list[int], evidence: Evidence
) -> Column:
    names = [str(columns[j].name) for j in members]
    levels = range(len(members) + (not _is_whole(X[:, members], _weights(X, members, evidence))))
    return Column(" | ".join(names), "nominal", tuple(levels), is_labelled=True)
