"""Where a column is never observed, such as blood pressure in infants."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from bayes_smsn.table.table import Table

_FEWEST_GAPS = 10  # fewer are not worth a sentence
_CHANCE = 1e-6  # of so long a run of gaps, if they fell at random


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
