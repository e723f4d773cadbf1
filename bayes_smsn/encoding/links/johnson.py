"""A curve whose tails go on as the column's shape suggests, far beyond its observed values.

Gaps that depend on an outcome often hide a predictor's whole tail. Under too light a tail, those
rows can be explained only by a steeper formula. Johnson's curve, asinh((x - a) / b), holds the
identity, a shifted logarithm and its mirror image.
"""

import math

import numpy as np

from bayes_smsn.encoding.links.curve import Curve
from bayes_smsn.table.column import Column
from em_reference.arrays import Floats

_MOST_VALUES = 500  # quantiles stand for more
_KNOTS = 80  # so that straight pieces follow the curve closely
_REACH = 6.0  # in latent standard deviations, beyond any likely draw


def _likeliest(x: Floats, step: float) -> tuple[float, float]:
    """The centre a and the width b under which the values are most nearly normal."""
    x = np.quantile(x, np.linspace(0, 1, min(len(x), _MOST_VALUES)))
    unit = float(np.ptp(np.quantile(x, [0.25, 0.75])) or x.std())
    away = unit * np.geomspace(0.02, 10, 12)
    a = np.r_[x[0] - away, np.quantile(x, np.linspace(0, 1, 11)), x[-1] + away][:, None, None]
    b = np.maximum(unit * np.geomspace(0.02, 10, 10), step)[:, None]
    slopes = -0.5 * np.log((x - a) ** 2 + b**2).mean(axis=-1)
    heights = slopes - np.log(np.arcsinh((x - a) / b).std(axis=-1))
    i, j = np.unravel_index(heights.argmax(), heights.shape)
    return a[i].item(), b[j].item()


def johnson_curve(x: Floats, column: Column) -> Curve:
    """From a completed column. Towards a bound it ends at the last value, as other curves do."""
    a, b = _likeliest(x, column.step)
    t = np.arcsinh((x - a) / b)
    centre = t.mean()
    spread = t.std()
    low = t.min() if column.low > -math.inf else min(t.min(), centre - _REACH * spread)
    high = t.max() if column.high < math.inf else max(t.max(), centre + _REACH * spread)
    grid = np.linspace(low, high, _KNOTS)
    knots = (a + b * np.sinh(grid)).clip(column.low, column.high)
    return Curve(
        column, 1.0, 0.0, knots, (grid - centre) / spread, b * spread * np.cosh(grid[[0, -1]])
    )
