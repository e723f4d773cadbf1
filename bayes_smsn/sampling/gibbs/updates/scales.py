"""The tail parameter with U integrated out, and then U itself."""

import math

import numpy as np
from numpy.random import Generator

from bayes_smsn.model.prior_density import StandardPriors, log_tail_prior
from bayes_smsn.sampling import variates
from bayes_smsn.sampling.gibbs.state import Members, State
from em_reference.arrays import Floats
from em_reference.kernels.jit import compiled, in_place
from em_reference.kernels.linalg import dot, invert
from em_reference.kernels.mixing import POINT_MASS, TRUNCATED, Law, coefficients
from em_reference.kernels.mixture import Mixture
from em_reference.kernels.projection import RESIDUAL, T
from em_reference.kernels.quadrature import LOG_I, N_LINES, integrate_symmetric, normaliser
from em_reference.kernels.rows import BLOCK

_TAIL_MOVE_SHARE = 0.4  # of the sweeps: the move can cost as much as all the rest


@compiled
def log_tail_target(
    distance: Floats,
    cells: Floats,
    omega: Floats,
    law: Law,
    prior: StandardPriors,
    tail: float,
    stretch: float,
) -> float:
    """The log density of log(tail - floor) and log(stretch), where a stretch multiplies
    Omega and Delta Delta' and divides T^2. U and the gaps are integrated out.
    """
    p, shrunk, scale = len(omega), np.empty(BLOCK), np.empty((N_LINES, BLOCK))
    total, dimensions = -len(distance) * normaliser(law, tail)[0], prior.omega_df * p
    for first in range(0, len(distance), BLOCK):
        count = min(BLOCK, len(distance) - first)
        for i in range(count):
            shrunk[i] = distance[first + i] / stretch
            dimensions += cells[first + i]
        integrate_symmetric(shrunk, cells[first:], count, law, tail, scale)
        for i in range(count):
            total += scale[LOG_I, i]
    inverse = np.empty((p, p))
    invert(omega, np.empty((p, p)), inverse)
    for j in range(p):
        total -= 0.5 * dot(inverse[j], prior.omega_scale[j]) / stretch
    total += log_tail_prior(prior, tail) + math.log(tail - prior.tail_floor)
    return total - 0.5 * dimensions * math.log(stretch)


@in_place
def _mean_log_precision(law: Law, tail: float) -> float:
    nudged = Law(
        law.support,
        law.a_slope,
        law.b_slope,
        law.c_slope,
        law.a_offset + 1e-4,
        law.b_offset,
        law.c_offset,
    )
    return (normaliser(nudged, tail)[0] - normaliser(law, tail)[0]) / 1e-4


@in_place
def move_tail(
    g: int, members: Members, law: Law, prior: StandardPriors, rng: Generator, mixture: Mixture
) -> float:
    """A Metropolis step along the ridge where kappa Omega keeps its typical size.

    Updates the mixture, and returns the stretch that `draw_scales` must apply to the rows.
    """
    count, old = members.size[g], mixture.tail[g]
    # Step sizes are drawn, not tuned, from the posterior's narrowest to the prior's width.
    error = 1.0 / math.sqrt(count + 16.0)
    step = 1.5 * (3.0 * error) ** rng.random() * rng.standard_normal()
    new = prior.tail_floor + (old - prior.tail_floor) * math.exp(step)
    drift = _mean_log_precision(law, new) - _mean_log_precision(law, old)
    stretch = math.exp(drift + 0.5 * error * rng.standard_normal())
    distance, cells, omega = members.distance[g, :count], members.cells[g, :count], mixture.omega[g]
    gain = log_tail_target(distance, cells, omega, law, prior, new, stretch)
    gain -= log_tail_target(distance, cells, omega, law, prior, old, 1.0)
    if not gain > -rng.standard_exponential():
        return 1.0
    mixture.tail[g] = new
    for a in range(len(omega)):
        mixture.delta[g, a] *= math.sqrt(stretch)
        for b in range(len(omega)):
            omega[a, b] *= stretch
    return stretch


@compiled
def draw_scales(
    g: int, stretch: float, law: Law, tail: float, rng: Generator, members: Members
) -> None:
    """Draw U given T with the gaps integrated out, and complete the gaps at that scale."""
    count, precision = members.size[g], members.precision[g]
    if law.support != POINT_MASS:
        a, b, c = coefficients(law, tail)
        for i in range(count):
            shape = a + 0.5 * members.cells[g, i]
            rate = b + 0.5 * members.distance[g, i] / stretch
            precision[i] = variates.precision(shape, rate, c, law.support == TRUNCATED, rng)
    spread, t, shrink = np.empty(count), members.vectors[g, T], 1.0 / math.sqrt(stretch)
    for i in range(count):
        spread[i] = math.sqrt(stretch / precision[i])
        t[i] *= shrink
    for j in range(members.noise.shape[1]):
        line, noise = members.vectors[g, RESIDUAL + j], members.noise[g, j]
        for i in range(count):
            line[i] += spread[i] * noise[i]


@compiled
def update_scales(g: int, stretch: float, law: Law, rng: Generator, state: State) -> None:
    members = state.members
    draw_scales(g, stretch, law, state.mixture.tail[g], rng, members)
    for place in range(members.size[g]):
        state.precision[members.row[g, place]] = members.precision[g, place]


@compiled
def update_tail_and_scales(
    g: int, law: Law, prior: StandardPriors, rng: Generator, state: State
) -> None:
    stretch = 1.0
    if not prior.fixed_tail and rng.random() < _TAIL_MOVE_SHARE:
        stretch = move_tail(g, state.members, law, prior, rng, state.mixture)
    update_scales(g, stretch, law, rng, state)
