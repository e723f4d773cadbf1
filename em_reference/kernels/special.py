"""Special functions without branches or library calls, so that loops over them vectorise.

Numba calls libm's `exp`, `log` and `erfc` one number at a time. These are good to
1e-14, relative.
"""

import functools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy.special
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from em_reference.arrays import Floats
from em_reference.kernels.jit import in_place, inlined

LOG_2 = math.log(2.0)
LOG_2PI = math.log(2.0 * math.pi)
SQRT_HALF = math.sqrt(0.5)
HALF_NORMAL_MEAN = math.sqrt(2.0 / math.pi)
HALF_NORMAL_VARIANCE = 1.0 - 2.0 / math.pi

_LOG_2_HIGH = float(np.float32(LOG_2))
_LOG_2_LOW = -1.904654299957768e-09  # log 2 less its single-precision part
_ROUNDER = 1.5 * 2.0**52  # adding this leaves the nearest integer in the low bits
_SQRT_HALF_BITS = int(np.float64(SQRT_HALF).view(np.int64))
_ERFCX_PIVOT = 3.75  # the x that maps to the middle of the series' range


def _fit_erfcx() -> Floats:
    """Fit (x + K) erfcx(x) as a polynomial in t = (x - K)/(x + K), for x in [0, inf)."""

    def target(t: Floats) -> Floats:
        x = _ERFCX_PIVOT * (1 + t) / (1 - t)
        return (x + _ERFCX_PIVOT) * scipy.special.erfcx(x)

    nodes = np.polynomial.chebyshev.chebpts1(400)
    return np.polynomial.chebyshev.cheb2poly(
        np.polynomial.chebyshev.chebfit(nodes, target(nodes), 19)
    )


def _polynomial(series: Sequence[float]) -> Any:
    """Compile a polynomial to straight-line code: a loop would stop its callers vectorising."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        def fused(left: Any, right: Any, addend: Any) -> Any:
            return builder.call(multiply_add, [left, right, addend])

        double = ir.DoubleType()
        kind = ir.FunctionType(double, [double] * 3)
        multiply_add = builder.module.declare_intrinsic("llvm.fmuladd", [double], kind)
        # Even and odd powers run as two chains, which halves the latency of Horner's rule.
        (x,) = arguments
        square = builder.fmul(x, x)
        terms = [context.get_constant(types.float64, float(term)) for term in series]
        even, odd = (
            functools.reduce(lambda total, term: fused(total, square, term), chain[::-1])
            for chain in (terms[::2], terms[1::2])
        )
        return fused(odd, x, even)

    return intrinsic(lambda typing_context, x: (types.float64(types.float64), generate))


_exp_series = _polynomial([1 / math.factorial(power) for power in range(13)])
_atanh_series = _polynomial([1 / (2 * power + 1) for power in range(10)])
_erfcx_series = _polynomial(_fit_erfcx().tolist())


@intrinsic
def _reinterpret(typing_context: Any, value: Any) -> Any:
    """Read a float's bits as an integer, or the reverse."""
    result = types.int64 if value == types.float64 else types.float64

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.bitcast(arguments[0], context.get_value_type(result))

    return result(value), generate


@inlined
def exp(x: float) -> float:
    """e^x, zero below -700 and constant above 700."""
    held = -700.0 if x < -700.0 else x
    held = 700.0 if held > 700.0 else held
    shifted = held * (1.0 / LOG_2) + _ROUNDER
    power = shifted - _ROUNDER
    rest = (held - power * _LOG_2_HIGH) - power * _LOG_2_LOW
    value = _exp_series(rest) * _reinterpret((_reinterpret(shifted) + 1023) << 52)
    return 0.0 if x < -700.0 else value


@inlined
def log(x: float) -> float:
    """The natural logarithm of a positive, normal number. NaN and infinity pass through."""
    bits = _reinterpret(x)
    power = (bits - _SQRT_HALF_BITS) >> 52
    mantissa = _reinterpret(bits - (power << 52))
    ratio = (mantissa - 1.0) / (mantissa + 1.0)
    value = np.int32(power) * LOG_2 + 2.0 * ratio * _atanh_series(ratio * ratio)
    return value if x < math.inf else x


@inlined
def erfcx(x: float) -> float:
    """exp(x^2) erfc(x) for x >= 0."""
    inverse = 1.0 / (x + _ERFCX_PIVOT)
    return inverse * _erfcx_series(1.0 - 2.0 * _ERFCX_PIVOT * inverse)


@inlined
def scaled_ndtr(x: float) -> float:
    """Phi(x), times exp(x^2 / 2) if x is negative."""
    scaled = 0.5 * erfcx(abs(x) * SQRT_HALF)
    upper = 1.0 - scaled * exp(-0.5 * x * x)
    return scaled if x < 0.0 else upper


@inlined
def log_ndtr(x: float) -> float:
    """log Phi(x), with a small absolute error for x > 0."""
    return log(scaled_ndtr(x)) - (0.5 * x * x if x < 0.0 else 0.0)


@inlined
def mills(x: float) -> float:
    """The paper's W(x) = phi(x) / Phi(x)."""
    scaled = erfcx(abs(x) * SQRT_HALF)
    gaussian = exp(-0.5 * x * x)
    top = 1.0 if x < 0.0 else gaussian
    return HALF_NORMAL_MEAN * top / (scaled if x < 0.0 else 2.0 - scaled * gaussian)


@in_place
def digamma(x: float) -> float:
    """The derivative of log Gamma, for x > 0."""
    shift = 0.0
    while x < 14.0:
        shift += 1.0 / x
        x += 1.0
    s = 1.0 / (x * x)
    series = s * (1 / 12 - s * (1 / 120 - s * (1 / 252 - s * (1 / 240 - s / 132))))
    return math.log(x) - 0.5 / x - series - shift
