"""Groups within groups. A nest is (rows, tiers) codes, with the innermost tier first.

A group is known by its own label and those of the groups around it, so patient 1 of two sites is
two patients.
"""

import numpy as np
import pandas as pd

from em_reference.arrays import Ints


def parents_of(inner: Ints, outer: Ints) -> Ints | None:
    """Each inner group's outer one, from the rows' codes. None if some lies in two."""
    parents = np.zeros(inner.max(initial=0) + 1, np.int64)
    parents[inner] = outer
    return parents if np.array_equal(parents[inner], outer) else None


def paired(first: Ints, second: Ints) -> Ints:
    """A code for each pair of codes, in the order in which they first appear."""
    return np.asarray(pd.factorize(first * (second.max(initial=0) + 1) + second)[0])


def _tells(inner: Ints, outer: Ints) -> bool:
    """Whether no inner label appears under two outer ones."""
    both = (inner >= 0) & (outer >= 0)
    return parents_of(inner[both], outer[both]) is not None


def _without_gaps(labels: Ints, within: list[Ints], n_known: int) -> Ints:
    """A gap takes the label that another row of an inner group has, or else gets a new one."""
    deciding = slice(n_known or None)
    telling = [inner for inner in within if _tells(inner[deciding], labels[deciding])]
    owners = telling[-1] if telling else np.arange(len(labels))
    fresh = pd.Series(labels.max(initial=0) + 1 + owners)
    filled = pd.Series(labels).where(labels >= 0)
    filled = filled.fillna(fresh.iloc[:n_known])  # which no later row may change
    for inner in telling:
        filled = filled.fillna(filled.groupby(inner).transform("first"))
    return filled.fillna(fresh).to_numpy(np.int64)


def nest_of(labels: list[Ints], n_known: int = 0) -> Ints:
    """From each tier's codes, with -1 for a gap. The groups of the first `n_known` rows get the
    first numbers, whatever rows follow.
    """
    whole = list[Ints]()
    for own in labels:
        whole.append(_without_gaps(own, whole, n_known))
    tiers = [np.zeros(len(whole[0]), np.int64)]
    for own in whole[::-1]:
        tiers.append(paired(tiers[-1], own))
    return np.column_stack(tiers[:0:-1])
