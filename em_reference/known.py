"""Rows of known class. The classes are the first clusters, and no relabelling moves them."""

from typing import Any

import numpy as np
from scipy.optimize import linear_sum_assignment

from em_reference.arrays import Bools, Floats, Ints
from em_reference.errors import InputError
from em_reference.kernels.row_weights import UNKNOWN, all_unknown


def as_known(known: Any, n: int, n_clusters: int) -> Ints:
    """(n,) each row's cluster, or `UNKNOWN` where it was given as -1 or NaN."""
    if known is None:
        return all_unknown(n)
    wanted = (
        f"known must hold a cluster from 0 to {n_clusters - 1} for each of the {n:,} rows, "
        "with -1 or NaN where it is unknown."
    )
    try:
        numbers = np.nan_to_num(np.asarray(known, dtype=float), nan=UNKNOWN)
    except (TypeError, ValueError):
        raise InputError(wanted) from None
    if numbers.shape != (n,) or not np.isin(numbers, range(UNKNOWN, n_clusters)).all():
        raise InputError(wanted)
    return numbers.astype(np.int64)


def count_classes(known: Ints) -> int:
    return int(known.max(initial=UNKNOWN)) + 1


def is_informative(X: Floats, known: Ints) -> Bools:
    """Which rows have a cell or a class. The others tell nothing."""
    return np.asarray(~np.isnan(X).all(axis=1) | (known != UNKNOWN))


def agreeing(labels: Ints, known: Ints, n_clusters: int) -> Ints:
    """A partition, renumbered to match the classes, and with the known rows moved into theirs."""
    is_known = known != UNKNOWN
    if not is_known.any():
        return labels
    overlap = np.zeros((n_clusters, n_clusters))
    np.add.at(overlap, (labels[is_known], known[is_known]), 1)
    numbers = linear_sum_assignment(overlap, maximize=True)[1]
    return np.where(is_known, known, numbers[labels])


def ordered_after_classes(positions: Floats, n_classes: int) -> Ints:
    """The classes as they stand, and then the other clusters by their `positions`."""
    return np.r_[np.arange(n_classes), n_classes + np.argsort(positions[n_classes:])]
