"""Small dense algebra in place, where a LAPACK call would cost more than the arithmetic."""

import math

import numpy as np

from em_reference.arrays import Floats
from em_reference.kernels.jit import compiled, in_place, inlined
from em_reference.kernels.sums import sum_of_pairs, sum_of_triples

_WIDE = 16  # from this size, adding whole lines is quicker than one sum for each entry


@inlined
def _add_four(
    factors: tuple[float, float, float, float],
    lines: Floats,
    first: int,
    start: int,
    stop: int,
    out: Floats,
) -> None:
    """Add multiples of four lines to out[start:stop]. Lines past the last get a factor of zero."""
    a, b, c, d = factors
    last = len(lines) - 1
    one = lines[first]
    two = lines[min(first + 1, last)]
    three = lines[min(first + 2, last)]
    four = lines[min(first + 3, last)]
    for i in range(max(start, 0), stop):
        out[i] += a * one[i] + b * two[i] + c * three[i] + d * four[i]


@inlined
def _four(values: Floats, first: int, sign: float) -> tuple[float, float, float, float]:
    left = len(values) - first
    return (
        sign * values[first],
        sign * values[first + 1] if left > 1 else 0.0,
        sign * values[first + 2] if left > 2 else 0.0,
        sign * values[first + 3] if left > 3 else 0.0,
    )


@in_place
def _wide_cholesky(matrix: Floats, size: int, lower: Floats) -> float:
    """Builds the transpose in the upper triangle, where its lines are contiguous."""
    log_det = 0.0
    for row in range(size):
        line = lower[row]
        for column in range(row, size):
            line[column] = matrix[column, row]
        for first in range(0, row, 4):
            _add_four(_four(lower[:row, row], first, -1.0), lower[:row], first, row, size, line)
        pivot = 1.0 / math.sqrt(line[row]) if line[row] > 0.0 else math.nan
        log_det -= 2.0 * math.log(pivot)
        for column in range(row, size):
            line[column] *= pivot
    for row in range(size):
        for column in range(row):
            lower[row, column] = lower[column, row]
            lower[column, row] = 0.0
    return log_det


@in_place
def subtract_gram(lines: Floats, out: Floats) -> None:
    """Take lines' lines from a symmetric matrix, beside which further columns may stand."""
    for row in range(len(out)):
        for first in range(0, len(lines), 4):
            _add_four(_four(lines[:, row], first, -1.0), lines, first, row, out.shape[1], out[row])
        for column in range(row):
            out[row, column] = out[column, row]


@in_place
def solve_lines(lower: Floats, lines: Floats, out: Floats) -> None:
    """Write lower^-1 lines, for as many lines as `out` has."""
    width = out.shape[1]
    for row in range(len(out)):
        line = out[row]
        for column in range(width):
            line[column] = lines[row, column]
        for first in range(0, row, 4):
            _add_four(_four(lower[row, :row], first, -1.0), out[:row], first, 0, width, line)
        pivot = 1.0 / lower[row, row]
        for column in range(width):
            line[column] *= pivot


@in_place
def cholesky(matrix: Floats, size: int, lower: Floats) -> float:
    """Factor the leading block and return its log determinant: NaN unless positive definite."""
    if size >= _WIDE:
        return _wide_cholesky(matrix, size, lower)
    log_det = 0.0
    pivots = 1.0
    for row in range(size):
        for column in range(row + 1):
            value = matrix[row, column]
            for inner in range(column):
                value -= lower[row, inner] * lower[column, inner]
            if column < row:
                lower[row, column] = value / lower[column, column]
            else:
                lower[row, row] = math.sqrt(value) if value > 0.0 else math.nan
                pivots *= lower[row, row]
                if not 1e-100 < pivots < 1e100:  # logarithms are dear
                    log_det = log_det + 2.0 * math.log(pivots)
                    pivots = 1.0
        for column in range(row + 1, size):
            lower[row, column] = 0.0
    return log_det + 2.0 * math.log(pivots)


@in_place
def invert_lower(lower: Floats, size: int) -> None:
    """Replace the leading lower-triangular block by its inverse."""
    for row in range(size):
        pivot = 1.0 / lower[row, row]
        line = lower[row]
        if row >= _WIDE:
            for first in range(0, row, 4):
                factors = _four(line[:row], first, -pivot)
                stop = min(first + 4, row)
                for column in range(first, stop):
                    line[column] = 0.0
                _add_four(factors, lower[:row], first, 0, stop, line)
        else:
            for column in range(row):
                value = 0.0
                for inner in range(column, row):
                    value += line[inner] * lower[inner, column]
                line[column] = -value * pivot
        lower[row, row] = pivot


@in_place
def gram(lower: Floats, size: int, out: Floats) -> None:
    """Write lower' lower: the inverse of a matrix, given its inverted Cholesky factor."""
    for row in range(size):
        if row >= _WIDE // 2 and size >= _WIDE:
            for column in range(row + 1):
                out[row, column] = 0.0
            for first in range(row, size, 4):
                factors = _four(lower[:size, row], first, 1.0)
                _add_four(factors, lower[:size], first, 0, row + 1, out[row])
            for column in range(row):
                out[column, row] = out[row, column]
            continue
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
    out = np.empty(matrix.shape[1])
    combine(vector, matrix, len(out), out)
    return out


@compiled
def product(left: Floats, right: Floats) -> Floats:
    """left @ right."""
    out = np.zeros((len(left), right.shape[1]))
    for row in range(len(left)):
        for first in range(0, len(right), 4):
            _add_four(_four(left[row], first, 1.0), right, first, 0, right.shape[1], out[row])
    return out


@in_place
def square(root: Floats, out: Floats) -> None:
    """Write root @ root'."""
    for row in range(len(root)):
        for column in range(row + 1):
            out[row, column] = out[column, row] = sum_of_pairs(root[row], root[column], len(root))


@in_place
def add_outer(matrix: Floats, factor: float, vector: Floats, out: Floats) -> None:
    """Write matrix + factor * vector vector'."""
    for row in range(len(vector)):
        for column in range(len(vector)):
            out[row, column] = matrix[row, column] + factor * (vector[row] * vector[column])


@in_place
def add_scaled(matrix: Floats, factor: float, other: Floats, out: Floats) -> None:
    """Write matrix + factor * other."""
    for row in range(len(out)):
        for column in range(len(out)):
            out[row, column] = matrix[row, column] + factor * other[row, column]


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
        a = coefficients[j]
        b = coefficients[j + 1]
        c = coefficients[j + 2]
        d = coefficients[j + 3]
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
