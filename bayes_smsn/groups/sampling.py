"""The rows of a folder on which a model is fitted: whole groups, if it may have any."""

from typing import Any

import numpy as np
import pandas as pd

from bayes_smsn.files.folders import ParquetFolder
from bayes_smsn.groups.detection import repeating_column
from bayes_smsn.groups.spanning import belongs_to, group_sizes

_FEWEST_GROUPS = 50


def sample_of(
    folder: ParquetFolder, count: int, rng: np.random.Generator, group: Any
) -> pd.DataFrame:
    """About `count` rows. A random sample hides small groups, so the first rows are read too."""
    sample = folder.sample(count, rng)
    if group is False or len(sample) == len(folder):
        return sample
    if group is None:
        group = repeating_column(folder.take(np.arange(count)), sample)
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
