"""Columns that do not vary within a group, such as a patient's sex."""

import numpy as np
from scipy.stats import poisson

from bayes_smsn.groups.keys import commonest
from em_reference.arrays import Bools, Floats, Ints

_MOST_CONTRADICTED = 0.1  # of the groups with two values or more
_LEAST_BY_CHANCE = 3.0  # groups that would differ if it were no trait: then 95% sure that one would
_RARER_THAN_CHANCE = 5.0  # times, for the groups that do differ to be slips
_LEVEL = 0.02  # of the test that slips are independent


def deviant_cells(groups: Ints, x: Floats) -> Bools:
    """Those that differ from their group's commonest value."""
    return ~np.isnan(x) & (x != commonest(groups, x, groups.max() + 1)[groups])


def is_trait(groups: Ints, x: Floats) -> bool:
    """For rows in order. A few groups may contradict it, as typing errors would: in stray cells,
    and not by a change that lasts. A value that is almost always the same shows nothing.
    """
    groups = groups[~np.isnan(x)]
    x = x[~np.isnan(x)]
    if not len(x):
        return False
    sizes = np.bincount(groups)
    shares = np.sort(np.unique(x, return_counts=True)[1])[-50:] / len(x)
    slips = np.bincount(groups[deviant_cells(groups, x)], minlength=len(sizes))
    moves = (np.diff(groups) == 0) & (np.diff(x) != 0)
    switches = np.bincount(groups[1:][moves], minlength=len(sizes))
    differs = slips > 0
    tested, counts = np.unique(sizes[sizes > 1], return_counts=True)
    by_chance = counts @ (1 - (shares ** tested[:, None]).sum(axis=1))
    n_differ = differs.sum()
    n_repeated = (slips > 1).sum()
    slips_again = n_differ / len(x) * (sizes[differs] - 1).sum()  # the number expected
    return bool(
        by_chance >= max(_LEAST_BY_CHANCE, _RARER_THAN_CHANCE * n_differ)
        and n_differ <= max(_MOST_CONTRADICTED * counts.sum(), 1)
        and (n_repeated < 2 or poisson.sf(n_repeated - 1, slips_again) > _LEVEL)
        and ((slips > 1) & (switches == 1)).sum() <= 1
    )


def find_traits(groups: Ints, X: Floats, time: int | None = None) -> list[int]:
    order = np.lexsort((np.arange(len(X)) if time is None else X[:, time], groups))
    return [j for j, x in enumerate(X[order].T) if j != time and is_trait(groups[order], x)]
