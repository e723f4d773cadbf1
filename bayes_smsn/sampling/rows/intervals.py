"""The latent value of each interval cell, from its truncated normal given the rest of its row."""

import math

import numpy as np
from numpy.random import Generator

from bayes_smsn.blocks import variates
from bayes_smsn.blocks.state import Intervals, State
from bayes_smsn.model.prior_density import StandardPriors
from bayes_smsn.sampling.rows.stretch import move_column
from em_reference.arrays import Floats
from em_reference.kernels.jit import compiled, in_place
from em_reference.kernels.linalg import combine, dot, invert
from em_reference.kernels.projection import ONE, RESIDUAL, T, effect
from em_reference.kernels.rows import BLOCK, Rows

_STRETCH_SHARE = 0.5  # of the sweeps


@compiled
def locations(g: int, j: int, rows: Rows, state: State) -> Floats:
    """What was taken from each of the cluster's cells in column j."""
    members = state.members
    coefficients = state.mixture.coefficients[g]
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
        lower = intervals.lower[j, row]
        upper = intervals.upper[j, row]
        if lower < upper:
            mean = origins[place] + line[place] - offset[place]
            sharpness = math.sqrt(members.precision[g, place] / variance)
            low = (lower - mean) * sharpness
            high = (upper - mean) * sharpness
            value = mean + variates.normal_between(low, high, rng) / sharpness
            values[row // BLOCK, j, row % BLOCK] = value = min(max(value, lower), upper)
            line[place] = value - origins[place]


@compiled
def offset_weights(inverse: Floats, delta: Floats, j: int) -> Floats:
    """Times (1, T, X - mu), how far cell j lies above its mean given the rest."""
    weights = np.empty(RESIDUAL + len(delta))
    weights[ONE] = 0.0
    weights[T] = -dot(inverse[j], delta) / inverse[j, j]
    for other in range(len(delta)):
        weights[RESIDUAL + other] = inverse[j, other] / inverse[j, j]
    return weights


@compiled
def update_intervals(
    g: int,
    intervals: Intervals | None,
    pivots: Floats | None,
    prior: StandardPriors | None,
    rng: Generator,
    state: State,
    rows: Rows,
) -> None:
    """Write one cluster's cells into `rows`. mu must not have moved since they were allocated.

    A column whose pivot is not NaN is sometimes stretched and shifted first.
    """
    if intervals is None:
        return
    count = state.members.size[g]
    omega = state.mixture.omega[g]
    if not (count and len(intervals.columns)):
        return
    inverse = np.empty(omega.shape)
    offset = np.empty(count)
    invert(omega, np.empty(omega.shape), inverse)
    for j in intervals.columns:
        weights = offset_weights(inverse, state.mixture.delta[g], j)
        combine(weights, state.members.vectors[g], count, offset)
        origins = locations(g, j, rows, state)
        if pivots is not None and not math.isnan(pivots[j]) and rng.random() < _STRETCH_SHARE:
            move_column(g, j, pivots[j], origins, offset, inverse, intervals, prior, rng, state)  # type: ignore[arg-type]
        draw_column(g, j, origins, offset, 1.0 / inverse[j, j], intervals, rng, state, rows.values)
