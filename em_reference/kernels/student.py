"""The scale integral alone, without its moments, in closed form where 1/kappa is gamma.

With s = a + k/2, r = b + d/2 and u = A / sqrt(A^2 + 2r), it is Gamma(s) r^-s times Student's
distribution function. At -|u| that is

    (1 - u^2)^s Gamma(s + 1/2) / (2 sqrt(pi) Gamma(s + 1)) F(2s, 1; s + 1; (1 - |u|) / 2).

The hypergeometric series has positive terms, whose coefficients all rows with k cells share.
"""

import math

from em_reference.arrays import Floats
from em_reference.kernels.jit import in_place, inlined
from em_reference.kernels.mixing import WHOLE_LINE, Law, coefficients
from em_reference.kernels.quadrature import LOG_I, integrate
from em_reference.kernels.rows import BLOCK
from em_reference.kernels.special import exp, log

_COEFFICIENTS, _POSITION, _SERIES, _LOG_RATE, _LOG_TAIL = range(1, 6)  # scratch lines
_LARGEST_SHAPE = 350.0  # beyond it the series has more terms than a line holds
_LAST_TERM = 1e-14  # of a series, near a double's precision
_LANES = 8  # doubles in the widest vector register


@inlined
def has_closed_form(law: Law) -> bool:
    return law.support == WHOLE_LINE and law.c_slope == 0.0 and law.c_offset == 0.0


@in_place
def _sum_series(shape: float, start: int, stop: int, out: Floats) -> None:
    """In powers of 1 - |u|, four terms at a time."""
    terms = out[_COEFFICIENTS]
    position = out[_POSITION]
    series = out[_SERIES]
    count = 0
    term = 1.0
    while term > _LAST_TERM or count % 4:
        terms[count] = term
        term *= (shape + 0.5 * count) / (shape + 1.0 + count)
        count += 1
    for i in range(start, stop):
        series[i] = 0.0
    for last in range(count - 1, 0, -4):
        a = terms[last]
        b = terms[last - 1]
        c = terms[last - 2]
        d = terms[last - 3]
        for i in range(start, stop):
            x = position[i]
            series[i] = (series[i] * (x * x) + (a * x + b)) * (x * x) + (c * x + d)


@in_place
def _alike_rows(
    distance: Floats, slant: Floats, start: int, stop: int, shape: float, rate: float, out: Floats
) -> None:
    position = out[_POSITION]
    series = out[_SERIES]
    log_rate = out[_LOG_RATE]
    log_tail = out[_LOG_TAIL]
    result = out[LOG_I]
    log_gamma = math.lgamma(shape)
    front = math.exp(math.lgamma(shape + 0.5) - log_gamma) / (2.0 * shape * math.sqrt(math.pi))
    for i in range(start, stop):
        own = rate + 0.5 * distance[i]
        inverse = 1.0 / (own + 0.5 * slant[i] * slant[i])
        position[i] = 1.0 - abs(slant[i]) * math.sqrt(0.5 * inverse)
        log_rate[i] = own
        log_tail[i] = own * inverse
    for i in range(start, stop):
        log_rate[i] = log(log_rate[i])
        log_tail[i] = shape * log(log_tail[i])
    _sum_series(shape, start, stop, out)
    for i in range(start, stop):
        scaled = front * series[i]
        series[i] = scaled if slant[i] < 0.0 else 1.0 - scaled * exp(log_tail[i])
    for i in range(start, stop):
        own = log_tail[i] if slant[i] < 0.0 else 0.0
        result[i] = log_gamma - shape * log_rate[i] + log(series[i]) + own


@in_place
def integrate_value(
    distance: Floats, slant: Floats, cells: Floats, count: int, law: Law, tail: float, out: Floats
) -> None:
    """`integrate` for a caller that reads only LOG_I. `distance` and `slant` are whole lines."""
    a, b, _ = coefficients(law, tail)
    if not (has_closed_form(law) and b > 0.0 and a + cells[0] < _LARGEST_SHAPE):
        integrate(distance, slant, cells, count, law, tail, out)
        return
    start = 0
    while start < count:
        stop = start + 1
        while stop < count and cells[stop] == cells[start]:
            stop += 1
        # Running on to a whole vector is quicker than a remainder. The next rows overwrite it.
        end = min(stop + (start - stop) % _LANES, BLOCK)
        _alike_rows(distance, slant, start, end, a + 0.5 * cells[start], b, out)
        start = stop
