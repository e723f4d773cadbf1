"""The priors of the levels that groups, times and labels add to a row, and the table's clock.

    row = level of its group at its time + effects of its labels + a draw of the mixture
    level(t) = start + reach(t) change + wander(t) + curve(t)
    (traits, start, change) ~ Normal(m, B)             effect ~ Normal(0, E)

`wander` starts at zero and takes t-distributed steps, under which it reverts to zero at a learned
rate. `curve` is a random walk that all groups share. Every covariance has Huang and Wand's prior.

Groups may lie within outer ones. An outer group's vector is its own traits and then a shift, which
is added to the mean m of each group within it. That vector has the same law in turn.
"""

from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from bayes_smsn.encoding.settled import SettledTable
from bayes_smsn.groups.times import on_the_clock
from em_reference.arrays import Floats

_MOST_TIMES = 200  # that are kept, so that a saved clock stays small
_KNOTS_CUBED_A_ROW = 40  # so that the curve's update costs less than the groups'


@dataclass(frozen=True)
class LevelPriors:
    covariance_df: float = 2.0
    """Each standard deviation is half-t with these degrees of freedom and the scale `sd`."""
    sd: float = 1.0
    trait_sd: float = 0.2
    """That scale for a trait. It is small, so that a trait's effects are shrunk by about one
    group's worth, and not by one for every entry of the group's vector.
    """
    ridge: float = 1e-4
    """A sum of squares that every variance is credited with."""
    mean_sd: float = 2.0
    step_df: float = 6.0
    reversion_centre: float = -1.0
    """The rate of reversion, times the clock's span, is lognormal."""
    reversion_sd: float = 2.5

    def of_outer(self, size: int) -> Self:
        """For outer groups' vectors of that size. Such groups are few, and the vectors long, so the
        usual prior would expect the other entries to predict a trait almost exactly. Under this
        one they explain about half of its variance.
        """
        return replace(self, covariance_df=self.covariance_df + size, trait_sd=self.sd)


@dataclass(frozen=True, eq=False)
class Clock:
    """Found from the fitted rows, and kept for new ones."""

    step: float
    """The typical time from one row of a group to its next."""
    span: float
    """Of a long group, in steps."""
    knots: Floats = field(default_factory=lambda: np.zeros(0))
    """Of the shared curve. One series has none."""
    values: Floats = field(default_factory=lambda: np.zeros(0))
    """Some of the column's own, among which a missing time is sought."""

    @classmethod
    def of(cls, settled: SettledTable) -> Self | None:
        if (j := settled.grouping.time) is None:
            return None
        is_seen = ~np.isnan(settled.values[:, j])
        values = settled.values[is_seen, j]
        groups = settled.groups[is_seen]
        times = on_the_clock(settled.table.columns[j], values)
        order = np.lexsort((times, groups))
        steps = np.diff(times[order])
        owners = groups[order][1:]
        moves = (np.diff(groups[order]) == 0) & (steps > 0)
        step = float(np.median(steps[moves]) if moves.any() else np.ptp(times) or 1.0)
        spans = np.bincount(owners[moves], steps[moves])
        span = np.quantile(spans[spans > 0], 0.9) / step if moves.any() else 1.0
        most = int(np.cbrt(_KNOTS_CUBED_A_ROW * len(times))) * (len(np.unique(groups)) > 1)
        return cls(step, max(float(span), 1.0), _spread(times, most), _spread(values, _MOST_TIMES))


def _spread(values: Floats, most: int) -> Floats:
    """The distinct values, or so many quantiles if they are more."""
    distinct = np.unique(values)
    if len(distinct) <= most:
        return distinct
    return np.unique(np.quantile(values, np.linspace(0, 1, most), method="nearest"))
