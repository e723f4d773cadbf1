"""PyTensor operations over the compiled kernels, each with its gradient and a Numba form."""

from typing import Any

import numba
import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import DisconnectedType, grad_not_implemented
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op
from pytensor.link.numba.dispatch import numba_funcify

from bayes_smsn.tensors.algebra import outer, product
from bayes_smsn.tensors.complete_rows import pull_back_rows, row_densities
from bayes_smsn.tensors.eigen import spectrum
from bayes_smsn.tensors.slopes import log_likelihood_slopes, scale_integral_slopes
from bayes_smsn.tensors.triangular import lower_inverses, lower_roots
from em_reference.kernels.mixing import Law
from em_reference.kernels.mixture import Mixture
from em_reference.kernels.rows import Rows


class _Compiled(Op):
    """An operation given by one function, which runs as it stands or compiled by Numba.

    Its copies give the kernels the writable, contiguous arrays that their cached forms take.
    """

    def function(self) -> Any:
        raise NotImplementedError

    def cotangents(self, inputs: Any, outputs: Any, upstream: Any) -> list[Any]:
        raise NotImplementedError

    def perform(self, node: Apply, inputs: Any, outputs: Any) -> None:
        for output, result in zip(outputs, self.function()(*inputs), strict=True):
            output[0] = result


# PyTensor 3 renamed this method.
setattr(
    _Compiled,
    "pullback" if hasattr(Op, "pullback") else "L_op",
    lambda op, *given: op.cotangents(*given),
)


def _is_used(cotangent: Any) -> bool:
    return not isinstance(cotangent.type, DisconnectedType)


@numba_funcify.register(_Compiled)
def _compile(op: _Compiled, **_: Any) -> Any:
    return numba.njit(op.function())


class _InverseRoot(_Compiled):
    """(..., p, p) to its symmetric inverse root, log determinant, eigenvalues and eigenvectors.

    Eigenvectors have no gradient at equal eigenvalues, as in the identity. The root is smooth
    there, so it has a gradient of its own.
    """

    __props__ = ()

    def make_node(self, sigma: Any) -> Apply:
        log_det, values = (
            pt.tensor(dtype="float64", shape=sigma.type.shape[:end]) for end in (-2, -1)
        )
        return Apply(self, [sigma], [sigma.type(), log_det, values, sigma.type()])

    def function(self) -> Any:
        def function(sigma: Any) -> Any:
            shape = sigma.shape
            root, log_det, values, vectors = spectrum(
                sigma.copy().reshape((-1, shape[-1], shape[-1]))
            )
            return (
                root.reshape(shape),
                log_det.reshape(shape[:-2]),
                values.reshape(shape[:-1]),
                vectors.reshape(shape),
            )

        return function

    def cotangents(self, inputs: Any, outputs: Any, upstream: Any) -> list[Any]:
        if any(map(_is_used, upstream[2:])):
            return [grad_not_implemented(self, 0, inputs[0])]
        root, _, values, vectors = outputs
        total = 0.0
        if _is_used(upstream[0]):
            roots = pt.sqrt(values)
            symmetric = (upstream[0] + upstream[0].mT) / 2
            divided_differences = -1 / (outer(roots) * (roots[..., :, None] + roots[..., None, :]))
            rotated = product(vectors.mT, product(symmetric, vectors)) * divided_differences
            total += product(vectors, product(rotated, vectors.mT))
        if _is_used(upstream[1]):
            total += upstream[1][..., None, None] * product(root, root)
        return [total]


def inverse_root(sigma: Any) -> tuple[Any, Any]:
    """The symmetric Sigma^(-1/2), and log |Sigma|."""
    return tuple(_InverseRoot()(sigma)[:2])


class _Triangular(_Compiled):
    """(..., p, p) to as many lower triangular matrices. PyTensor's own operations would loop over
    a batch in Python, and wake BLAS's threads for each.
    """

    __props__ = ()
    kernel: Any

    def make_node(self, matrix: Any) -> Apply:
        matrix = pt.as_tensor(matrix).astype("float64")
        return Apply(self, [matrix], [matrix.type()])

    def infer_shape(self, *given: Any) -> Any:
        return [given[-1][0]]

    def perform(self, node: Apply, inputs: Any, outputs: Any) -> None:
        outputs[0][0] = self.function()(*inputs)

    def function(self) -> Any:
        kernel = type(self).kernel

        def function(matrix: Any) -> Any:
            shape = matrix.shape
            return kernel(matrix.copy().reshape((-1, shape[-1], shape[-1]))).reshape(shape)

        return function


class _LowerInverse(_Triangular):
    kernel = lower_inverses

    def cotangents(self, inputs: Any, outputs: Any, upstream: Any) -> list[Any]:
        inverse = outputs[0]
        return [-(inverse.mT @ upstream[0] @ inverse.mT) * pt.tri(inverse.shape[-1])]


class _LowerRoot(_Triangular):
    kernel = lower_roots

    def cotangents(self, inputs: Any, outputs: Any, upstream: Any) -> list[Any]:
        # dL = L P, where P is the lower triangle of L^-1 dA L^-T with half its diagonal.
        root = outputs[0]
        inverse = lower_inverse(outputs[0])
        p = outputs[0].shape[-1]
        total = inverse.mT @ (root.mT @ upstream[0] * (pt.tri(p) - 0.5 * pt.eye(p))) @ inverse
        return [(total + total.mT) / 2]


