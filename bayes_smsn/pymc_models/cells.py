"""X | Z, U, T ~ Normal(mean, kappa Omega): the observed cells, the interval cells given them, and
then the gaps given both.

Each is a flat vector, row by row. PyMC's automatic imputation would instead count imputed
cells as observations.
"""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayes_smsn.model.data import Data
from bayes_smsn.pymc_models.gap_values import GapValues
from bayes_smsn.pymc_models.limits import WithinLimits
from bayes_smsn.tensors.algebra import times
from bayes_smsn.tensors.operations import lower_inverse, lower_root
from em_reference.kernels.special import LOG_2PI

_POINT, _INTERVAL, _GAP = range(3)


def latent_gaps_name(data: Data) -> str:
    return "x_latent" if data.gaps_in_own_units else "x_missing"


def add_cells(data: Data, mean: Any, kappa: Any, omega: Any, z: Any) -> None:
    """Add those of `x_observed`, `x_interval` and `x_missing` that have cells to the model.

    With a row's columns in that order, its cells are mean + L e for independent normal e,
    and L is lower triangular: so the first of the e give the marginal, and the rest the
    conditionals. The density of `x_interval` is zero beyond its limits, and is not rescaled: its
    integral is their probability.
    """
    X, is_interval = data.points, data.observations.is_interval
    stages = np.where(is_interval, _INTERVAL, np.where(np.isnan(X), _GAP, _POINT))
    orders, pattern_of = np.unique(
        np.argsort(stages, axis=1, kind="stable"), axis=0, return_inverse=True
    )
    order = orders[pattern_of.ravel()]

    roots = lower_root(omega[:, orders[:, :, None], orders[:, None, :]])  # by cluster and pattern
    whiteners = lower_inverse(roots)
    own, spread = (z, pattern_of.ravel()), pt.sqrt(kappa)[:, None, None]
    law = mean[np.arange(len(X))[:, None], order], roots[own] * spread, whiteners[own] / spread

    earlier: list[tuple[Any, Any]] = []
    for stage in np.unique(stages):
        cells, options = (
            np.nonzero(np.take_along_axis(stages, order, axis=1) == stage),
            dict[str, Any](),
        )
        if stage == _POINT:
            name, options["observed"] = "x_observed", X[~np.isnan(X)]
        elif stage == _INTERVAL and data.cells:
            lower, upper = (side[is_interval] for side in data.cells)
            spread = data.scaling.spread[np.nonzero(is_interval)[1]]
            name, options["dims"] = "x_interval", "interval"
            options["default_transform"] = WithinLimits(lower, upper, spread)
        else:
            name = latent_gaps_name(data)
            options["dims"] = "latent_gap" if data.gaps_in_own_units else "gap"
        earlier.append((cells, _add_stage(name, cells, X.shape, law, list(earlier), options)))
    if data.gaps_in_own_units and len(data.gap_cells.rows):
        latent = pt.zeros(X.shape)
        for (rows, places), variable in earlier[int((stages == _POINT).any()) :]:
            latent = latent[rows, order[rows, places]].set(variable)
        values = GapValues(data.gap_cells)(latent[np.nonzero(data.gap_cells.is_latent)])
        pm.Deterministic("x_missing", values, dims="gap")


def _add_stage(
    name: str,
    cells: Any,
    shape: tuple[int, ...],
    law: tuple[Any, Any, Any],
    earlier: list[tuple[Any, Any]],
    options: dict[str, Any],
) -> Any:
    """`law` is the mean, L and its inverse. `earlier` holds each stage's cells and variable."""
    limits, known = options.get("default_transform"), [places for places, _ in earlier]

    def noise_of(given: Any, value: Any = None) -> Any:
        residual = pt.zeros(shape)
        for places, values in zip(
            [*known, cells], [*given[3 : 3 + len(known)], value], strict=True
        ):
            if values is not None:
                residual = residual[places].set(values - given[0][places])
        return times(given[2], residual)

    def cells_at(given: Any, noise: Any) -> Any:
        return (given[0] + times(given[1], noise_of(given)[cells].set(noise)))[cells]

    def log_density(value: Any, *given: Any) -> Any:
        scale = given[2][*cells, cells[1]]
        terms = pt.log(scale) - 0.5 * (noise_of(given, value)[cells] ** 2 + LOG_2PI)
        if limits:
            terms = pt.switch((value >= limits.lower) & (value <= limits.upper), terms, -np.inf)
        if "observed" not in options:
            return terms.sum()
        rows, row_of = np.unique(cells[0], return_inverse=True)  # for pm.compute_log_likelihood
        return pt.zeros(len(rows))[row_of].inc(terms)

    def start(rv: Any, size: Any, *given: Any) -> Any:
        return limits.backward(pt.zeros(len(cells[0]))) if limits else cells_at(given, 0.0)

    inputs = ["(n,p)", "(n,p,p)", "(n,p,p)", *(f"(c{k})" for k in range(len(known)))]
    return pm.CustomDist(
        name,
        *law,
        *(variable for _, variable in earlier),
        dist=lambda *given: cells_at(given, pm.Normal.dist(shape=len(cells[0]))),
        logp=log_density,
        support_point=start,
        signature=f"{','.join(inputs)}->(m)",
        **options,
    )
