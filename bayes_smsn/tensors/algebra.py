"""Batched linear algebra in PyTensor that the models and distributions share."""

from typing import Any

import numpy as np
import pytensor.tensor as pt


def outer(vector: Any) -> Any:
    return vector[..., :, None] * vector[..., None, :]


def times(matrix: Any, vector: Any) -> Any:
    return (matrix * vector[..., None, :]).sum(axis=-1)


def product(left: Any, right: Any) -> Any:
    """left @ right. For small batched matrices this compiles far sooner than a BLAS call."""
    return (left[..., :, :, None] * right[..., None, :, :]).sum(axis=-2)


def log_det_of_square(root: Any, p: int) -> Any:
    """Of root root', summed over any batch of triangular roots."""
    return 2 * pt.log(root[..., np.arange(p), np.arange(p)]).sum()
