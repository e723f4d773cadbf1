"""The transform that keeps each interval cell within its own limits."""

from typing import Any

import numpy as np
import pytensor.tensor as pt
from pymc.logprob.transforms import Transform

from em_reference.arrays import Floats


class WithinLimits(Transform):
    """A logarithm from a cell's one finite limit, or a logit between two. With `xp=np` it maps
    arrays, with nothing to compile.
    """

    name = "limits"
    ndim_supp = 1

    def __init__(self, lower: Floats, upper: Floats, spread: Floats) -> None:
        self.lower = lower
        self.upper = upper
        self._is_closed = 1.0 * np.isfinite(upper - lower)
        self._base = np.where(np.isfinite(lower), lower, upper)
        self._unit = np.where(
            self._is_closed, upper - lower, np.where(np.isfinite(lower), spread, -spread)
        )

    def forward(self, value: Any, *_: Any, xp: Any = pt) -> Any:
        share = xp.maximum((value - self._base) / self._unit, 1e-300)
        return xp.log(share) - xp.log1p(-xp.minimum(share * self._is_closed, 1 - 1e-16))

    def backward(self, value: Any, *_: Any, xp: Any = pt) -> Any:
        return self._base + self._unit * xp.exp(value - self._is_closed * xp.logaddexp(0, value))

    def log_jac_det(self, value: Any, *_: Any) -> Any:
        slopes = np.log(np.abs(self._unit)) + value - 2 * self._is_closed * pt.softplus(value)
        return slopes.sum(axis=-1)
