"""The law of the scale, in the one form that covers every family.

With w = 1/kappa and s = log w, the density of s is proportional to

    exp(a s - b w - c / w),

on the whole line or on s <= 0, and (a, b, c) is linear in the tail parameter. Observing
k normal cells at squared distance d adds k/2 to a and d/2 to b.
"""

import math
from typing import NamedTuple

from em_reference.kernels.jit import inlined
from em_reference.kernels.special import exp, log

POINT_MASS = 0
WHOLE_LINE = 1
TRUNCATED = 2


class Law(NamedTuple):
    """(a, b, c) = offsets + tail * slopes, and the support of s."""

    support: int
    a_slope: float = 0.0
    b_slope: float = 0.0
    c_slope: float = 0.0
    a_offset: float = 0.0
    b_offset: float = 0.0
    c_offset: float = 0.0
    drop: float = 25.0
    """Integrals over the law have relative errors near e^-drop, at a cost in proportion to it."""


@inlined
def coefficients(law: Law, tail: float) -> tuple[float, float, float]:
    return (
        law.a_offset + tail * law.a_slope,
        law.b_offset + tail * law.b_slope,
        law.c_offset + tail * law.c_slope,
    )


@inlined
def mode(a: float, b: float, c: float, truncated: bool) -> float:
    """The w at which the density of s peaks."""
    spread = math.sqrt(a * a + 4.0 * b * c) + abs(a)
    peak = (spread if a > 0.0 else 2.0 * c) / (2.0 * b if a > 0.0 else spread)
    return 1.0 if truncated and peak > 1.0 else peak


@inlined
def _newton(x: float, steep: float, gentle: float, slope: float, drop: float) -> float:
    up = exp(x)
    down = 1.0 / up
    excess = steep * (up - 1.0 - x) + gentle * (down - 1.0 + x) + slope * x - drop
    return x - excess / (steep * (up - 1.0) + gentle * (1.0 - down) + slope)


@inlined
def reach(steep: float, gentle: float, slope: float, drop: float) -> float:
    """A tight upper bound on the x > 0 at which the log density has fallen by `drop`:

    steep (e^x - 1 - x) + gentle (e^-x - 1 + x) + slope x = drop.

    Each term alone gives a bound, and Newton's steps on a convex function keep it one.
    """
    by_steep = drop / (steep + 1e-200)
    by_gentle = drop / (gentle + 1e-200)
    x = min(
        log(1.0 + by_steep + math.sqrt(2.0 * by_steep)) if steep > 0.0 else 690.0,
        by_gentle + math.sqrt(2.0 * by_gentle),
        drop / (slope + 1e-200),
    )
    return _newton(_newton(x, steep, gentle, slope, drop), steep, gentle, slope, drop)
