"""X | Z, U, T ~ Normal(mean, kappa Omega): the observed cells, the interval cells given them, and
then the gaps given both.

Each is a flat vector, row by row. PyMC's automatic imputation would instead count imputed
cells as observations.
"""

from typing import Any, NamedTuple

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayes_smsn.tensors.algebra import times
from bayes_smsn.tensors.limits import WithinLimits
from bayes_smsn.tensors.operations import lower_inverse, lower_root
from em_reference.arrays import Floats
from em_reference.kernels.special import LOG_2PI

_POINT, _INTERVAL, _GAP = range(3)


class CellNames(NamedTuple):
    """Of the three variables, and of the last two's axes."""

    observed: str
    interval: str
    gap: str
    interval_dim: str | None = None
    gap_dim: str | None = None


class CellLaw(NamedTuple):
    mean: Any  # (n, p)
    kappa: Any  # (n,)
    omega: Any  # (G, p, p)
    z: Any  # (n,)


def add_cells(names: CellNames, lower: Floats, upper: Floats, spread: Floats, law: CellLaw) -> Any:
    """Add those of the variables that have cells to the model, and return the whole table.

    With a row's columns in that order, its cells are mean + L e for independent normal e,
    and L is lower triangular: so the first of the e give the marginal, and the rest the
    conditionals. The density of the interval cells is zero beyond their limits, and is not
    rescaled: its integral is their probability.
    """
    stages = np.where(
        np.isinf(lower) & np.isinf(upper), _GAP, np.where(lower < upper, _INTERVAL, _POINT)
    )
    orders, pattern_of = np.unique(
        np.argsort(stages, axis=1, kind="stable"), axis=0, return_inverse=True
    )
    order = orders[pattern_of.ravel()]
    roots = lower_root(
        law.omega[:, orders[:, :, None], orders[:, None, :]]
    )  # by cluster and pattern
    whiteners = lower_inverse(roots)
    own = (law.z, pattern_of.ravel())
    scale = pt.sqrt(law.kappa)[:, None, None]
    ordered = (
        law.mean[np.arange(len(lower))[:, None], order],
        roots[own] * scale,
        whiteners[own] / scale,
    )

    earlier: list[tuple[Any, Any]] = []
    table = pt.as_tensor(np.where(stages == _POINT, lower, 0.0))
    for stage in np.unique(stages):
        cells = np.nonzero(np.take_along_axis(stages, order, axis=1) == stage)
        is_own = stages == stage
        options: dict[str, Any] = {
            "dims": names.interval_dim if stage == _INTERVAL else names.gap_dim
        }
        if stage == _POINT:
            options = {"observed": lower[is_own]}
        elif stage == _INTERVAL:
            options["default_transform"] = WithinLimits(
                lower[is_own], upper[is_own], spread[np.nonzero(is_own)[1]]
            )
        variable = _add_stage(names[:3][stage], cells, lower.shape, ordered, list(earlier), options)
        table = table if stage == _POINT else table[np.nonzero(is_own)].set(variable)
        earlier.append((cells, variable))
    return table


def _add_stage(
    name: str,
    cells: Any,
    shape: tuple[int, ...],
    law: tuple[Any, Any, Any],
    earlier: list[tuple[Any, Any]],
    options: dict[str, Any],
) -> Any:
    """`law` is the mean, L and its inverse. `earlier` holds each stage's cells and variable."""
    limits = options.get("default_transform")
    known = [places for places, _ in earlier]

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
