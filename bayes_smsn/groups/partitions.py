"""Groups in a table of several partitions: a sample of whole ones, and those that span
partitions, whose rows are taken out and answered together.
"""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from bayes_smsn.files.folders import ParquetFolder
from bayes_smsn.groups.detection import repeating_column
from bayes_smsn.groups.options import is_a_nest, named_groups
from bayes_smsn.table.labels import labels_in
from em_reference.arrays import Bools
from em_reference.errors import InputError

_FEWEST_GROUPS = 50  # from which the covariance of their levels can be learnt
_MOST_CELLS = 5_000_000  # that one task answers together


def sample_of(
    folder: ParquetFolder, count: int, rng: np.random.Generator, group: Any
) -> pd.DataFrame:
    """About `count` rows. A random sample hides small groups, so the first rows are read too."""
    sample = folder.sample(count, rng)
    if group is False or len(sample) == len(folder):
        return sample
    if group is None:
        group = repeating_column(folder.take(np.arange(count)), sample)
    elif is_a_nest(group, list(sample.columns)):
        group = named_groups(group, sample)[0]
    if group not in sample.columns:
        return sample
    sizes = pd.concat([group_sizes(piece.frame(), group) for piece in folder.pieces])
    sizes = sizes.groupby(level=0, sort=False).sum().sample(frac=1, random_state=rng)
    chosen = sizes.index[: max((sizes.cumsum() <= count).sum(), _FEWEST_GROUPS)]
    if len(chosen) == len(sizes):
        return sample
    rows = np.concatenate(
        [one.index[belongs_to(one.frame(), group, chosen)] for one in folder.pieces]
    )
    return folder.take(np.sort(rng.choice(rows, min(count, len(rows)), replace=False)))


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
        what = f"{spanning.sum():,} rows belong to groups by {group!r} that span"
        how = remedy
        if group is None:
            what = "The series spans"
            how = "Impute it in memory, one stretch of time after another"
        raise InputError(f"{what} partitions, which is too much to hold together. {how}.")
    return spanning.index.unique()


def belongs_to(frame: pd.DataFrame, group: Any, groups: pd.Index) -> Bools:
    return np.asarray(_labels(frame, group).isin(groups))
