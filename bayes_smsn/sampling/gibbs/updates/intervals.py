"""The latent value of each interval cell, from its truncated normal given the rest of its row."""

import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from bayes_smsn.sampling import variates
from bayes_smsn.sampling.gibbs.state import State
from em_reference.arrays import Floats, Ints
from em_reference.kernels.jit import compiled, in_place
from em_reference.kernels.linalg import combine, dot, invert
from em_reference.kernels.projection import ONE, RESIDUAL, T
from em_reference.kernels.rows import BLOCK


class Intervals(NamedTuple):
    """The limits of the sorted rows' cells. A cell whose limits are equal is left as it is."""

    columns: Ints  # those with any interval
    lower: Floats  # (p, n)
    upper: Floats  # (p, n)


@in_place
def _draw_column(
    g: int,
    j: int,
    offset: Floats,
    variance: float,
    intervals: Intervals,
    rng: Generator,
    state: State,
    values: Floats,
) -> None:
    members = state.members
    line, origin = members.vectors[g, RESIDUAL + j], members.origin[g, j]
    for place in range(members.size[g]):
        row = members.row[g, place]
        lower, upper = intervals.lower[j, row], intervals.upper[j, row]
        if lower < upper:
            mean = origin + line[place] - offset[place]
            sharpness = math.sqrt(members.precision[g, place] / variance)
            low, high = (lower - mean) * sharpness, (upper - mean) * sharpness
            value = mean + variates.normal_between(low, high, rng) / sharpness
            values[row // BLOCK, j, row % BLOCK] = value = min(max(value, lower), upper)
            line[place] = value - origin


@compiled
def offset_weights(inverse: Floats, delta: Floats, j: int) -> Floats:
    """Times (1, T, X - mu), how far cell j lies above its mean given the rest."""
    weights = np.empty(RESIDUAL + len(delta))
    weights[ONE], weights[T] = 0.0, -dot(inverse[j], delta) / inverse[j, j]
    for other in range(len(delta)):
        weights[RESIDUAL + other] = inverse[j, other] / inverse[j, j]
    return weights


@compiled
def update_intervals(
    g: int, intervals: Intervals, rng: Generator, state: State, values: Floats
) -> None:
    """Write one cluster's cells into `values`, the rows' own array. mu must not have moved
    since the rows were allocated.
    """
    count, omega = state.members.size[g], state.mixture.omega[g]
    if not (count and len(intervals.columns)):
        return
    inverse, offset = np.empty(omega.shape), np.empty(count)
    invert(omega, np.empty(omega.shape), inverse)
    for j in intervals.columns:
        weights = offset_weights(inverse, state.mixture.delta[g], j)
        combine(weights, state.members.vectors[g], count, offset)
        _draw_column(g, j, offset, 1.0 / inverse[j, j], intervals, rng, state, values)