lower_root = _LowerRoot()
lower_inverse = _LowerInverse()


class _WithSlopes(_Compiled):
    """Outputs a value, then its slope in each of the first `n_slopes` inputs. Any other
    inputs are data.
    """

    __props__ = ("law",)
    n_slopes: int

    def __init__(self, law: Law) -> None:
        self.law = law

    def connection_pattern(self, node: Apply) -> list[list[bool]]:
        return [[index < self.n_slopes] * len(node.outputs) for index in range(len(node.inputs))]

    def cotangents(self, inputs: Any, outputs: Any, upstream: Any) -> list[Any]:
        data = [DisconnectedType()() for _ in inputs[self.n_slopes :]]
        if any(map(_is_used, upstream[1:])):
            return [grad_not_implemented(self, i, inputs[i]) for i in range(self.n_slopes)] + data
        return [upstream[0] * slope for slope in outputs[1:]] + data


class MixtureLogLikelihood(_WithSlopes):
    """(*mixture, *rows) to the log density of all observed cells."""

    n_slopes = 6

    def make_node(self, *inputs: Any) -> Apply:
        tensors = [pt.as_tensor(value) for value in inputs]
        outputs = [pt.dscalar(), *(tensor.type() for tensor in tensors[: self.n_slopes])]
        return Apply(self, tensors, outputs)

    def function(self) -> Any:
        fields: Any = tuple(self.law)

        def function(
            weights: Any, mu: Any, delta: Any, omega: Any, tail: Any, coefficients: Any, *data: Any
        ) -> Any:
            values, cells, order, first_run, bounds, gaps, design, known = data
            rows = Rows(
                values.copy(),
                cells.copy(),
                order.copy(),
                first_run.copy(),
                bounds.copy(),
                gaps.copy(),
                design.copy(),
                known.copy(),
            )
            mixture = Mixture(
                weights.copy(),
                mu.copy(),
                delta.copy(),
                omega.copy(),
                tail.copy(),
                coefficients.copy(),
            )
            value, by = log_likelihood_slopes(mixture, rows, Law(*fields))
            return np.array(value), by.weights, by.mu, by.delta, by.omega, by.tail, by.coefficients

        return function


class LogScaleIntegral(_WithSlopes):
    """(d, A, tail) of one shape, and k, to the quadrature's log I."""

    n_slopes = 3

    def make_node(self, *inputs: Any) -> Apply:
        tensors = [pt.as_tensor(value).astype("float64") for value in inputs]
        return Apply(self, tensors, [tensors[0].type() for _ in tensors])

    def function(self) -> Any:
        fields: Any = tuple(self.law)

        def function(distance: Any, slant: Any, tail: Any, k: Any) -> Any:
            shape = distance.shape
            cells = np.full(distance.size, k.item())
            out = scale_integral_slopes(
                distance.flatten(), slant.flatten(), tail.flatten(), cells, Law(*fields)
            )
            return (
                out[0].reshape(shape),
                out[1].reshape(shape),
                out[2].reshape(shape),
                out[3].reshape(shape),
            )

        return function


class RowDensities(_Compiled):
    """(residuals, Delta, Omega, tail) to the outputs of `row_densities`."""

    __props__ = ("law",)

    def __init__(self, law: Law) -> None:
        self.law = law

    def make_node(self, *inputs: Any) -> Apply:
        tensors = [pt.as_tensor(value).astype("float64") for value in inputs]
        shape = tensors[0].type.shape[:2]
        outputs = [pt.tensor(dtype="float64", shape=one) for one in (shape, (*shape, 3))]
        return Apply(self, tensors, outputs)

    def infer_shape(self, *given: Any) -> Any:
        shape = tuple(given[-1][0][:2])
        return [shape, (*shape, 3)]

    def function(self) -> Any:
        fields: Any = tuple(self.law)

        def function(residuals: Any, delta: Any, omega: Any, tail: Any) -> Any:
            return row_densities(
                residuals.copy(), delta.copy(), omega.copy(), tail.copy(), Law(*fields)
            )

        return function

    def cotangents(self, inputs: Any, outputs: Any, upstream: Any) -> list[Any]:
        return list(_RowSlopes()(*inputs, outputs[1], upstream[0]))


class _RowSlopes(_Compiled):
    """The inputs of `RowDensities`, its slopes and a cotangent, to the gradient in those inputs."""

    __props__ = ()

    def make_node(self, *inputs: Any) -> Apply:
        return Apply(self, list(inputs), [one.type() for one in inputs[:4]])

    def infer_shape(self, *given: Any) -> Any:
        return list(given[-1][:4])

    def function(self) -> Any:
        def function(
            residuals: Any, delta: Any, omega: Any, tail: Any, slopes: Any, upstream: Any
        ) -> Any:
            return pull_back_rows(
                residuals.copy(), delta.copy(), omega.copy(), slopes.copy(), upstream.copy()
            )

        return function
