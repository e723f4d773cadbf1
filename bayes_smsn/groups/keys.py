"""Which column names a row's group, which gives its time, and which are traits."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayes_smsn.table.cells import level_codes
from bayes_smsn.table.labels import labels_in
from em_reference.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class Grouping:
    """With a time and no group, all the rows are one group. With neither it is false, and each row
    is a group of its own.
    """

    group: Any = None
    """The column's name. It is not among the modelled ones."""
    known: tuple[Any, ...] = ()
    """The groups of the fitted table."""
    time: int | None = None
    """By position among the modelled columns, as are the `traits`."""
    traits: tuple[int, ...] = ()
    detected: tuple[str, ...] = ()
    """Which of "group" and "time" were found, and not given."""

    def __bool__(self) -> bool:
        return self.group is not None or self.time is not None

    def codes(self, frame: pd.DataFrame) -> Ints:
        """Each row's group: its place among the `known`, or a later number. A row with no
        identifier is a group of its own.
        """
        if not self:
            return np.arange(len(frame))
        if self.group is None:
            return np.zeros(len(frame), np.int64)
        if self.group not in frame.columns:
            return len(self.known) + np.arange(len(frame))
        cells = labels_in(frame, self.group)
        codes = level_codes(cells, self.known)
        new = pd.factorize(cells[np.isnan(codes)].to_numpy())[0]
        new[new < 0] = new.max(initial=-1) + 1 + np.arange((new < 0).sum())
        codes[np.isnan(codes)] = len(self.known) + new
        return codes.astype(np.int64)


def commonest(groups: Ints, x: Floats, n_groups: int) -> Floats:
    """Each group's commonest value, or the first of those that tie. NaN if it has none."""
    seen = ~np.isnan(x)
    out = np.full(n_groups, np.nan)
    distinct, values = np.unique(x[seen], return_inverse=True)
    pairs = groups[seen] * len(distinct) + values
    pairs, first, counts = np.unique(pairs, return_index=True, return_counts=True)
    owner, value = np.divmod(pairs[np.lexsort((first, -counts))], max(len(distinct), 1))
    best = np.unique(owner, return_index=True)[1]
    out[owner[best]] = distinct[value[best]]
    return out


def spread_traits(X: Floats, groups: Ints, traits: tuple[int, ...]) -> Floats:
    """With the value that other rows of their group give in a trait's gaps. `X` is not changed."""
    if not traits:
        return X
    X = X.copy()
    n_groups = groups.max(initial=0) + 1
    for j in traits:
        is_gap = np.isnan(X[:, j])
        X[is_gap, j] = commonest(groups, X[:, j], n_groups)[groups[is_gap]]
    return X


def once_a_group(X: Floats, groups: Ints, traits: Any) -> Floats:
    """A copy with each trait in one row of each group, so that its repeats are no evidence. The
    row is a random one, since a first row may have relations of its own.
    """
    shuffled = np.random.default_rng(0).permutation(len(X))
    is_repeat = np.ones(len(X), bool)
    is_repeat[shuffled[np.unique(groups[shuffled], return_index=True)[1]]] = False
    X = X.copy()
    X[np.flatnonzero(is_repeat)[:, None], list(traits)] = np.nan
    return X


def whole_groups(groups: Ints, n_rows: int, rng: np.random.Generator, fewest: int = 1) -> Ints:
    """The rows of random groups: about so many, and of at least `fewest` groups."""
    distinct, sizes = np.unique(groups, return_counts=True)
    order = rng.permutation(len(distinct))
    count = max(int(np.searchsorted(np.cumsum(sizes[order]), n_rows, "right")), fewest)
    return np.flatnonzero(np.isin(groups, distinct[order[:count]]))
