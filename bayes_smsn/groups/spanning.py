"""Groups whose rows lie in several partitions. Those rows are taken out, and answered together."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from bayes_smsn.table.labels import labels_in
from em_reference.arrays import Bools
from em_reference.errors import InputError

_MOST_CELLS = 5_000_000


def _labels(frame: pd.DataFrame, group: Any) -> pd.Series:
    return pd.Series(np.zeros(len(frame))) if group is None else labels_in(frame, group)


def group_sizes(frame: pd.DataFrame, group: Any) -> pd.Series:
    """Of one partition. With no `group`, its rows belong to one series."""
    return _labels(frame, group).value_counts(sort=False)


def spanning_groups(
    sizes: Iterable[pd.Series], group: Any, n_columns: int, remedy: str
) -> pd.Index:
    """From each partition's `group_sizes`."""
    every = pd.concat(list(sizes))
    spanning = every[every.index.duplicated(keep=False)]
    if spanning.sum() * n_columns > _MOST_CELLS:
        what, how = f"{spanning.sum():,} rows belong to groups by {group!r} that span", remedy
        if group is None:
            what, how = "The series spans", "Impute it in memory, one stretch of time after another"
        raise InputError(f"{what} partitions, which is too much to hold together. {how}.")
    return spanning.index.unique()


def belongs_to(frame: pd.DataFrame, group: Any, groups: pd.Index) -> Bools:
    return np.asarray(_labels(frame, group).isin(groups))
