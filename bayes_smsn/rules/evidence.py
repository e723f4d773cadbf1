"""How much each row counts towards a rule, and which rows a search looks at first.

A rule is tested on every row. But a trait is repeated down its group, so the rows of a group
count as one towards any rule that has a trait in it.
"""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from scipy.stats import rankdata

from em_reference.arrays import Bools, Floats, Ints

_PLACES = 9  # so that thirty groups of six sixths make thirty
_SCRAMBLER = np.uint64(0x9E3779B97F4A7C15)  # 2^64 over the golden ratio, as in Fibonacci hashing


@dataclass(frozen=True, eq=False)
class Evidence:
    nest: Ints
    """(n, tiers) each row's groups."""
    heights: Mapping[int, int]
    """The tier of each trait."""

    def take(self, rows: Any) -> Self:
        return replace(self, nest=self.nest[rows])

    def weights(self, rows: Bools, members: Iterable[int]) -> Floats:
        """What each of the `rows` counts towards a rule between these columns."""
        height = max((self.heights.get(j, -1) for j in members), default=-1)
        groups = self.nest[rows, height]
        return np.ones(len(groups)) if height < 0 else 1 / np.bincount(groups)[groups]

    def count(self, rows: Bools, members: Iterable[int]) -> float:
        return total(self.weights(rows, members))

    def one_row_a_group(self, height: int) -> Ints:
        return np.sort(np.unique(self.nest[:, height], return_index=True)[1])


def total(weights: Floats) -> float:
    return round(float(weights.sum()), _PLACES)


def totals(codes: Ints, weights: Floats, size: int = 0) -> Floats:
    """The weight of each code."""
    return np.bincount(codes, weights, size).astype(float).round(_PLACES)


def scrambled_order(X: Floats) -> Ints:
    """The rows in an order that looks random, so that every sixth row is not every first visit.
    It depends on neither the units nor the order of the rows or the columns.
    """
    keys = np.zeros(len(X), np.uint64)
    for x in X.T:
        ranks = rankdata(np.nan_to_num(x, nan=np.inf), "max")
        scrambled = ranks.astype(np.uint64) * _SCRAMBLER
        keys += (scrambled ^ (scrambled >> np.uint64(32))) * _SCRAMBLER
    return np.argsort(keys, kind="stable")


def thinned(rows: NDArray[Any], most: int) -> NDArray[Any]:
    """At most so many, evenly spaced."""
    return rows[:: max(math.ceil(len(rows) / most), 1)]
