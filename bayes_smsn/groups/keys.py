"""Which columns name a row's groups, which gives its time, and which are traits."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from bayes_smsn.groups.nests import nest_of
from bayes_smsn.table.cells import level_codes
from bayes_smsn.table.labels import labels_in
from em_reference.arrays import Floats, Ints

_DIGITS = 11  # of the sixteen that a float holds


def _label_codes(frame: pd.DataFrame, name: Any, known: tuple[Any, ...]) -> Ints:
    """Of the `known` labels and then of the frame's cells, with -1 for a gap."""
    of_known, distinct = pd.factorize(np.fromiter(known, object))
    if name not in frame.columns:
        return np.r_[of_known, np.full(len(frame), -1)]
    cells = labels_in(frame, name)
    codes = level_codes(cells, tuple(distinct))
    new = pd.factorize(cells[np.isnan(codes)].to_numpy())[0]
    codes[np.isnan(codes)] = np.where(new < 0, -1, len(distinct) + new)
    return np.r_[of_known, codes.astype(np.int64)]


@dataclass(frozen=True, eq=False)
class Grouping:
    """With a time and no group, all the rows are one group. With neither it is false, and each row
    is a group of its own.
    """

    group: Any = None
    """The name of the innermost groups' column. It is not among the modelled ones."""
    known: tuple[Any, ...] = ()
    """The label of each such group of the fitted table."""
    time: int | None = None
    """By position among the modelled columns, as are the `traits`."""
    traits: tuple[int, ...] = ()
    detected: tuple[str, ...] = ()
    """Which of "group", "outer" and "time" were found, and not given."""
    outer: tuple[Any, ...] = ()
    """The columns of the groups around those, from the inside out."""
    known_outer: tuple[tuple[Any, ...], ...] = ()
    """For each of these columns, the label of each `known` group, or None."""
    heights: dict[int, int] = field(default_factory=dict)
    """The tier of each trait that belongs to an outer group."""
    paces: dict[int, float] = field(default_factory=dict)
    """The columns that rise exactly with the time, as an age does, each with its slope."""

    @classmethod
    def by(cls, frame: pd.DataFrame, names: Sequence[Any]) -> Self:
        """With the groups that these columns name, from the innermost."""
        if not names:
            return cls()
        labels = [_label_codes(frame, name, ()) for name in names]
        nest = nest_of(labels)
        named = np.flatnonzero(labels[0] >= 0)
        first = named[np.sort(np.unique(nest[named, 0], return_index=True)[1])]
        known = []
        for name, own, groups in zip(names, labels, nest.T, strict=True):
            sources = np.full(len(frame), -1)
            sources[groups[own >= 0]] = np.flatnonzero(own >= 0)
            cells = np.r_[labels_in(frame, name).to_numpy(), None]
            known.append(tuple(cells[sources[groups[first]]]))
        return cls(names[0], known[0], outer=tuple(names[1:]), known_outer=tuple(known[1:]))

    def __bool__(self) -> bool:
        return self.group is not None or self.time is not None

    @property
    def names(self) -> tuple[Any, ...]:
        """Of the groups' columns, from the innermost."""
        return () if self.group is None else (self.group, *self.outer)

    @property
    def trait_heights(self) -> dict[int, int]:
        """The tier of every trait."""
        return {j: self.heights.get(j, 0) for j in self.traits}

    def _with_known(self, frame: pd.DataFrame) -> Ints:
        pairs = zip(self.names, (self.known, *self.known_outer), strict=True)
        return nest_of([_label_codes(frame, *pair) for pair in pairs], len(self.known))

    def nest(self, frame: pd.DataFrame) -> Ints:
        """(n, tiers) each row's groups. The known ones come first. A row with no identifier is a
        group of its own.
        """
        if not self:
            return np.arange(len(frame))[:, None]
        if self.group is None:
            return np.zeros((len(frame), 1), np.int64)
        return self._with_known(frame)[len(self.known) :]

    @cached_property
    def known_nest(self) -> Ints:
        """(known, tiers). One series is one known group."""
        return self._with_known(pd.DataFrame()) if self.known else np.zeros((1, 1), np.int64)

    @property
    def n_known(self) -> Ints:
        """In each tier."""
        return np.asarray(self.known_nest.max(axis=0) + 1)

    def labels_of(self, code: int, height: int = 0) -> tuple[Any, ...]:
        """Of a known group of that tier, from the outermost."""
        place = int(np.argmax(self.known_nest[:, height] == code))
        return tuple(own[place] for own in (self.known, *self.known_outer)[height:])[::-1]

    def spread(self, X: Floats, nest: Ints) -> Floats:
        """With each gap that other rows of its group settle filled. `X` is not changed."""
        if not (self.traits or self.paces):
            return X
        X = X.copy()
        for j in (*self.traits, *self.paces):
            groups = nest[:, self.heights.get(j, 0)]
            drift = self.paces[j] * X[:, self.time] if j in self.paces else 0.0
            at_zero = without_rounding_error(X[:, j] - drift) if j in self.paces else X[:, j]
            settled = commonest(groups, at_zero, groups.max(initial=0) + 1)[groups] + drift
            settled = without_rounding_error(settled) if j in self.paces else settled
            X[:, j] = np.where(np.isnan(X[:, j]), settled, X[:, j])
        return X


def without_rounding_error(x: Floats) -> Floats:
    """Rounded at the eleventh digit of the largest."""
    largest = np.abs(x[np.isfinite(x)]).max(initial=0) or 1.0
    return np.round(x, _DIGITS - int(np.ceil(np.log10(largest))))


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


def once_a_group(X: Floats, nest: Ints, heights: Mapping[int, int]) -> Floats:
    """A copy with each trait in one row of each group of its tier, so that its repeats are no
    evidence. The row is a random one, since a first row may have relations of its own.
    """
    shuffled = np.random.default_rng(0).permutation(len(X))
    X = X.copy()
    for height, groups in enumerate(nest.T):
        is_repeat = np.ones(len(X), bool)
        is_repeat[shuffled[np.unique(groups[shuffled], return_index=True)[1]]] = False
        X[np.flatnonzero(is_repeat)[:, None], [j for j in heights if heights[j] == height]] = np.nan
    return X


def whole_groups(groups: Ints, n_rows: int, rng: np.random.Generator, fewest: int = 1) -> Ints:
    """The rows of random groups: about so many, and of at least `fewest` groups."""
    distinct, sizes = np.unique(groups, return_counts=True)
    order = rng.permutation(len(distinct))
    count = max(int(np.searchsorted(np.cumsum(sizes[order]), n_rows, "right")), fewest)
    return np.flatnonzero(np.isin(groups, distinct[order[:count]]))
