"""The integral over the scale that gives every family its density and its E-step:

    I(d, A, k) = E[kappa^(-k/2) exp(-d / 2 kappa) Phi(A / sqrt(kappa))].

Nodes lie in s = -log kappa around each row's mode. The midpoint rule converges
exponentially on the whole line; a truncated law takes Gauss-Legendre nodes. Loops run
over rows innermost, so that they vectorise.
"""

import math

import numpy as np

from em_reference.arrays import Floats
from em_reference.kernels.jit import compiled, in_place, inlined
from em_reference.kernels.mixing import POINT_MASS, TRUNCATED, Law, coefficients, mode, reach
from em_reference.kernels.rows import BLOCK
from em_reference.kernels.special import (
    HALF_NORMAL_MEAN,
    LOG_2,
    SQRT_HALF,
    digamma,
    erfcx,
    exp,
    log,
    log_ndtr,
    mills,
)

# Lines of the result: log I (less the law's normaliser), E[1/kappa], the paper's
# E[xi^(-1/2)], and E[d log h / d tail] (less the normaliser's derivative).
LOG_I = 0
PRECISION = 1
XI = 2
TAIL_SCORE = 3
# Lines of scratch space below the result.
_SHAPE, _RATE, _INVERSE_RATE, _PEAK, _LEFT, _WIDTH, _NEEDED, _SLANT, _SCORE_RATE = range(4, 13)
_ROOT, _HEIGHT, _SCORE, _SCALED_TAIL, N_LINES = range(13, 18)

_SMALLEST_RATE = 1e-100  # keeps the range finite for a row exactly at the location
_ORDER_STEP = 4  # nodes, from one stored rule to the next
_N_ORDERS = 16  # of those rules
_MOST_NODES = 20_000.0  # a bound for an absurd row


def _legendre_rules() -> Floats:
    rules = np.zeros((_N_ORDERS, 2, _ORDER_STEP * _N_ORDERS))
    for index in range(_N_ORDERS):
        nodes, weights = np.polynomial.legendre.leggauss(_ORDER_STEP * (index + 1))
        rules[index, :, : len(nodes)] = (nodes + 1) / 2, weights / 2
    return rules


_LEGENDRE = _legendre_rules()


@inlined
def _require_block(out: Floats) -> None:
    # Once the compiler knows the width, it can tell that lines never overlap, and vectorises.
    assert out.shape[1] == BLOCK


@in_place
def _place_ranges(
    distance: Floats, slant: Floats, cells: Floats, count: int, law: Law, tail: float, out: Floats
) -> int:
    """Find each row's mode and range. Return the nodes that the hardest row needs."""
    _require_block(out)
    a, b, c = coefficients(law, tail)
    truncated = law.support == TRUNCATED
    for i in range(count):
        # For A < 0 the Gaussian decay of Phi belongs to the exponent.
        negative = min(slant[i], 0.0)
        out[_SHAPE, i] = a + 0.5 * cells[i]
        out[_RATE, i] = b + 0.5 * (distance[i] + negative * negative) + _SMALLEST_RATE
    for i in range(count):
        shape = out[_SHAPE, i]
        rate = out[_RATE, i]
        peak = mode(shape, rate, c, truncated)
        slope = max(shape - rate * peak + c / peak, 0.0)
        out[_LEFT, i] = reach(c / peak, rate * peak, slope, law.drop)
        out[_PEAK, i] = peak
    for i in range(count):
        shape = out[_SHAPE, i]
        rate = out[_RATE, i]
        peak = out[_PEAK, i]
        # E[1/kappa] has the integrand that reaches furthest to the right.
        tilted = mode(shape + 1.0, rate, c, False)
        right = log(tilted / peak) + reach(rate * tilted, c / tilted, 0.0, law.drop)
        width = out[_LEFT, i] + (min(right, -log(peak)) if truncated else right)
        out[_WIDTH, i] = width
        out[_RATE, i] = rate * peak
        out[_INVERSE_RATE, i] = c / peak
        # The frequency at which the integrand's Fourier transform has died away.
        curvature = max(rate * peak + c / peak, abs(shape))
        frequency = math.sqrt(law.drop * (1.84 * curvature + 0.464 * law.drop))
        out[_NEEDED, i] = width * frequency / (2.0 * math.pi)
    needed = 0.32 * law.drop
    for i in range(count):
        if out[_NEEDED, i] > needed:
            needed = min(out[_NEEDED, i], _MOST_NODES)
    return int(max(1.25 * needed + 0.24 * law.drop, 0.72 * law.drop) if truncated else needed) + 1


