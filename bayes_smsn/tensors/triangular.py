"""Cholesky factors and their inverses for a batch of matrices, with no call to BLAS."""

import numpy as np

from em_reference.arrays import Floats
from em_reference.kernels.jit import compiled
from em_reference.kernels.linalg import cholesky, invert_lower


@compiled
def lower_roots(matrices: Floats) -> Floats:
    roots = np.zeros(matrices.shape)
    for index in range(len(matrices)):
        cholesky(matrices[index], matrices.shape[1], roots[index])
    return roots


@compiled
def lower_inverses(roots: Floats) -> Floats:
    inverses = np.zeros(roots.shape)
    for index in range(len(roots)):
        for a in range(roots.shape[1]):
            for b in range(a + 1):
                inverses[index, a, b] = roots[index, a, b]
        invert_lower(inverses[index], roots.shape[1])
    return inverses
