"""A rising function from a measurement or a count to one latent column."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy.special import ndtr, ndtri

from bayes_smsn.table.column import Column
from em_reference.arrays import Floats

POWERS = (1.0, 0.5, 0.0)  # the identity, the root and the log
_COARSE = 0.1  # latent sds; a narrower rounding interval is taken as a point
_REACH = 1.5  # a power holds up to this multiple of the largest value; then the curve goes straight
_FAR = 5.0  # latent sds, beyond which outliers are drawn in by a logarithm
_SCORE_KNOTS = 20  # few enough to smooth the sample's noise
_HEAVY_SHARE = 0.02  # of the cells, from which one value gets an interval of scores
_PILED_SHARE = 0.15  # of the cells on a bound, which no power can spread out


def powered(x: Floats, power: float, shift: float) -> Floats:
    if power == 1:
        return x
    positive = np.maximum(x + shift, 1e-300)
    return positive**power if power else np.log(positive)


def unpowered(t: Floats, power: float, shift: float) -> Floats:
    if power == 1:
        return t
    return (np.maximum(t, 0) ** (1 / power) if power else np.exp(np.minimum(t, 700))) - shift


def log_slope(x: Floats, power: float, shift: float) -> Floats:
    """Of `powered`."""
    return 0 * x if power == 1 else math.log(power or 1) + (power - 1) * np.log(x + shift)


def shift_for(seen: Floats, column: Column) -> float:
    """What keeps a zero's logarithm just below the other values'."""
    positive = seen[seen > 0]
    if seen.min() != 0 or not len(positive):
        return 0.0
    return float(max(positive.min() / 2, column.step))


def is_piled(seen: Floats, column: Column) -> bool:
    return bool(max((seen == end).mean() for end in (column.low, column.high)) > _PILED_SHARE)


def _normal_scores(seen: Floats, step: float) -> tuple[Floats, Floats]:
    """Knots through which a column is standard normal. A common value gets an interval."""
    distinct, counts = np.unique(seen, return_counts=True)
    n = len(seen)
    upto = np.cumsum(counts)
    heavy = counts >= max(_HEAVY_SHARE * n, 3)
    ranks = n * ndtr(np.linspace(-1, 1, _SCORE_KNOTS) * ndtri(max(1 - 2 / n, 0.5)))
    light = np.isin(np.arange(len(distinct)), [0, len(distinct) - 1, *np.searchsorted(upto, ranks)])
    light &= ~heavy if step else True
    heavy &= step > 0
    x = np.r_[distinct[light], distinct[heavy] - 0.499 * step, distinct[heavy] + 0.499 * step]
    rank = np.r_[(upto - counts / 2)[light], (upto - counts + 0.5)[heavy], (upto - 0.5)[heavy]]
    return np.sort(x), ndtri(np.sort(rank) / n)


def _drawn_in(y: Floats) -> Floats:
    return np.sign(y) * (np.minimum(np.abs(y), _FAR) + np.log1p(np.maximum(np.abs(y) - _FAR, 0)))


def _centre_and_spread(t: Floats) -> tuple[float, float]:
    """With the most extreme values trimmed, so that one slip cannot squash the rest."""
    distinct = np.unique(t)
    trimmed = np.clip(t, *np.quantile(t, [0.01, 0.99], method="nearest"))
    if len(distinct) > 8:
        trimmed = np.clip(trimmed, distinct[1], distinct[-2])
    typical = trimmed if np.ptp(trimmed) else t
    return float(typical.mean()), float(typical.std())


@dataclass(frozen=True, eq=False)
class Curve:
    """Linear in a power of the value between knots. Beyond them it goes straight on, or bends
    so as never to reach a bound. A value that lies on a bound is an interval with an open end.
    """

    column: Column
    power: float
    shift: float
    knots: Floats
    """Of the power."""
    latent_knots: Floats
    end_slopes: Floats
    """The slope of the power in the latent value, at both ends."""
    width = 1

    @classmethod
    def of(cls, seen: Floats, column: Column, power: float, score_share: float) -> Self:
        """`mixed`, with more of the scores for a piled column, which no power makes normal."""
        share = (1 + score_share) / 2 if is_piled(seen, column) else score_share
        return cls.mixed(seen, column, power, share)

    @classmethod
    def mixed(cls, seen: Floats, column: Column, power: float, score_share: float) -> Self:
        """The latent value is the standardised power, mixed with a share of the normal score."""
        shift = shift_for(seen, column)
        t = powered(seen, power, shift)
        centre, spread = _centre_and_spread(t)
        far = _FAR + np.r_[0, np.geomspace(0.5, 1e6, 30)]
        knots = np.clip(centre + spread * np.r_[-far, far, -math.inf, math.inf], t.min(), t.max())
        x, scores = _normal_scores(seen, column.step)
        score_knots = powered(x, power, shift)
        knots = np.unique(np.r_[knots, score_knots] if score_share else knots)
        latent = (1 - score_share) * _drawn_in((knots - centre) / spread)
        latent += score_share * np.interp(knots, score_knots, scores)
        one_below = np.interp(latent[-1] - 1, latent, knots)
        top_slope = min(spread, float(knots[-1] - one_below) / min(1, np.ptp(latent)))
        if power != 1 and column.high == math.inf:
            top = powered(_REACH * seen.max(keepdims=True), power, shift)
            latent = np.r_[latent, latent[-1] + (top - knots[-1]) / top_slope]
            knots = np.r_[knots, top]
        return cls(column, power, shift, knots, latent, np.array([spread, top_slope]))

    @classmethod
    def straight(cls, seen: Floats, column: Column, power: float, shift: float) -> Self:
        """The standardised power itself, however far out: the scale of an analysis's outcome."""
        centre, spread = _centre_and_spread(t := powered(seen, power, shift))
        knots = np.array([t.min(), t.max()])
        return cls(column, power, shift, knots, (knots - centre) / spread, np.full(2, spread))

    @cached_property
    def _ends(self) -> list[tuple[float, float, float, float, float]]:
        return list(self._each_end())

    def _each_end(self) -> Iterator[tuple[float, float, float, float, float]]:
        """For each end: its direction, latent value, value, slope and room before the bound."""
        for sign, k, bound in ((-1.0, 0, self.column.low), (1.0, -1, self.column.high)):
            x = unpowered(self.knots[[k]], self.power, self.shift)
            slope = self.end_slopes[k] / np.exp(
                log_slope(x.clip(-self.shift / 2), self.power, self.shift)
            )
            room = sign * (bound - x.item())
            is_reached = room <= 1e-9 * slope.item()  # then all beyond is rounded to the bound
            yield (
                sign,
                self.latent_knots[k],
                x.item(),
                slope.item(),
                math.inf if is_reached else room,
            )

    def latent(self, x: Floats) -> Floats:
        y = np.interp(powered(x, self.power, self.shift), self.knots, self.latent_knots)
        for sign, _, edge, slope, room in self._ends:
            beyond = np.maximum(sign * (x - edge), 0)
            if room < math.inf:
                beyond = -room * np.log1p(-np.minimum(beyond / room, 1 - 1e-6))
            y += sign * beyond / slope
        return y

    def values(self, latent: Floats) -> Floats:
        """Not rounded."""
        y = latent[..., 0]
        x = unpowered(np.interp(y, self.latent_knots, self.knots), self.power, self.shift)
        for sign, edge, _, slope, room in self._ends:
            beyond = slope * np.maximum(sign * (y - edge), 0)
            x += sign * (beyond if room == math.inf else -room * np.expm1(-beyond / room))
        return np.clip(x, *self.column.drawn_range)

    def limits(self, x: Floats) -> tuple[Floats, Floats]:
        column = self.column
        half = self.column.step / 2
        x = np.clip(x, column.low, column.high)  # a new row may lie beyond an evident bound
        lower = self.latent(x - half)
        upper = self.latent(x + half)
        at_low = x == column.low
        at_high = x == column.high
        is_point = (upper - lower < _COARSE) & ~(at_low | at_high)
        lower[is_point] = upper[is_point] = self.latent(x[is_point])
        lower[at_low | np.isnan(x)] = -math.inf
        upper[at_high | np.isnan(x)] = math.inf
        return lower[:, None], upper[:, None]
