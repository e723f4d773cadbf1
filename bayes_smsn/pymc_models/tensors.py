"""Batched linear algebra in PyTensor that the models and distributions share."""

from typing import Any


def outer(vector: Any) -> Any:
    return vector[..., :, None] * vector[..., None, :]


def times(matrix: Any, vector: Any) -> Any:
    return (matrix * vector[..., None, :]).sum(axis=-1)


def product(left: Any, right: Any) -> Any:
    """left @ right. For small batched matrices this compiles far sooner than a BLAS call."""
    return (left[..., :, :, None] * right[..., None, :, :]).sum(axis=-2)
