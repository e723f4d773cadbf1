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
from em_reference.kernels.projection import ONE, RESIDUAL, T, effect
from em_reference.kernels.rows import BLOCK, Rows


class Intervals(NamedTuple):
    """The limits of the sorted rows' cells. A cell whose limits are equal is left as it is."""

    columns: Ints  # those with any interval
    lower: Floats  # (p, n)
    upper: Floats  # (p, n)


@compiled
def locations(g: int, j: int, rows: Rows, state: State) -> Floats:
    """What was taken from each of the cluster's cells in column j."""
    members, coefficients = state.members, state.mixture.coefficients[g]
    out = np.empty(members.size[g])
    for place in range(len(out)):
        row = members.row[g, place]
        out[place] = members.origin[g, j] + effect(rows, row // BLOCK, row % BLOCK, coefficients, j)
    return out


@in_place
def draw_column(
    g: int,
    j: int,
    origins: Floats,
    offset: Floats,
    variance: float,
    intervals: Intervals,
    rng: Generator,
    state: State,
    values: Floats,
) -> None:
    members = state.members
    line = members.vectors[g, RESIDUAL + j]
    for place in range(members.size[g]):
        row = members.row[g, place]
        lower, upper = intervals.lower[j, row], intervals.upper[j, row]
        if lower < upper:
            mean = origins[place] + line[place] - offset[place]
            sharpness = math.sqrt(members.precision[g, place] / variance)
            low, high = (lower - mean) * sharpness, (upper - mean) * sharpness
            value = mean + variates.normal_between(low, high, rng) / sharpness
            values[row // BLOCK, j, row % BLOCK] = value = min(max(value, lower), upper)
            line[place] = value - origins[place]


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
    g: int, intervals: Intervals, rng: Generator, state: State, rows: Rows
) -> None:
    """Write one cluster's cells into `rows`. mu must not have moved since they were allocated."""
    count, omega = state.members.size[g], state.mixture.omega[g]
    if not (count and len(intervals.columns)):
        return
    inverse, offset = np.empty(omega.shape), np.empty(count)
    invert(omega, np.empty(omega.shape), inverse)
    for j in intervals.columns:
        weights = offset_weights(inverse, state.mixture.delta[g], j)
        combine(weights, state.members.vectors[g], count, offset)
        origins = locations(g, j, rows, state)
        draw_column(g, j, origins, offset, 1.0 / inverse[j, j], intervals, rng, state, rows.values)
