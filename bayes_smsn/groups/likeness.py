"""Whether rows are more alike within groups, or next to each other, than chance allows."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from bayes_smsn.groups.keys import commonest
from bayes_smsn.table.table import TypedColumns
from em_reference.arrays import Floats, Ints

_FALSE_ALARM = 1e-4  # for each candidate, of which a table has many
_SERIAL_Z = 4.0  # about as rare by chance
_SHUFFLES = 30  # enough for a mean and a spread


def rank_scores(table: TypedColumns, rows: Ints, without: Any) -> Floats:
    """The other columns' ranks. A label stands as whether it has its commonest level."""
    X = table.raw[rows]
    for j in np.flatnonzero([column.kind == "nominal" for column in table.columns]):
        X[:, j] = np.where(np.isnan(X[:, j]), np.nan, X[:, j] == commonest(0 * rows, X[:, j], 1))
    kept = [j for j, name in enumerate(table.names) if name not in without]
    return pd.DataFrame(X[:, kept]).rank(pct=True).to_numpy()


def _within(groups: Ints, scores: Floats) -> Floats:
    return scores - pd.DataFrame(scores).groupby(groups).transform("mean").to_numpy()


def are_alike(groups: Ints, scores: Floats) -> bool:
    """By a one-way analysis of variance of any column."""
    seen = ~np.isnan(scores)
    n = seen.sum(axis=0)
    k = pd.DataFrame(seen).groupby(groups).any().sum().to_numpy()
    within = np.nansum(_within(groups, scores) ** 2, axis=0)
    total = np.nan_to_num(pd.DataFrame(scores).var(ddof=0).to_numpy()) * n
    usable = (k > 1) & (n > k) & (total > 0)
    n = n[usable]
    k = k[usable]
    share = within[usable] / total[usable]
    chances = stats.beta.cdf(share, (n - k) / 2, (k - 1) / 2)
    return bool((chances * len(chances) < _FALSE_ALARM).any())


def is_quantity(groups: Ints, scores: Floats) -> bool:
    """Whether the groups, numbered in their codes' order, differ mostly by a trend along it."""
    means = pd.DataFrame(scores - _within(groups, scores))
    explained = (means.var() / pd.DataFrame(scores).var()).fillna(0)
    return bool(means[explained.idxmax()].corr(pd.Series(groups)) ** 2 > 0.5)


def neighbours_are_alike(groups: Ints, order: Floats, scores: Floats) -> bool:
    """Whether rows that follow each other differ less than they do in shuffled groups."""

    def roughness(keys: Floats) -> Floats:
        rows = np.lexsort((keys, groups))
        steps = np.diff(scores[rows], axis=0)[np.diff(groups[rows]) == 0]
        return np.nansum(steps**2, axis=0) / ((~np.isnan(steps)).sum(axis=0) + 1)

    rng = np.random.default_rng(0)
    shuffled = np.array([roughness(rng.random(len(groups))) for _ in range(_SHUFFLES)])
    spread = shuffled.std(axis=0) + 1e-9
    return bool(((shuffled.mean(axis=0) - roughness(order)) / spread > _SERIAL_Z).any())
