"""A variable with the law of another, which samplers begin at a given value and see in coordinates
of our choice.

PyMC's `initval` would also set the start, but `pm.compute_log_likelihood` and `pm.do` then refuse
the model. And NUTS moves every start by up to one unit, so a unit must be a few standard errors.
"""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.distribution import SymbolicRandomVariable, _support_point
from pymc.logprob.abstract import _logprob
from pymc.logprob.transforms import Transform

from em_reference.arrays import Floats


class _Started(SymbolicRandomVariable):
    """(base, start, shift) to the base."""

    _print_name = ("Started", "\\operatorname{Started}")


@_logprob.register(_Started)
def _density(op: _Started, values: Any, base: Any, *_: Any, **__: Any) -> Any:
    return pm.logp(base, *values, warn_rvs=False)


@_support_point.register(_Started)
def _start(op: _Started, rv: Any, base: Any, start: Any, shift: Any) -> Any:
    return start


def started(base: Any, start: Floats, shift: Any = 0.0) -> Any:
    """`base` must belong to no model. `Rescaled` adds `shift`, which may be random, to it."""
    given = [base, pt.as_tensor(np.asarray(start, float)), pt.as_tensor(shift).astype("float64")]
    inputs = [one.type() for one in given]
    output = pt.specify_shape(inputs[0], np.shape(start)).copy()
    return _Started(inputs=inputs, outputs=[output], ndim_supp=base.owner.op.ndim_supp)(*given)


class Rescaled(Transform):
    """For a `started` variable: its shifted value under any `inner` transform, over `unit`."""

    name = "rescaled"

    def __init__(self, inner: Transform | None, unit: Floats, ndim_supp: int) -> None:
        self._inner = inner
        self._unit = unit
        self.ndim_supp = ndim_supp

    def forward(self, value: Any, *inputs: Any) -> Any:
        base, _, shift = inputs
        if self._inner is None:
            return (value + shift) / self._unit
        return self._inner.forward(value, *base.owner.inputs) / self._unit

    def backward(self, value: Any, *inputs: Any) -> Any:
        base, _, shift = inputs
        if self._inner is None:
            return value * self._unit - shift
        return self._inner.backward(value * self._unit, *base.owner.inputs)

    def log_jac_det(self, value: Any, *inputs: Any) -> Any:
        own = pt.as_tensor(np.log(self._unit).sum(axis=tuple(range(-self.ndim_supp, 0))))
        if self._inner is None:
            return own
        inner = self._inner.log_jac_det(value * self._unit, *inputs[0].owner.inputs)
        return own + inner.sum(axis=tuple(range(own.ndim, inner.ndim)))


class SkewWarp(Transform):
    """sampling/warp.py's map of each cluster's skewness, under which one step size suits every
    scale of its prior.
    """

    name = "warp"
    ndim_supp = 1

    def __init__(self, narrowest: float, linear_from: float, p: int) -> None:
        self._ratio = narrowest / linear_from
        self._linear_from = linear_from
        self._p = p

    @staticmethod
    def _length(vectors: Any) -> Any:
        return pt.sqrt((vectors**2).sum(axis=-1, keepdims=True) + 1e-16)

    def forward(self, value: Any, *_: Any) -> Any:
        length = self._length(value)
        return value / length * pt.arcsinh(pt.sinh(length / self._linear_from) / self._ratio)

    def backward(self, value: Any, *_: Any) -> Any:
        length = self._length(value)
        return value / length * self._linear_from * pt.arcsinh(self._ratio * pt.sinh(length))

    def log_jac_det(self, value: Any, *_: Any) -> Any:
        length = self._length(value)[..., 0]
        inner = self._ratio * pt.sinh(length)
        along = pt.log(self._ratio * pt.cosh(length)) - 0.5 * pt.log1p(inner**2)
        across = pt.log(pt.arcsinh(inner) / length)
        return along + (self._p - 1) * across + self._p * np.log(self._linear_from)