@inlined
def _node(index: int, n_nodes: int, truncated: bool) -> tuple[float, float]:
    """A position in (0, 1) and its weight. Past the last node the weight is zero."""
    if not truncated:
        return (index + 0.5) / n_nodes, 1.0 / n_nodes if index < n_nodes else 0.0
    panels = (n_nodes - 1) // (_ORDER_STEP * _N_ORDERS) + 1
    rule = (n_nodes - 1) // (_ORDER_STEP * panels)
    panel, place = divmod(index, _ORDER_STEP * (rule + 1))
    weight = _LEGENDRE[rule, 1, place] / panels if panel < panels else 0.0
    return (panel + _LEGENDRE[rule, 0, place]) / panels, weight


@inlined
def _log_relative_height(out: Floats, i: int, offset: float, ratio: float, inverse: float) -> float:
    """Of the integrand without Phi, at w = ratio * peak, against the peak."""
    return (
        out[_SHAPE, i] * offset
        - out[_RATE, i] * (ratio - 1.0)
        - out[_INVERSE_RATE, i] * (inverse - 1.0)
    )


@inlined
def _log_height(out: Floats, i: int) -> float:
    return out[_SHAPE, i] * log(out[_PEAK, i]) - out[_RATE, i] - out[_INVERSE_RATE, i]


@in_place
def _add_node(position: float, weight: float, count: int, law: Law, out: Floats) -> None:
    # Short loops let the processor overlap rows; one long loop would wait on each chain.
    _require_block(out)
    for i in range(count):
        out[_ROOT, i] = exp(0.5 * (position * out[_WIDTH, i] - out[_LEFT, i]))
    for i in range(count):
        offset = position * out[_WIDTH, i] - out[_LEFT, i]
        ratio = out[_ROOT, i] * out[_ROOT, i]
        out[_HEIGHT, i] = _log_relative_height(out, i, offset, ratio, 1.0 / ratio)
        out[_SCORE, i] = law.a_slope * offset - out[_SCORE_RATE, i] * (1.0 / ratio)
    for i in range(count):
        out[_HEIGHT, i] = weight * exp(out[_HEIGHT, i])
    for i in range(count):
        out[_SCALED_TAIL, i] = 0.5 * erfcx(abs(out[_SLANT, i]) * out[_ROOT, i])
    for i in range(count):
        height = out[_HEIGHT, i]
        root = out[_ROOT, i]
        scaled_tail = out[_SCALED_TAIL, i]
        argument = max(out[_SLANT, i], 0.0) * root
        density = height * exp(-argument * argument)
        mass = density * scaled_tail if out[_SLANT, i] < 0.0 else height - density * scaled_tail
        out[LOG_I, i] += mass
        out[PRECISION, i] += mass * root * root
        out[XI, i] += density * root
        out[TAIL_SCORE, i] += mass * out[_SCORE, i]


