"""The standard errors of any function of the ECM's estimate, from the observed information."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.linalg import null_space

from bayes_smsn.model.posterior import curvature
from bayes_smsn.model.specification import Specification
from bayes_smsn.sampling.draws import flattened, in_data_units, stack
from bayes_smsn.sampling.mode import likelihood_problem
from em_reference.arrays import Floats
from em_reference.coordinates import Coordinates
from em_reference.ecm.result import skew_at_bound, tail_at_bound
from em_reference.kernels.centred import MEAN, pull_back
from em_reference.kernels.mixture import Mixture

Quantities = Callable[[Specification, Mixture], tuple[list[str], Floats]]
"""Labels, and the values (labels, ...) under any leading axes of the draws."""
_STEP = 1e-4  # in coordinates whose standard errors are about one
_SLIGHT = 0.1  # of its error: how far a quantity may move in a unit of an undetermined direction


def parameters(spec: Specification, draws: Mixture) -> tuple[list[str], Floats]:
    return flattened(spec, in_data_units(spec, draws))


def _free_directions(spec: Specification, estimate: Mixture, coordinates: Coordinates) -> Floats:
    """(coordinates, k). A tail at its bound is held there, and so is the length of a skewness."""
    unit = np.eye(coordinates.size)
    held = [np.zeros((0, coordinates.size))]
    if coordinates.is_tail.any():
        held.append(unit[coordinates.is_tail][tail_at_bound(estimate, likelihood_problem(spec))])
    p = spec.structure.n_columns
    skews = coordinates.lines_of(estimate)[:, MEAN + p : MEAN + 2 * p]
    for g in np.flatnonzero(skew_at_bound(estimate)):
        held.append(skews[[g]] @ unit[coordinates.is_skew][g * p : (g + 1) * p])
    lines = np.vstack(held)
    return np.asarray(null_space(lines)) if len(lines) else unit


def standard_errors(
    spec: Specification, estimate: Mixture, quantities: Quantities = parameters
) -> Floats:
    """By the delta method. A quantity gets NaN if it is held, or if it moves in a direction in
    which the likelihood does not fall.
    """
    problem = likelihood_problem(spec)
    coordinates = problem.coordinates(estimate)
    directions = _free_directions(spec, estimate, coordinates)

    def gradient(free: Floats) -> Floats:
        point = directions @ free
        mixture = coordinates.mixture(point)
        slope = problem.slope(mixture)[1]
        by_lines = pull_back(coordinates.lines(point), coordinates.anchor, mixture, slope)
        return directions.T @ coordinates.gradient(by_lines)

    information = curvature(gradient, np.zeros(directions.shape[1]))
    if not np.isfinite(information).all():
        return np.full(len(quantities(spec, estimate)[0]), np.nan)
    sizes, axes = np.linalg.eigh(information)
    nudges = _STEP * (directions @ axes).T
    # Differenced about zero: a large offset in the data would swallow the step in mu.
    scaling = replace(spec.data.scaling, centre=np.zeros(spec.structure.n_columns))
    uncentred = replace(spec, data=replace(spec.data, own_scaling=scaling))
    above = quantities(uncentred, stack([coordinates.mixture(one) for one in nudges]))[1]
    below = quantities(uncentred, stack([coordinates.mixture(-one) for one in nudges]))[1]
    slopes = (above - below) / (2 * _STEP)
    is_curved = sizes > 0
    errors = np.linalg.norm(slopes[:, is_curved] / np.sqrt(sizes[is_curved]), axis=1)
    drifts = np.linalg.norm(slopes[:, ~is_curved], axis=1)
    rounding = 1e-9 * np.abs(above).max(axis=1)
    return np.where((errors > rounding) & (drifts < _SLIGHT * errors), errors, np.nan)
