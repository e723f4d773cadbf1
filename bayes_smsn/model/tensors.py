"""Batched linear algebra in PyTensor that the models and distributions share."""

from typing import Any

import pytensor.tensor as pt
from pytensor.gradient import disconnected_grad


def outer(vector: Any) -> Any:
    return vector[..., :, None] * vector[..., None, :]


def times(matrix: Any, vector: Any) -> Any:
    return (matrix * vector[..., None, :]).sum(axis=-1)


def whiten(lower: Any, vector: Any) -> Any:
    return pt.linalg.solve_triangular(lower, vector, lower=True, b_ndim=1)


def inverse_root(sigma: Any) -> Any:
    """The symmetric Sigma^(-1/2).

    The gradient of `eigh` is undefined at equal eigenvalues, as in the identity, though this
    function is smooth there. So the eigenvectors are held fixed, and a term that is zero in
    value carries the exact first derivative.
    """
    held = disconnected_grad(sigma)
    values, vectors = pt.vectorize(pt.linalg.eigh, "(m,m)->(m),(m,m)")(held)
    roots, vectors = pt.sqrt(disconnected_grad(values)), disconnected_grad(vectors)
    divided_differences = -1 / (outer(roots) * (roots[..., :, None] + roots[..., None, :]))
    change = vectors.mT @ (sigma - held) @ vectors * divided_differences
    return (vectors / roots[..., None, :] + vectors @ change) @ vectors.mT
