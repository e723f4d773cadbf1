"""Where a column is never observed, such as blood pressure in infants, or in one wave."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
from scipy.stats import binom

from bayes_smsn.table.table import Table
from em_reference.arrays import Bools, Floats

_FEWEST_GAPS = 10  # fewer are not worth a sentence
_CHANCE = 1e-6  # of so long a run of gaps, if they fell at random
_STRAYS = 0.02  # of a level's rows: so few values teach no component a column


class Region(NamedTuple):
    column: int
    predictor: int
    limit: float
    is_above: bool
    n_gaps: int


def unobserved_regions(table: Table) -> Iterator[Region]:
    """For each column, the largest end of another's range in which it has nothing but gaps."""
    ordered = [j for j, column in enumerate(table.columns) if column.kind != "nominal"]
    unknown = table.is_gap & ~table.limits.is_censored
    for j in np.flatnonzero(unknown.any(axis=0)):
        found = []
        is_gap = unknown[:, j]
        for k in ordered:
            x = table.values[:, k]
            with_value = x[~is_gap & ~np.isnan(x)]
            known = ~np.isnan(x)
            if k == j or not len(with_value):
                continue
            for limit, sign in ((with_value.min(), -1), (with_value.max(), 1)):
                count = int((sign * (x - limit) > 0).sum())
                if count >= _FEWEST_GAPS and is_gap[known].mean() ** count < _CHANCE:
                    found.append(Region(int(j), k, float(limit), sign > 0, count))
        if found:
            yield max(found, key=lambda region: region.n_gaps)


class Levels(NamedTuple):
    column: int
    label: int
    values: Floats
    n_gaps: int


def unmeasured_levels(table: Table, j: int, is_gap: Bools, labels: Iterable[int]) -> Levels | None:
    """The levels at which column j has next to nothing but gaps, of the one of these `labels` under
    which they hold most.
    """
    if is_gap.sum() < _FEWEST_GAPS:
        return None
    is_asked = is_gap | ~np.isnan(table.raw[:, j])
    found = []
    for k in (k for k in labels if k != j):
        rows = is_asked & ~np.isnan(table.raw[:, k])
        values, codes, sizes = np.unique(table.raw[rows, k], False, True, True)
        n_seen = np.bincount(codes, ~is_gap[rows], len(sizes))
        chances = binom.cdf(n_seen, sizes, n_seen.sum() / max(sizes.sum(), 1))
        lacks = (sizes >= _FEWEST_GAPS) & (n_seen <= _STRAYS * sizes) & (chances < _CHANCE)
        if lacks.any():
            found.append(Levels(j, k, values[lacks], int((sizes - n_seen)[lacks].sum())))
    return max(found, key=lambda levels: levels.n_gaps, default=None)
