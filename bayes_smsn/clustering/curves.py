"""A table whose columns are bent by smooth rising curves, so that its clusters look more normal.

A mixture fits one lognormal or bounded cloud better by cutting it into pieces. With the curves
it need not. Each column takes its curve from a list, at a prior chance that is charged to it.
"""

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
from scipy.special import boxcox, ndtri

from bayes_smsn.encoding.cells import Cells
from bayes_smsn.model.data import Data
from em_reference.arrays import Floats, Ints

_POWERS = (-1.0, -0.5, 0.0, 0.25, 0.5, 0.75)  # Tukey's ladder, below the straight line
_MARGINS = (0.001, 0.01, 0.1)  # from the extreme value to a bound, as shares of the range
_SLANTS = (-1.0, -0.5, 0.0, 0.5, 1.0)  # of the sinh-arcsinh curve
_TAIL_WEIGHTS = (0.5, 0.75, 1.0, 1.5)  # of the same curve, from heavy tails to light ones
_LIKE_A_LOG = 0.25  # the highest power that a log would do for
_STEP = 1e-6  # of the range, for slopes
_SHRINKAGE = 5  # rows of the pooled variance, so that a cluster of tied values gains little


class Curve(NamedTuple):
    bend: Callable[[Floats], Floats]
    is_like_a_log: bool = False


def _power(sign: int, bound: float, power: float, x: Floats) -> Floats:
    return np.asarray(sign * boxcox(sign * (x - bound), power))


def _probit(low: float, high: float, x: Floats) -> Floats:
    return np.asarray(ndtri((x - low) / (high - low)))


def _sinh_arcsinh(centre: float, spread: float, slant: float, weight: float, x: Floats) -> Floats:
    return np.asarray(np.sinh(weight * np.arcsinh((x - centre) / spread) - slant))


def curves_for(values: Floats, low: float, high: float) -> list[Curve]:
    """Each is finite from `low` to `high`. The first is the straight line."""
    curves = [Curve(np.positive)]
    width = high - low
    if low > 0:
        curves += [Curve(partial(_power, 1, 0.0, k), k <= _LIKE_A_LOG) for k in _POWERS]
    for margin in _MARGINS:
        floor = low - margin * width
        ceiling = high + margin * width
        curves.append(Curve(partial(_probit, floor, ceiling)))
        for power in _POWERS[2:]:
            curves.append(Curve(partial(_power, 1, floor, power), low > 0 and power <= _LIKE_A_LOG))
            curves.append(Curve(partial(_power, -1, ceiling, power)))
    centre = float(np.median(values))
    spread = float(values.std())
    for shape in itertools.product(_SLANTS, _TAIL_WEIGHTS):
        curves.append(Curve(partial(_sinh_arcsinh, centre, spread, *shape)))
    return curves


@dataclass(frozen=True, eq=False)
class CurvedData(Data):
    bent: Cells | None = None

    @cached_property
    def cells(self) -> Cells | None:
        return self.bent


class _Column:
    """Every curve of one latent column, at the fitted rows that have a value in it."""

    def __init__(self, data: Data, cells: Cells, j: int) -> None:
        everything = np.concatenate([data.values[:, j], cells.lower[:, j], cells.upper[:, j]])
        everything = everything[np.isfinite(everything)]
        low = everything.min()
        high = everything.max()
        self._is_seen = ~np.isnan(data.values[data.fitted_rows, j])
        values = data.values[data.fitted_rows[self._is_seen], j]
        is_point = ~np.isnan(data.points[data.fitted_rows[self._is_seen], j])
        self._centre = values.mean()
        self._spread = values.std()
        self.curves = curves_for(values, low, high)

        step = _STEP * (high - low)
        with np.errstate(all="ignore"):
            bent = np.array([curve.bend(values) for curve in self.curves])
            above = np.array([curve.bend(values + step) for curve in self.curves])
            self._means = bent.mean(axis=1)
            self._sds = bent.std(axis=1)
            log_slopes = np.log((above - bent) / step * (self._spread / self._sds[:, None]))
            self._standard = (bent - self._means[:, None]) / self._sds[:, None]
        # The straight line has half of the prior's mass, and the rest share the other half.
        charges = np.full(len(self.curves), math.log(len(self.curves) - 1))
        charges[0] = 0.0
        self._all_slopes = log_slopes.sum(axis=1) - charges
        self.gains = log_slopes[:, is_point].sum(axis=1) - charges

    def best(self, memberships: Floats) -> int:
        """The curve under which the column is likeliest, if it is normal within each cluster."""
        shares = memberships[self._is_seen]
        sizes = shares.sum(axis=0) + 1e-9
        with np.errstate(all="ignore"):
            squares = self._standard**2 @ shares - (self._standard @ shares) ** 2 / sizes
            pooled = squares.sum(axis=1, keepdims=True) / sizes.sum()
            variances = (squares + _SHRINKAGE * pooled) / (sizes + _SHRINKAGE)
            heights = self._all_slopes - np.log(variances) @ sizes / 2
        return int(np.where(np.isfinite(heights), heights, -np.inf).argmax())

    def bent(self, k: int, values: Floats) -> Floats:
        """With the column's own mean and spread, so that priors in its units still suit it."""
        out = values.copy()
        is_finite = np.isfinite(values)
        standard = (self.curves[k].bend(values[is_finite]) - self._means[k]) / self._sds[k]
        out[is_finite] = self._centre + self._spread * standard
        return out


class Bent(NamedTuple):
    data: Data
    log_gain: float
    """The curves' log Jacobian and log prior odds, which the bent table's evidence lacks."""
    like_logs: Ints
    """The latent columns whose curves are close to a log."""


class Bender:
    def __init__(self, data: Data) -> None:
        self._data = data
        self._cells = data.cells or Cells.of(data.points)
        may_bend = ~data.is_levelled & (np.nanstd(data.values[data.fitted_rows], axis=0) > 0)
        self._columns = {
            j: _Column(data, self._cells, j) for j in np.flatnonzero(may_bend).tolist()
        }

    def for_clusters(self, memberships: Floats) -> Bent | None:
        """None if every column is best left straight."""
        data = self._data
        choices = {j: column.best(memberships) for j, column in self._columns.items()}
        choices = {j: k for j, k in choices.items() if k}
        if not choices:
            return None
        lower, upper, values = (part.copy() for part in (*self._cells, data.values))
        for j, k in choices.items():
            for part in (lower, upper, values):
                part[:, j] = self._columns[j].bent(k, part[:, j])
        bent = CurvedData(data.settled, data.encoding, data.scaling, only=data.only)
        bent = replace(bent, bent=Cells(lower, upper))
        if data.n_intervals:
            bent = replace(bent, single_imputation=values[self._cells.is_interval])
        gain = sum(self._columns[j].gains[k] for j, k in choices.items())
        like_logs = [j for j, k in choices.items() if self._columns[j].curves[k].is_like_a_log]
        return Bent(bent, float(gain), np.array(like_logs, int))
