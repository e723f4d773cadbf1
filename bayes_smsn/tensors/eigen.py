"""Jacobi's eigendecomposition. Unlike LAPACK's it keeps small eigenvalues accurate when the
columns' units differ widely, and passes NaN through where a sampler must not be stopped.
"""

import math

import numpy as np

from em_reference.arrays import Floats
from em_reference.kernels.jit import compiled, in_place
from em_reference.kernels.linalg import add_outer

_MOST_SWEEPS = 30  # of Jacobi's method, which usually takes under ten


@in_place
def _rotate(first: Floats, second: Floats, cosine: float, sine: float) -> None:
    for k in range(len(first)):
        first[k], second[k] = (
            cosine * first[k] - sine * second[k],
            sine * first[k] + cosine * second[k],
        )


@in_place
def _diagonalise(matrix: Floats, vectors: Floats) -> None:
    for _ in range(_MOST_SWEEPS):
        settled = True
        for b in range(len(matrix)):
            for a in range(b):
                if matrix[a, b] ** 2 > 1e-32 * abs(matrix[a, a] * matrix[b, b]):
                    ratio = (matrix[b, b] - matrix[a, a]) / (2.0 * matrix[a, b])
                    tangent = math.copysign(1.0, ratio) / (abs(ratio) + math.hypot(1.0, ratio))
                    cosine = 1.0 / math.hypot(1.0, tangent)
                    settled = False
                    _rotate(matrix[a], matrix[b], cosine, tangent * cosine)
                    _rotate(matrix[:, a], matrix[:, b], cosine, tangent * cosine)
                    _rotate(vectors[:, a], vectors[:, b], cosine, tangent * cosine)
                    matrix[a, b] = matrix[b, a] = 0.0
        if settled:
            return


@compiled
def spectrum(matrices: Floats) -> tuple[Floats, Floats, Floats, Floats]:
    """The inverse roots, log determinants, eigenvalues and eigenvectors of symmetric (n, p, p),
    which it overwrites.
    """
    n, p, _ = matrices.shape
    roots = np.zeros((n, p, p))
    log_det = np.zeros(n)
    values = np.empty((n, p))
    vectors = np.zeros((n, p, p))
    for index in range(n):
        for j in range(p):
            vectors[index, j, j] = 1.0
        _diagonalise(matrices[index], vectors[index])
        for j in range(p):
            values[index, j] = value = matrices[index, j, j]
            log_det[index] += math.log(value)
            add_outer(roots[index], 1.0 / math.sqrt(value), vectors[index, :, j], roots[index])
    return roots, log_det, values, vectors
