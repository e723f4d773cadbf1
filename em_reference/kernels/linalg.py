"""Small dense algebra in place, where a LAPACK call would cost more than the arithmetic."""

import math

import numpy as np

from em_reference.arrays import Floats
from em_reference.kernels.jit import compiled, in_place
from em_reference.kernels.sums import sum_of_triples


@in_place
def cholesky(matrix: Floats, size: int, lower: Floats) -> float:
    """Factor the leading block and return its log determinant: NaN unless positive definite."""
    log_det = 0.0
    for row in range(size):
        for column in range(row + 1):
            value = matrix[row, column]
            for inner in range(column):
                value -= lower[row, inner] * lower[column, inner]
            if column < row:
                lower[row, column] = value / lower[column, column]
            else:
                lower[row, row] = math.sqrt(value) if value > 0.0 else math.nan
                log_det += 2.0 * math.log(lower[row, row])
        for column in range(row + 1, size):
            lower[row, column] = 0.0
    return log_det


@in_place
def invert_lower(lower: Floats, size: int) -> None:
    """Replace the leading lower-triangular block by its inverse."""
    for row in range(size):
        pivot = 1.0 / lower[row, row]
        for column in range(row):
            value = 0.0
            for inner in range(column, row):
                value += lower[row, inner] * lower[inner, column]
            lower[row, column] = -value * pivot
        lower[row, row] = pivot


@in_place
def gram(lower: Floats, size: int, out: Floats) -> None:
    """Write lower' lower: the inverse of a matrix, given its inverted Cholesky factor."""
    for row in range(size):
        for column in range(row + 1):
            value = 0.0
            for inner in range(row, size):
                value += lower[inner, row] * lower[inner, column]
            out[row, column] = out[column, row] = value


@in_place
def invert(matrix: Floats, whitener: Floats, inverse: Floats) -> float:
    """Write the inverted Cholesky factor and the inverse; return the log determinant."""
    size = len(matrix)
    log_det = cholesky(matrix, size, whitener)
    invert_lower(whitener, size)
    gram(whitener, size, inverse)
    return log_det


@in_place
def dot(left: Floats, right: Floats) -> float:
    total = 0.0
    for index in range(len(left)):
        total += left[index] * right[index]
    return total


@compiled
def times(matrix: Floats, vector: Floats) -> Floats:
    """matrix @ vector."""
    out = np.empty(len(matrix))
    for row in range(len(matrix)):
        value = 0.0
        for column in range(len(vector)):
            value += matrix[row, column] * vector[column]
        out[row] = value
    return out


@compiled
def transposed_times(matrix: Floats, vector: Floats) -> Floats:
    """matrix' @ vector."""
    out = np.zeros(matrix.shape[1])
    for row in range(len(vector)):
        for column in range(len(out)):
            out[column] += matrix[row, column] * vector[row]
    return out


@compiled
def product(left: Floats, right: Floats) -> Floats:
    """left @ right."""
    out = np.zeros((len(left), right.shape[1]))
    for row in range(len(left)):
        for inner in range(len(right)):
            factor = left[row, inner]
            for column in range(right.shape[1]):
                out[row, column] += factor * right[inner, column]
    return out


@in_place
def square(root: Floats, out: Floats) -> None:
    """Write root @ root'."""
    for row in range(len(root)):
        for column in range(row + 1):
            out[row, column] = out[column, row] = dot(root[row], root[column])


@in_place
def add_outer(matrix: Floats, factor: float, vector: Floats, out: Floats) -> None:
    """Write matrix + factor * vector vector'."""
    for row in range(len(vector)):
        for column in range(len(vector)):
            out[row, column] = matrix[row, column] + factor * (vector[row] * vector[column])


@in_place
def combine(coefficients: Floats, lines: Floats, count: int, out: Floats) -> None:
    """Write coefficients @ lines[:, :count]."""
    head = len(coefficients) % 4
    for i in range(count):
        out[i] = 0.0
    for j in range(head):
        factor = coefficients[j]
        for i in range(count):
            out[i] += factor * lines[j, i]
    # Four lines at a time, because the loop is bound by loads and stores of `out`.
    for j in range(head, len(coefficients), 4):
        a, b, c, d = coefficients[j], coefficients[j + 1], coefficients[j + 2], coefficients[j + 3]
        for i in range(count):
            out[i] += (
                a * lines[j, i] + b * lines[j + 1, i] + c * lines[j + 2, i] + d * lines[j + 3, i]
            )


@in_place
def add_weighted_products(lines: Floats, weights: Floats, count: int, out: Floats) -> None:
    """Add the sum over i < count of weights[i] v v' with v = lines[:, i]."""
    for row in range(len(lines)):
        for column in range(row + 1):
            out[row, column] += sum_of_triples(weights, lines[row], lines[column], count)
            out[column, row] = out[row, column]