@in_place
def integrate(
    distance: Floats, slant: Floats, cells: Floats, count: int, law: Law, tail: float, out: Floats
) -> None:
    """Fill the four result lines of `out`, of shape (N_LINES, BLOCK)."""
    _require_block(out)
    if law.support == POINT_MASS:
        for i in range(count):
            out[LOG_I, i] = log_ndtr(slant[i]) - 0.5 * distance[i]
            out[XI, i] = mills(slant[i])
        for i in range(count):
            out[PRECISION, i] = 1.0
            out[TAIL_SCORE, i] = 0.0
        return
    n_nodes = _place_ranges(distance, slant, cells, count, law, tail, out)
    for i in range(count):
        out[_SLANT, i] = slant[i] * SQRT_HALF * math.sqrt(out[_PEAK, i])
        out[_SCORE_RATE, i] = law.c_slope / out[_PEAK, i]
        out[LOG_I, i] = out[PRECISION, i] = out[XI, i] = out[TAIL_SCORE, i] = 0.0
    for index in range(2 * n_nodes):
        position, weight = _node(index, n_nodes, law.support == TRUNCATED)
        if weight == 0.0:
            break
        _add_node(position, weight, count, law, out)
    for i in range(count):
        mass = out[LOG_I, i]
        peak = out[_PEAK, i]
        out[LOG_I, i] = _log_height(out, i) + log(mass * out[_WIDTH, i])
        out[PRECISION, i] *= peak / mass
        out[XI, i] *= 0.5 * HALF_NORMAL_MEAN * math.sqrt(peak) / mass
        out[TAIL_SCORE, i] = (
            out[TAIL_SCORE, i] / mass + law.a_slope * log(peak) - law.b_slope * out[PRECISION, i]
        )
    a, b, _ = coefficients(law, tail)
    if b == 0.0 and law.support != TRUNCATED:
        for i in range(count):
            if distance[i] == 0.0 and a + 0.5 * cells[i] >= 0.0:
                out[LOG_I, i] = math.inf  # the variance-gamma pole, for eta <= k/2


@in_place
def integrate_symmetric(
    distance: Floats, cells: Floats, count: int, law: Law, tail: float, out: Floats
) -> None:
    """Fill only LOG_I, for the integral without Phi: a third of the work of `integrate`."""
    _require_block(out)
    if law.support == POINT_MASS:
        for i in range(count):
            out[LOG_I, i] = -0.5 * distance[i]
        return
    a, b, c = coefficients(law, tail)
    if c == 0.0 and law.support != TRUNCATED:  # a gamma integral
        known_cells = -1.0
        log_gamma = 0.0
        for i in range(count):
            if cells[i] != known_cells:
                known_cells = cells[i]
                log_gamma = math.lgamma(a + 0.5 * cells[i])
            out[LOG_I, i] = log_gamma
        for i in range(count):
            out[LOG_I, i] -= (a + 0.5 * cells[i]) * log(b + 0.5 * distance[i])
        return
    # Only a negative slant moves a range, so the distances can stand in for none.
    n_nodes = _place_ranges(distance, distance, cells, count, law, tail, out)
    for i in range(count):
        out[LOG_I, i] = 0.0
    for index in range(2 * n_nodes):
        position, weight = _node(index, n_nodes, law.support == TRUNCATED)
        if weight == 0.0:
            break
        for i in range(count):
            offset = position * out[_WIDTH, i] - out[_LEFT, i]
            ratio = exp(offset)
            out[_HEIGHT, i] = _log_relative_height(out, i, offset, ratio, 1.0 / ratio)
        for i in range(count):
            out[LOG_I, i] += weight * exp(out[_HEIGHT, i])
    for i in range(count):
        out[LOG_I, i] = _log_height(out, i) + log(out[LOG_I, i] * out[_WIDTH, i])


@compiled
def normaliser(law: Law, tail: float) -> tuple[float, float]:
    """The log of the law's normalising integral, and its derivative in the tail parameter."""
    a, b, c = coefficients(law, tail)
    if law.support == POINT_MASS:
        return 0.0, 0.0
    if law.support == TRUNCATED:
        if b == 0.0 and c == 0.0:
            return -math.log(a), -law.a_slope / a
    elif b == 0.0 or c == 0.0:  # w or 1/w is gamma
        shape = abs(a)
        rate = b + c
        by_shape = (digamma(shape) - math.log(rate)) * (law.a_slope if a > 0.0 else -law.a_slope)
        by_rate = -shape / rate * (law.b_slope + law.c_slope)
        return math.lgamma(shape) - shape * math.log(rate), by_shape + by_rate
    zero = np.zeros(1)
    out = np.empty((N_LINES, BLOCK))
    integrate(zero, zero, zero, len(zero), law, tail, out)
    return out[LOG_I, 0] + LOG_2, out[TAIL_SCORE, 0]
