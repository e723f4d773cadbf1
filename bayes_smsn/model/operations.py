"""PyTensor operations over the compiled kernels, each with its gradient and a Numba form."""

from typing import Any

import numba
import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import DisconnectedType, grad_not_implemented, grad_undefined
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op
from pytensor.link.numba.dispatch import numba_funcify

from bayes_smsn.kernels.differentiable import log_likelihood_slopes, scale_integral_slopes
from em_reference.kernels.mixing import Law
from em_reference.kernels.rows import Rows


class _WithSlopes(Op):
    """Outputs a value, then its slope in each of the first `n_slopes` inputs. Any other
    inputs are data.
    """

    __props__ = ("law",)
    n_slopes: int

    def __init__(self, law: Law) -> None:
        self.law = law

    def _cotangents(self, inputs: Any, outputs: Any, upstream: Any) -> list[Any]:
        if not all(isinstance(other.type, DisconnectedType) for other in upstream[1:]):
            return [grad_not_implemented(self, *pair) for pair in enumerate(inputs)]
        slopes = [upstream[0] * slope for slope in outputs[1:]]
        data = list(enumerate(inputs))[self.n_slopes :]
        return slopes + [grad_undefined(self, *pair) for pair in data]


# PyTensor 3 renamed this method.
setattr(_WithSlopes, "pullback" if hasattr(Op, "pullback") else "L_op", _WithSlopes._cotangents)


class MixtureLogLikelihood(_WithSlopes):
    """(weights, mu, delta, omega, tail, *rows) to the log density of all observed cells."""

    n_slopes = 5

    def make_node(self, *inputs: Any) -> Apply:
        tensors = [pt.as_tensor(value) for value in inputs]
        parameters = [tensor.astype("float64") for tensor in tensors[: self.n_slopes]]
        outputs = [pt.dscalar(), *(parameter.type() for parameter in parameters)]
        return Apply(self, [*parameters, *tensors[self.n_slopes :]], outputs)

    def perform(self, node: Apply, inputs: Any, outputs: Any) -> None:
        results = _mixture_function(self.law)(*inputs)
        for output, result in zip(outputs, results, strict=True):
            output[0] = result


class LogScaleIntegral(_WithSlopes):
    """Vectors (d, A, tail, k) to the log of E[kappa^(-k/2) exp(-d/2kappa) Phi(A/sqrt(kappa))]."""

    n_slopes = 3
    gufunc_signature = "(n),(n),(n),(n)->(n),(n),(n),(n)"

    def make_node(self, *inputs: Any) -> Apply:
        vectors = [pt.as_tensor(value, ndim=1).astype("float64") for value in inputs]
        return Apply(self, vectors, [vectors[0].type() for _ in vectors])

    def perform(self, node: Apply, inputs: Any, outputs: Any) -> None:
        results = _integral_function(self.law)(*inputs)
        for output, result in zip(outputs, results, strict=True):
            output[0] = result


# The copies give the kernels the writable, contiguous arrays that their cached forms take.


def _mixture_function(law: Law) -> Any:
    fields = tuple(law)

    def function(weights: Any, mu: Any, delta: Any, omega: Any, tail: Any, *data: Any) -> Any:
        values, cells, order, first_run, bounds, gaps = data
        rows = Rows(
            values.copy(), cells.copy(), order.copy(), first_run.copy(), bounds.copy(), gaps.copy()
        )
        value, by = log_likelihood_slopes(
            weights.copy(), mu.copy(), delta.copy(), omega.copy(), tail.copy(), rows, Law(*fields)
        )
        return np.array(value), by.weights, by.mu, by.delta, by.omega, by.tail

    return function


def _integral_function(law: Law) -> Any:
    fields = tuple(law)

    def function(distance: Any, slant: Any, tail: Any, cells: Any) -> Any:
        out = scale_integral_slopes(
            distance.copy(), slant.copy(), tail.copy(), cells.copy(), Law(*fields)
        )
        return out[0], out[1], out[2], out[3]

    return function


@numba_funcify.register(MixtureLogLikelihood)
def _compile_mixture(op: MixtureLogLikelihood, **_: Any) -> Any:
    return numba.njit(_mixture_function(op.law))


@numba_funcify.register(LogScaleIntegral)
def _compile_integral(op: LogScaleIntegral, **_: Any) -> Any:
    return numba.njit(_integral_function(op.law))
