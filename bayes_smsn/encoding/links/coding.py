"""A whole table's links, and how they are chosen."""

from collections.abc import Callable, Container
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from scipy.special import ndtr, ndtri

from bayes_smsn.encoding.links.curve import POWERS, Curve, log_slope, powered, shift_for
from bayes_smsn.encoding.links.cutoffs import Cutoffs
from bayes_smsn.encoding.links.direct import Direct
from bayes_smsn.encoding.links.questions import Questions
from bayes_smsn.encoding.links.units import Units
from bayes_smsn.table.censoring import Limits
from bayes_smsn.table.column import Column
from em_reference.arrays import Bools, Floats, Ints

Link = Curve | Cutoffs | Direct | Questions | Units
_MOST_QUESTIONS, _QUESTIONS_IN_ALL = 12, 60
ROWS_A_PREDICTOR = 4
_NARROWEST = 1e-9  # a censored cell stays an interval, however its link rounds


class Cells(NamedTuple):
    """(n, latent columns). Every cell is a point, an interval or a gap."""

    lower: Floats
    upper: Floats

    @classmethod
    def of(cls, points: Floats) -> Self:
        """With NaN for a gap."""
        return cls(*(np.where(np.isnan(points), end, points) for end in (-np.inf, np.inf)))

    def standard_draws(self, rng: np.random.Generator) -> Floats:
        """A start: every cell standard normal within its limits."""
        low, high = ndtr(self.lower), ndtr(self.upper)
        chance = np.clip(low + (high - low) * rng.random(low.shape), 1e-9, 1 - 1e-9)
        return np.clip(ndtri(chance), self.lower, self.upper)

    @property
    def is_gap(self) -> np.ndarray:
        return np.isinf(self.lower) & np.isinf(self.upper)

    @property
    def is_interval(self) -> np.ndarray:
        return (self.lower < self.upper) & ~self.is_gap


def _residual_spread(values: Floats, predictors: Floats) -> Callable[[Floats], float]:
    """A function for the spread of such values about their linear regression."""
    usable = (
        predictors if len(values) > ROWS_A_PREDICTOR * predictors.shape[1] else predictors[:, :0]
    )
    basis = np.linalg.qr(np.column_stack([np.ones(len(values)), usable]))[0]

    def spread(t: Floats) -> float:
        t = t - t.mean()
        return float((t - basis @ (basis.T @ t)).std() + 1e-9 * t.std())

    return spread


def best_power(
    seen: Floats, column: Column, predictors: Floats, groups: Ints | None = None
) -> float:
    """Box and Cox's choice: the power most likely to be normal about a linear regression.

    With `groups`, whose rows are in order, each row after a group's first is taken as its
    difference from the one before, and those have a regression of their own.
    """
    off_pile = seen > column.low if column.step < 1 else np.ones(len(seen), bool)
    if seen.min() < 0 or column.kind == "date" or len(np.unique(seen[off_pile])) < 3:
        return 1.0
    shift, x, predictors = shift_for(seen, column), seen[off_pile], predictors[off_pile]
    follows = (
        np.zeros(len(x), bool) if groups is None else np.diff(groups[off_pile], prepend=-1) == 0
    )

    def contrasts(values: Floats) -> list[Floats]:
        return [values[~follows], np.diff(values, axis=0)[follows[1:]]]

    pairs = enumerate(zip(contrasts(x), contrasts(predictors), strict=True))
    spreads = {k: _residual_spread(*pair) for k, pair in pairs if len(np.unique(pair[0])) > 2}

    def likelihood(power: float) -> float:
        parts = contrasts(powered(x, power, shift))
        count = sum(len(parts[k]) for k in spreads)
        terms = [len(parts[k]) * np.log(spread(parts[k]) + 1e-300) for k, spread in spreads.items()]
        return float(count * log_slope(x, power, shift).mean() - sum(terms))

    return max(POWERS, key=likelihood)


