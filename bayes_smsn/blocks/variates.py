"""Random variates that NumPy's generator lacks."""

import math

import numpy as np
from numpy.random import Generator

from em_reference.arrays import Floats
from em_reference.kernels.jit import compiled, in_place
from em_reference.kernels.linalg import cholesky, gram, invert_lower, product, square
from em_reference.kernels.mixing import mode, reach

_MOST_TRIES = 100_000  # reached only with NaN arguments, which must not hang a chain


@in_place
def normal_excess(bound: float, rng: Generator) -> float:
    """How far a standard normal exceeds `bound`, given that it does."""
    if not bound > 0.0:
        while True:
            excess = rng.standard_normal() - bound
            if not excess <= 0.0:
                return excess
    rate = 0.5 * (bound + math.sqrt(bound * bound + 4.0))  # Robert's exponential envelope
    while True:
        excess = rng.standard_exponential() / rate
        miss = bound + excess - rate
        if not rng.standard_exponential() < 0.5 * miss * miss:
            return excess


@in_place
def normal_between(lower: float, upper: float, rng: Generator) -> float:
    """A standard normal, given that it lies between these limits, which may be infinite."""
    sign, near, far = (-1.0, -upper, -lower) if lower + upper < 0.0 else (1.0, lower, upper)
    peak = max(near, 0.0)
    width = far - near
    if width * (1.0 + 0.7 * peak) < 2.0:  # nearly flat, so a uniform is a tight envelope
        while True:
            x = near + width * rng.random()
            fall = 0.5 * (x - peak) * (x + peak)
            chance = rng.random()
            if chance < 1.0 - fall or not chance > math.exp(-fall):
                return sign * x
    while True:
        x = near + normal_excess(near, rng) if near > 0.0 else rng.standard_normal()
        if not (x < near or x > far):
            return sign * x
        if math.isnan(width):
            return math.nan


@in_place
def _fall(offset: float, slope: float, steep: float, gentle: float) -> tuple[float, float]:
    """How far the log density lies below its peak at `offset`, and the rate of that."""
    up = math.exp(offset)
    down = 1.0 / up
    fall = steep * (up - 1.0 - offset) + gentle * (down - 1.0 + offset) - slope * offset
    return fall, steep * (up - 1.0) + gentle * (1.0 - down) - slope


@in_place
def _by_envelope(a: float, b: float, c: float, truncated: bool, rng: Generator) -> float:
    """Rejection from a flat top with two tangent tails: the density of log w is log-concave."""
    peak = mode(a, b, c, truncated)
    steep = b * peak
    gentle = c / peak
    slope = max(a - steep + gentle, 0.0)
    left = right = math.sqrt(2.0 / (steep + gentle))
    if truncated or left > 1.5:
        left = reach(gentle, steep, slope, 1.0)
        right = reach(steep, gentle, 0.0, 1.0)
    end = -math.log(peak) if truncated else math.inf
    left_fall, left_rate = _fall(-left, slope, steep, gentle)
    left_edge = -left - left_fall / left_rate
    right_edge = end
    right_mass = 0.0
    if right < end:
        right_fall, right_rate = _fall(right, slope, steep, gentle)
        right_edge = right - right_fall / right_rate
        right_mass = 1.0 / right_rate
    left_mass = -1.0 / left_rate
    top = right_edge - left_edge
    for _ in range(_MOST_TRIES):
        place = rng.random() * (top + left_mass + right_mass)
        drop = 0.0
        offset = left_edge + place
        if place >= top:
            drop = rng.standard_exponential()
            on_left = place < top + left_mass
            offset = left_edge - drop * left_mass if on_left else right_edge + drop * right_mass
        allowed = drop + rng.standard_exponential()
        if offset <= end and _fall(offset, slope, steep, gentle)[0] < allowed:
            return peak * math.exp(offset)
    return math.nan


@in_place
def precision(a: float, b: float, c: float, truncated: bool, rng: Generator) -> float:
    """w with density w^(a-1) exp(-b w - c/w), on (0, 1] if truncated."""
    if c == 0.0 and not (truncated and b < a - 0.5 * math.sqrt(a)):
        while True:
            w = rng.standard_gamma(a) / b
            if not (truncated and w > 1.0):
                return max(w, 1e-300)
    if c == 0.0:  # the tangent at w = 1 is a tight envelope
        while True:
            log_w = -rng.standard_exponential() / (a - b)
            w = math.exp(log_w)
            if not rng.standard_exponential() < b * (w - 1.0 - log_w):
                return max(w, 1e-300)
    return _by_envelope(a, b + 1e-100, c, truncated, rng)


@compiled
def normals(count: int, rng: Generator) -> Floats:
    out = np.empty(count)
    for index in range(count):
        out[index] = rng.standard_normal()
    return out


@in_place
def category(probabilities: Floats, i: int, rng: Generator) -> int:
    """An index drawn from column `i`."""
    rest = rng.random()
    for g in range(len(probabilities) - 1):
        rest -= probabilities[g, i]
        if rest < 0.0:
            return g
    return len(probabilities) - 1


@compiled
def _bartlett(df: float, p: int, rng: Generator) -> Floats:
    """A lower B whose B'B is a standard Wishart."""
    bartlett = np.zeros((p, p))
    for a in range(p):
        bartlett[a, a] = math.sqrt(2.0 * rng.standard_gamma(0.5 * (df - p + 1 + a)))
        for b in range(a):
            bartlett[a, b] = rng.standard_normal()
    return bartlett


@compiled
def inverse_wishart(df: float, scale: Floats, rng: Generator, out: Floats) -> None:
    """Write (L B^-1)(L B^-1)', with L L' = scale."""
    p = len(scale)
    root = np.empty((p, p))
    bartlett = _bartlett(df, p, rng)
    cholesky(scale, p, root)
    invert_lower(bartlett, p)
    square(product(root, bartlett), out)


@compiled
def wishart(df: float, rate: Floats, rng: Generator) -> Floats:
    """The Wishart whose mean is df rate^-1: (B L^-1)'(B L^-1), with L L' = rate."""
    p = len(rate)
    whitener = np.empty((p, p))
    out = np.empty((p, p))
    cholesky(rate, p, whitener)
    invert_lower(whitener, p)
    gram(product(_bartlett(df, p, rng), whitener), p, out)
    return out
