"""Moves of a cluster's skewness, on the density of skew_target.py. Given T, Delta can barely turn.

Hamiltonian steps turn its direction. Slice steps change its length and sign, and then move the
cluster's edge, which T holds too. A shared or diagonal Omega leaves only a change of sign.
"""

import math

import numpy as np
from numpy.random import Generator

from bayes_smsn.blocks import variates
from bayes_smsn.blocks.components.skew_target import (
    DIRECTION,
    LOG_STRETCH,
    SHAPE,
    SHIFT,
    Held,
    along_u,
    hold,
    log_density,
    turn_to,
    write_slope,
)
from bayes_smsn.blocks.state import State
from bayes_smsn.model.prior_density import StandardPriors
from em_reference.arrays import Floats
from em_reference.kernels.jit import compiled, in_place
from em_reference.kernels.linalg import add_outer, dot, times
from em_reference.kernels.mixture import FREE
from em_reference.kernels.rows import Rows

_FAINT = 0.1  # the shape is sliced in asinh(shape / _FAINT), which spans its prior's scales
_SHAPE_WINDOW = 12.0  # on that scale, from a clear skewness to its mirror image
_EDGE_WINDOW = 6.0  # in standard errors, three on each side
_MOST_SHRINKS = 60
_LEAPS = 6  # of a Hamiltonian step
_STEP = 1.3  # a leap, in standard errors of the direction


@in_place
def _slice_step(
    entry: int,
    window: float,
    profile: Floats,
    height: float,
    held: Held,
    prior: StandardPriors,
    rng: Generator,
) -> float:
    """Move one entry of the profile, and return the new height."""
    is_shape = entry == SHAPE
    old = profile[entry]
    start = math.asinh(old / _FAINT) if is_shape else old
    level = height - rng.standard_exponential()
    low = start - window * rng.random()
    high = low + window
    for _ in range(_MOST_SHRINKS):
        place = low + (high - low) * rng.random()
        profile[entry] = _FAINT * math.sinh(place) if is_shape else place
        jacobian = math.log(math.cosh(place) / math.cosh(start)) if is_shape else 0.0
        trial = log_density(profile, held, prior)
        if trial + jacobian > level:
            return trial
        low, high = (place, high) if place < start else (low, place)
    profile[entry] = old
    return height


@in_place
def _standard_angle(shape: float, hidden: float, held: Held) -> float:
    """Roughly the standard error of u, if gaps hide this share of it. The rows tell u by their
    third moments, as in the skew-normal's Fisher information, and by a mean that moves with U.
    """
    squared = shape * shape * (1.0 - hidden) / (1.0 + shape * shape * hidden)
    share = squared / (1.0 + squared)
    told = 0.26 * math.sqrt(squared) * share**6 + held.unevenness * share
    return 1.0 / (math.sqrt(len(held.mean)) + math.sqrt(held.n_rows * told))


@in_place
def _kick(step: float, slope: Floats, u: Floats, velocity: Floats) -> None:
    """The velocity stays tangent to the sphere."""
    outwards = dot(u, velocity) + step * dot(u, slope)
    for j in range(len(u)):
        velocity[j] += step * slope[j] - outwards * u[j]


@in_place
def _drift(step: float, u: Floats, velocity: Floats) -> None:
    """Along a great circle."""
    speed = math.sqrt(dot(velocity, velocity))
    cosine = math.cos(speed * step)
    sine = math.sin(speed * step)
    for j in range(len(u)):
        u[j], velocity[j] = (
            cosine * u[j] + sine * velocity[j] / speed,
            cosine * velocity[j] - sine * speed * u[j],
        )
    length = math.sqrt(dot(u, u))
    for j in range(len(u)):
        u[j] /= length  # against rounding


@compiled
def _hamiltonian_step(
    u: Floats, profile: Floats, height: float, held: Held, prior: StandardPriors, rng: Generator
) -> tuple[Floats, float]:
    """The shape is held, so it may set the size of the leaps, which then need no tuning."""
    p = len(u)
    trial = u.copy()
    slope = np.empty(len(u))
    sharp = _standard_angle(profile[SHAPE], 0.0, held)
    blurred = _standard_angle(profile[SHAPE], held.hidden, held)
    step = sharp * (blurred / sharp) ** rng.random() * _STEP * (p + 3) ** -0.25
    step = step * (0.5 + rng.random())
    velocity = variates.normals(p, rng)
    _kick(0.0, u, u, velocity)
    level = height - 0.5 * dot(velocity, velocity) - rng.standard_exponential()
    for leap in range(_LEAPS + 1):
        if leap:
            _drift(step, trial, velocity)
            turn_to(trial, held, prior)
        write_slope(profile, held, prior, slope)
        _kick(step if 0 < leap < _LEAPS else 0.5 * step, slope, trial, velocity)
    reached = log_density(profile, held, prior)
    if reached - 0.5 * dot(velocity, velocity) > level:
        return trial, reached
    turn_to(u, held, prior)
    return u, height


@compiled
def update_skewness(
    g: int, n_turns: int, rows: Rows, prior: StandardPriors, rng: Generator, state: State
) -> None:
    """T and the gaps are stale afterwards."""
    if prior.symmetric or not (n_turns and state.members.size[g]):
        return
    mu = state.mixture.mu[g]
    delta = state.mixture.delta[g]
    omega = state.mixture.omega[g]
    held = hold(g, rows, prior, state)
    profile = np.zeros(LOG_STRETCH + 1)
    u = times(held.whitener, delta)
    length = math.sqrt(dot(u, u))
    for j in range(len(u)):
        u[j] /= length
    turn_to(u, held, prior)
    profile[SHAPE] = length / math.sqrt(1.0 - held.v * length * length)
    height = log_density(profile, held, prior)
    if prior.form != FREE:
        profile[SHAPE] *= -1.0
        if log_density(profile, held, prior) - height > -rng.standard_exponential():
            for j in range(len(u)):
                mu[j] = held.mean[j] + held.b * delta[j]
                delta[j] = -delta[j]
        return
    for _ in range(n_turns):
        if len(u) > 1:
            u, height = _hamiltonian_step(u, profile, height, held, prior, rng)
        height = _slice_step(SHAPE, _SHAPE_WINDOW, profile, height, held, prior, rng)
    for entry in (SHIFT, LOG_STRETCH):
        window = _EDGE_WINDOW / math.sqrt(held.n_rows + prior.omega_df)
        height = _slice_step(entry, window, profile, height, held, prior, rng)
    back, k, variance = along_u(profile, held)
    direction = held.by_column[DIRECTION]
    add_outer(omega, held.v, delta, omega)
    add_outer(omega, variance - 1.0, direction, omega)
    for j in range(len(u)):
        mu[j] = held.mean[j] - back * direction[j]
        delta[j] = k * direction[j]
