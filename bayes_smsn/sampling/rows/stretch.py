"""Moves of one column's location and scale, with its interval cells integrated out.

Given their latent values, a column that is mostly intervals holds its parameters almost still,
and they in turn hold the latent values. So a move maps the cluster's law of the column by
y -> pivot + a (y - pivot) + b, and the cells are drawn afresh.
"""

import math

import numpy as np
from numpy.random import Generator

from bayes_smsn.blocks.state import Intervals, State
from bayes_smsn.model.prior_density import StandardPriors, mu_pull
from bayes_smsn.sampling.normal_intervals import log_mass
from em_reference.arrays import Floats
from em_reference.kernels.jit import compiled, in_place
from em_reference.kernels.linalg import dot, times
from em_reference.kernels.mixture import SHARED
from em_reference.kernels.projection import RESIDUAL

_LOWER, _UPPER, _MEAN, _SHARPNESS, _SCRATCH = range(5)


@in_place
def _log_likelihood(cells: Floats, stretch: float, shift: float) -> float:
    """Of a column given the rest of each row. Its limits and means are measured from the pivot."""
    lower = cells[_LOWER]
    upper = cells[_UPPER]
    mean = cells[_MEAN]
    sharpness = cells[_SHARPNESS]
    terms = cells[_SCRATCH]
    log_stretch = math.log(stretch)
    total = 0.0
    for i in range(len(terms)):
        centre = stretch * mean[i] + shift
        scale = sharpness[i] / stretch
        low = (lower[i] - centre) * scale
        high = (upper[i] - centre) * scale
        terms[i] = log_mass(low, high) if lower[i] < upper[i] else -0.5 * low * low - log_stretch
    for term in terms:
        total += term
    return total


@in_place
def _log_prior_gain(
    j: int, stretch: float, step: float, mu: Floats, line: Floats, prior: StandardPriors
) -> float:
    """With the map's Jacobian. mu moves by `step`, and `line` is row j of C^-1."""
    own = prior.omega_scale[j, j] * line[j]
    others = dot(prior.omega_scale[j], line) - own
    trace = own * (stretch**-2 - 1.0) + 2.0 * others * (1.0 / stretch - 1.0)
    location = step * (mu_pull(prior, mu, j) - 0.5 * step * prior.mu_precision[j, j])
    return location - 0.5 * trace + (1.0 - prior.omega_df) * math.log(stretch)


@compiled
def move_column(
    g: int,
    j: int,
    pivot: float,
    origins: Floats,
    offset: Floats,
    inverse: Floats,
    intervals: Intervals,
    prior: StandardPriors,
    rng: Generator,
    state: State,
) -> None:
    """A stretch and a shift. Keeps `origins`, `offset` and `inverse` in step with the mixture."""
    members = state.members
    count = len(offset)
    mu = state.mixture.mu[g]
    omega = state.mixture.omega[g]
    line = members.vectors[g, RESIDUAL + j]
    cells = np.empty((_SCRATCH + 1, count))
    for i in range(count):
        # the covariates' part stays
        base = pivot + origins[i] - mu[j]
        row = members.row[g, i]
        cells[_LOWER, i] = intervals.lower[j, row] - base
        cells[_UPPER, i] = intervals.upper[j, row] - base
        cells[_MEAN, i] = origins[i] + line[i] - offset[i] - base
        cells[_SHARPNESS, i] = math.sqrt(members.precision[g, i] * inverse[j, j])
    stretch = 1.0
    shift = 0.0
    gain = 0.0
    base_height = _log_likelihood(cells, 1.0, 0.0)
    prior_line = times(inverse, state.mixture.delta[g])  # by Sherman and Morrison's formula
    weight = prior.skew_share / (1.0 + prior.skew_share * dot(prior_line, state.mixture.delta[g]))
    weight *= prior_line[j]
    for k in range(len(mu)):
        prior_line[k] = inverse[j, k] - weight * prior_line[k]
    for is_shift in (prior.form & SHARED != 0, True):
        size = 1.5 * (count + 1.0) ** (-0.5 * rng.random()) * rng.standard_normal()
        a = stretch if is_shift else math.exp(0.5 * size)
        b = shift + size * stretch / math.sqrt(inverse[j, j]) if is_shift else 0.0
        new = _log_prior_gain(j, a, (a - 1.0) * (mu[j] - pivot) + b, mu, prior_line, prior)
        new += _log_likelihood(cells, a, b) - base_height
        if new - gain > -rng.standard_exponential():
            stretch = a
            shift = b
            gain = new
    step = (stretch - 1.0) * (mu[j] - pivot) + shift
    for i in range(count):
        offset[i] -= (stretch - 1.0) * cells[_MEAN, i] + shift
        origins[i] = origins[i] + step
        line[i] = line[i] - step
    members.origin[g, j] = mu[j] = mu[j] + step
    state.mixture.delta[g, j] *= stretch
    for k in range(len(mu)):
        omega[j, k] = omega[j, k] * stretch
        inverse[j, k] = inverse[j, k] / stretch
        omega[k, j] = omega[k, j] * stretch
        inverse[k, j] = inverse[k, j] / stretch
