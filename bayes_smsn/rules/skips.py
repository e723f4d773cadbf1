"""Questions that are put only to some rows, as other columns decide."""

from dataclasses import dataclass

import numpy as np
from scipy.stats import binom

from bayes_smsn.rules.rule import Cellwise, Rule
from bayes_smsn.table.cells import as_given
from bayes_smsn.table.column import Column
from em_reference.arrays import Bools, Floats


@dataclass(frozen=True, eq=False)
class Skip(Rule):
    """The `follow_ups` are asked where each of the `gates` has one of its `values`."""

    follow_ups: tuple[int, ...]
    gates: tuple[int, ...]
    values: tuple[Floats, ...]
    """For each gate, a list, or a range as [[least, most]]."""
    holds_zero: bool = False
    """Whether a skipped cell holds 0. Otherwise it is empty, and the rule was declared."""
    unanswered: float = 1.0
    """The chance that a row that was asked, and whose gate is a gap, has no answer either."""

    minds_rounding = False

    @property
    def members(self) -> list[int]:
        return [*self.follow_ups, *self.gates]

    @property
    def limits_values(self) -> bool:
        return self.holds_zero

    def _matches(self, X: Floats) -> Bools:
        pairs = zip(self.gates, self.values, strict=True)
        return np.stack([is_among(values, X[..., gate]) for gate, values in pairs], axis=-1)

    def is_asked(self, X: Floats) -> Bools:
        return np.asarray(self._matches(X).all(axis=-1))

    def is_skipped(self, X: Floats) -> Bools:
        """A row with a gap in a gate may be neither."""
        return np.asarray((~self._matches(X) & ~np.isnan(X[..., self.gates])).any(axis=-1))

    def is_answered(self, X: Floats, is_censored: Bools | None = None) -> Bools:
        own = X[..., self.follow_ups]
        has_answer = np.abs(own) > 0 if self.holds_zero else ~np.isnan(own)
        if is_censored is not None and not self.holds_zero:
            has_answer |= is_censored[:, self.follow_ups]
        return np.asarray(has_answer.any(axis=-1))

    def deduce(self, X: Floats, cells: Cellwise) -> None:
        """An answer settles a gate with one open value, and a closed gate settles a zero."""
        is_answered = self.is_answered(X, cells.is_censored)
        for gate, values in zip(self.gates, self.values, strict=True):
            X[is_answered & np.isnan(X[:, gate]) & (values.size == 1), gate] = values.min()
        if self.holds_zero:
            for j in self.follow_ups:
                X[self.is_skipped(X) & np.isnan(X[:, j]) & ~cells.is_censored[:, j], j] = 0.0

    def holds(self, X: Floats, free: Bools) -> Bools:
        """Of skipped cells that hold 0. Empty ones are drawn as if asked, and are not written."""
        return ~(self.is_skipped(X) & self.is_answered(X) & free[:, self.members].any(axis=1))

    def meet(self, X: Floats, free: Bools, columns: list[Column]) -> Bools:
        """Set the `free` follow-ups of (n, p) to 0, or else open the gate. Return which were."""
        is_set = np.zeros_like(free)
        is_set[:, self.follow_ups] = free[:, self.follow_ups] & self.is_skipped(X)[:, None]
        X[is_set] = 0.0
        for gate, values in zip(self.gates, self.values, strict=True):
            is_set[:, gate] = rows = free[:, gate] & self.is_answered(X)
            X[rows, gate] = nearest_of(values, X[rows, gate])
        return is_set


def is_among(values: Floats, x: Floats) -> Bools:
    return np.isin(x, values) if values.ndim == 1 else (values.min() <= x) & (x <= values.max())


def in_both(first: Floats, second: Floats) -> Floats:
    if first.ndim == 1 or second.ndim == 1:
        listed, other = sorted((first, second), key=np.ndim)
        return listed[is_among(other, listed)]
    least = max(first.min(), second.min())
    most = min(first.max(), second.max())
    return np.array([[least, most]] if least <= most else [])


def nearest_of(values: Floats, x: Floats) -> Floats:
    if values.ndim == 2:
        return x.clip(*values[0])
    return values[np.abs(x[:, None] - values).argmin(axis=1)]


def chance_unanswered(skip: Skip, X: Floats, is_censored: Bools) -> float:
    """Its posterior mean, from how many rows with a gap in the gate have an answer.

    A third of the prior says that an answer is then as likely as elsewhere, a third that it is
    lost with the gate, and a third is uniform.
    """
    is_asked = skip.is_asked(X)
    is_answered = skip.is_answered(X, is_censored)
    is_open = ~is_asked & ~skip.is_skipped(X)
    share = (is_asked.sum() + 0.5) / ((~is_open).sum() + 1)
    usual = ((is_asked & ~is_answered).sum() + 0.5) / (is_asked.sum() + 1)
    chances = np.r_[usual, 1.0, np.arange(0.005, 1, 0.01)]
    prior = np.r_[1, 1, np.full(100, 0.01)]
    heights = binom.logpmf((is_open & is_answered).sum(), is_open.sum(), share * (1 - chances))
    weights = prior * np.exp(heights - heights.max())
    return float(weights @ chances / weights.sum())


def _values_in_words(column: Column, values: Floats) -> str:
    if values.ndim == 1:
        return " or ".join(map(str, as_given(column, values)))
    ends = zip(("at least", "at most"), values[0], strict=True)
    return " and ".join(
        f"{word} {as_given(column, np.array([end]))[0]}" for word, end in ends if np.isfinite(end)
    )


def condition_of(skip: Skip, columns: list[Column]) -> str:
    return " and ".join(
        f"{columns[gate].name} is {_values_in_words(columns[gate], values)}"
        for gate, values in zip(skip.gates, skip.values, strict=True)
    )


def skip_in_words(skip: Skip, columns: list[Column]) -> str:
    names = [str(columns[j].name) for j in skip.follow_ups]
    verb = "is" if len(names) == 1 else "are"
    what = "0 unless" if skip.holds_zero else "asked only if"
    return f"{', '.join(names)} {verb} {what} {condition_of(skip, columns)}"