@dataclass(frozen=True, eq=False)
class Coding:
    """A link for each modelled column, whose latent columns lie side by side."""

    links: list[Link]

    @classmethod
    def first(cls, X: Floats, columns: list[Column], time: int | None = None) -> Self:
        """Links chosen from each column alone. A label has effects of its own if it has more
        levels than questions could tell apart.
        """
        nothing, links = np.zeros((len(X), 1)), list[Link]()
        for j, (x, column) in enumerate(zip(X.T, columns, strict=True)):
            if j == time or (column.kind == "nominal" and len(column.levels) > _MOST_QUESTIONS + 1):
                links.append(Direct.of(x[~np.isnan(x)], column))
            else:
                links.append(choose_link(x, column, columns, nothing))
        return cls(links)

    def refined(
        self, X: Floats, latent: Floats, powers: dict[int, float], groups: Ints | None = None
    ) -> Self:
        """Links chosen again, each given the other columns of a completed `latent` table.

        `powers` are fixed: those under which an exact relation is linear.
        """
        columns, latent, links = (
            [link.column for link in self.links],
            latent.copy(),
            list(self.links),
        )
        chosen = [j for j, link in enumerate(links) if not isinstance(link, Direct)]
        for j in 2 * chosen:  # twice, since the best powers depend on each other
            link, span = links[j], self.spans[j]
            others = np.column_stack([np.zeros(len(X)), np.delete(latent, span, axis=1)])
            links[j] = new = choose_link(
                X[:, j], link.column, columns, others, powers.get(j), groups
            )
            if isinstance(link, Curve) and isinstance(new, Curve) and new.power != link.power:
                latent[:, span.start] = new.latent(link.values(latent[:, span]))
        return type(self)(links)

    def with_scores(self, X: Floats, share: float, spared: Container[int]) -> Self:
        """The same, with each curve mixed with a `share` of its column's normal scores."""
        links = list(self.links)
        for j, link in enumerate(links):
            if isinstance(link, Curve):
                given = X[~np.isnan(X[:, j]), j], link.column, link.power
                links[j] = Curve.mixed(*given, 0.0) if j in spared else Curve.of(*given, share)
        return type(self)(links)

    @cached_property
    def spans(self) -> list[slice]:
        ends = np.cumsum([0, *(link.width for link in self.links)]).tolist()
        return list(map(slice, ends[:-1], ends[1:]))

    def columns_of(self, places: list[int]) -> Ints:
        """The latent columns of these links."""
        owners = np.repeat(np.arange(len(self.links)), [link.width for link in self.links])
        return np.flatnonzero(np.isin(owners, places))

    def cells(self, X: Floats, limits: Limits | None = None) -> Cells:
        """Of (n, columns) values, with NaN for gaps and for the cells that have `limits`."""
        lower, upper = zip(
            *(link.limits(x) for link, x in zip(self.links, X.T, strict=True)), strict=True
        )
        limits = limits or Limits.none(*X.shape)
        for j in np.flatnonzero(limits.is_censored.any(axis=0)):
            rows = np.flatnonzero(limits.is_censored[:, j])
            least, most = (np.where(np.isinf(end), np.nan, end) for end in limits.at((rows, j)))
            lower[j][rows] = self.links[j].limits(least)[0]
            upper[j][rows] = np.maximum(self.links[j].limits(most)[1], lower[j][rows] + _NARROWEST)
        return Cells(np.hstack(lower), np.hstack(upper))

    def values(
        self, j: int, latent: Floats, rng: np.random.Generator, allowed: Bools | None = None
    ) -> Floats:
        """Column `j`'s, from its own latent columns (..., width)."""
        link = self.links[j]
        return (
            link.values(latent, rng, allowed)
            if isinstance(link, Questions)
            else link.values(latent)
        )


def choose_link(
    x: Floats,
    column: Column,
    columns: list[Column],
    predictors: Floats,
    power: float | None = None,
    groups: Ints | None = None,
) -> Link:
    seen = ~np.isnan(x)
    if column.kind == "nominal" and len(column.levels) > 2:
        wanted = np.array([len(c.levels) - 1 for c in columns if c.kind == "nominal"])
        most = max(
            k
            for k in range(1, _MOST_QUESTIONS + 1)
            if k <= 2 or wanted.clip(0, k).sum() <= _QUESTIONS_IN_ALL
        )
        return Questions.of(x[seen], column, predictors[seen], most)
    if column.levels:
        return Cutoffs.of(x[seen], column)
    varying = predictors[seen][:, np.ptp(predictors[seen], axis=0) > 0]
    power = (
        best_power(x[seen], column, varying, groups if groups is None else groups[seen])
        if power is None
        else power
    )
    return Curve.of(x[seen], column, power, 0.0)
