"""A quasi-Newton climb, for the long ridges along which the ECM crawls."""

import math
from collections.abc import Callable

import numpy as np
from scipy.optimize import Bounds, OptimizeResult, minimize

from em_reference.arrays import Floats
from em_reference.coordinates import Coordinates
from em_reference.kernels.centred import decode, pull_back
from em_reference.kernels.mixture import Mixture

Objective = Callable[[Mixture], tuple[float, Mixture]]
"""A value, and its gradient shaped like the mixture."""


def climb(
    objective: Objective,
    coordinates: Coordinates,
    tail_bounds: tuple[float, float],
    max_evaluations: int,
    flat_enough: float,
    should_stop: Callable[[Mixture], bool],
) -> tuple[Mixture, int]:
    """Run L-BFGS from the coordinates' origin until no slope exceeds `flat_enough`.

    Returns the mixture reached and the evaluations spent.
    """
    start = np.zeros(coordinates.size)
    origin = coordinates.mixture(start)
    baseline = objective(origin)[0]

    def loss(vector: Floats) -> tuple[float, Floats]:
        lines = coordinates.lines(vector)
        mixture = decode(lines, coordinates.anchor)
        value, gradient = objective(mixture)
        slope = coordinates.gradient(pull_back(lines, coordinates.anchor, mixture, gradient))
        if not math.isfinite(value + slope.sum()):
            return 1e6, start  # finite, so that the line search steps back
        return baseline - value, -slope

    def watch(intermediate_result: OptimizeResult) -> None:
        if should_stop(coordinates.mixture(intermediate_result.x)):
            raise StopIteration

    limits = [np.full(coordinates.size, -np.inf), np.full(coordinates.size, np.inf)]
    if coordinates.is_tail.any():
        for limit, tail in zip(limits, tail_bounds, strict=True):
            bound = coordinates.vector(origin._replace(tail=np.full_like(origin.tail, tail)))
            limit[coordinates.is_tail] = bound[coordinates.is_tail]
    options = {"maxfun": max_evaluations, "maxcor": 25, "ftol": 1e-15, "gtol": flat_enough}
    result = minimize(
        loss,
        start,
        jac=True,
        method="L-BFGS-B",
        bounds=Bounds(*limits),
        callback=watch,
        options=options,
    )
    return coordinates.mixture(result.x), result.nfev + 1
