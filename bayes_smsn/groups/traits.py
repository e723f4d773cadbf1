"""Columns that do not vary within a group, such as a patient's sex, or that rise with its time."""

from collections.abc import Iterable

import numpy as np
from scipy.stats import binom, poisson

from bayes_smsn.groups.keys import commonest, without_rounding_error
from em_reference.arrays import Bools, Floats, Ints

_MOST_CONTRADICTED = 0.1  # of the groups with two values or more
_MOST_UNEXPLAINED = 0.01  # likewise, where nothing shows a contradiction to be a slip
_BY_CHANCE = 0.05  # that no group would differ if it were no trait
_RARER_THAN_CHANCE = 5.0  # times, for the groups that do differ to be slips
_LEVEL = 0.02  # of the tests that slips are independent
_MOST_STEPS = 0.5  # of a group's rows that differ from the one before; more need no closer look


def deviant_cells(groups: Ints, x: Floats) -> Bools:
    """Those that differ from their group's commonest value."""
    return ~np.isnan(x) & (x != commonest(groups, x, groups.max() + 1)[groups])


def _are_slips(groups: Ints, is_deviant: Bools, is_timed: bool) -> bool:
    """Whether such cells stray at random, as typing errors do, and are no changes that last. Two
    or three rows cannot tell, and a change shows at an end of a group in time.
    """
    sizes = np.bincount(groups)
    slips = np.bincount(groups[is_deviant], minlength=len(sizes))
    n_differ = (slips > 0).sum()
    n_repeated = (slips > 1).sum()
    slips_again = n_differ / len(groups) * (sizes[slips > 0] - 1).sum()  # the number expected
    if n_repeated > 1 and poisson.sf(n_repeated - 1, slips_again) < _LEVEL:
        return False
    is_telling = sizes[groups] > 3
    if is_timed:
        is_telling = (np.diff(groups, prepend=-1) == 0) & (np.diff(groups, append=-1) == 0)
        moves = (np.diff(groups) == 0) & np.diff(is_deviant)
        switches = np.bincount(groups[1:][moves], minlength=len(sizes))
        if ((slips > 1) & (switches == 1)).sum() > 1:
            return False
    if n_differ <= max(_MOST_UNEXPLAINED * (sizes > 1).sum(), 1):
        return True
    n_telling = (is_deviant & is_telling).sum()
    share = is_telling[sizes[groups] > 1].mean()
    n_slips = is_deviant.sum()
    return bool(n_telling >= n_slips / 4 and binom.cdf(n_telling, n_slips, share) > _LEVEL)


def is_trait(groups: Ints, x: Floats, is_timed: bool = False) -> bool:
    """For rows by group, and by time if there is one. A few groups may contradict it by slips. A
    value that is almost always the same shows nothing.
    """
    groups = groups[~np.isnan(x)]
    x = x[~np.isnan(x)]
    steps = np.diff(x)[np.diff(groups) == 0]
    if not len(steps) or (steps != 0).mean() > _MOST_STEPS:
        return False
    sizes = np.bincount(groups)
    shares = np.sort(np.unique(x, return_counts=True)[1])[-50:] / len(x)
    is_deviant = deviant_cells(groups, x)
    tested, counts = np.unique(sizes[sizes > 1], return_counts=True)
    agrees = (shares ** tested[:, None]).sum(axis=1)  # a group's chance, if it were no trait
    n_differ = len(np.unique(groups[is_deviant]))
    return bool(
        np.prod(agrees**counts) < _BY_CHANCE
        and counts @ (1 - agrees) >= _RARER_THAN_CHANCE * n_differ
        and n_differ <= max(_MOST_CONTRADICTED * counts.sum(), 1)
        and _are_slips(groups, is_deviant, is_timed)
    )


def find_traits(groups: Ints, X: Floats, time: int | None = None) -> list[int]:
    order = np.lexsort((np.arange(len(X)) if time is None else X[:, time], groups))
    return [
        j
        for j, x in enumerate(X[order].T)
        if j != time and is_trait(groups[order], x, time is not None)
    ]


def is_outer_trait(inner: Ints, outer: Ints, x: Floats) -> bool:
    """For a trait of the `inner` groups, each of which counts once."""
    groups, first = np.unique(inner, return_index=True)
    values = commonest(inner, x, groups[-1] + 1)[groups]
    return bool(find_traits(outer[first], values[:, None]))


def find_heights(nest: Ints, X: Floats, time: int | None) -> dict[int, int]:
    """For each trait, the outermost tier whose groups have one value of it."""
    heights = dict.fromkeys(find_traits(nest[:, 0], X, time), 0)
    is_single = np.bincount(nest[:, 0]).max() == 1
    for height in range(1, nest.shape[1]):
        below = [j for j in heights if heights[j] == height - 1]
        if is_single and height == 1:
            below = [j for j in range(X.shape[1]) if j != time]
        inner, outer = nest.T[height - 1 : height + 1]
        heights |= {j: height for j in below if is_outer_trait(inner, outer, X[:, j])}
    return dict(sorted(heights.items()))


def find_paces(groups: Ints, X: Floats, time: int, among: Iterable[int]) -> dict[int, float]:
    """The columns that rise at one rate with the time in every group, each with that rate."""
    order = np.lexsort((X[:, time], groups))
    paces = {}
    for j in among:
        rows = order[~np.isnan(X[order, j] + X[order, time])]
        x, times = X[rows][:, [j, time]].T
        moves = (np.diff(groups[rows]) == 0) & (np.diff(times) > 0)
        pace = float(np.median(np.diff(x)[moves] / np.diff(times)[moves])) if moves.any() else 0.0
        at_zero = without_rounding_error(x - pace * times)
        if (
            pace
            and is_trait(groups[rows], at_zero)
            and not deviant_cells(groups[rows], at_zero).any()
        ):
            paces[j] = pace
    return paces
