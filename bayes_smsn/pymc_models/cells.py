"""X | Z, U, T ~ Normal(mean, kappa Omega), as the observed cells and then the gaps given them.

Both are flat vectors, row by row. PyMC's automatic imputation would instead count imputed
cells as observations.
"""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayes_smsn.pymc_models.tensors import times
from em_reference.arrays import Floats
from em_reference.kernels.special import LOG_2PI


def add_cells(X: Floats, mean: Any, kappa: Any, omega: Any, z: Any) -> None:
    """Add `x_observed`, and `x_missing` if there are gaps, to the current model.

    With a row's observed columns first, its cells are mean + L e for independent normal e,
    and L is lower triangular: so the first of the e give the marginal, and the rest the
    conditional.
    """
    missing = np.isnan(X)
    patterns, pattern_of = np.unique(missing, axis=0, return_inverse=True)
    orders = np.argsort(patterns, axis=1, kind="stable")
    order = orders[pattern_of.ravel()]
    is_gap = np.take_along_axis(missing, order, axis=1)
    seen, unseen = np.nonzero(~is_gap), np.nonzero(is_gap)

    # Factored for each cluster and pattern: PyTensor loops over a batch in Python.
    roots = pt.linalg.cholesky(omega[:, orders[:, :, None], orders[:, None, :]])
    whiteners = pt.linalg.solve_triangular(roots, np.eye(X.shape[1]), lower=True, b_ndim=2)
    own, spread = (z, pattern_of.ravel()), pt.sqrt(kappa)[:, None, None]
    law = mean[np.arange(len(X))[:, None], order], roots[own] * spread, whiteners[own] / spread

    def noise_of(law: Any, observed: Any, gaps: Any = None) -> Any:
        centre, _, whitener = law
        residual = pt.zeros(X.shape)[seen].set(observed - centre[seen])
        return times(
            whitener, residual if gaps is None else residual[unseen].set(gaps - centre[unseen])
        )

    def cells_of(law: Any, noise: Any) -> Any:
        return law[0] + times(law[1], noise)

    def log_density(law: Any, noise: Any, cells: Any) -> Any:
        scale = law[2][*cells, cells[1]]
        return (pt.log(scale) - 0.5 * (noise[cells] ** 2 + LOG_2PI)).sum()

    observed = pm.CustomDist(
        "x_observed",
        *law,
        dist=lambda *given: cells_of(given, pm.Normal.dist(shape=X.shape))[seen],
        logp=lambda value, *given: log_density(given, noise_of(given, value), seen),
        support_point=lambda rv, size, centre, *_: centre[seen],
        signature="(n,p),(n,p,p),(n,p,p)->(c)",
        observed=X[~missing],
    )
    if not missing.any():
        return

    def gaps_at(given: Any, noise: Any) -> Any:
        return cells_of(given, noise_of(given[:3], given[3])[unseen].set(noise))[unseen]

    pm.CustomDist(
        "x_missing",
        *law,
        observed,
        dist=lambda *given: gaps_at(given, pm.Normal.dist(shape=len(unseen[0]))),
        logp=lambda value, *given: log_density(given, noise_of(given[:3], given[3], value), unseen),
        support_point=lambda rv, size, *given: gaps_at(given, 0.0),
        signature="(n,p),(n,p,p),(n,p,p),(c)->(m)",
        dims="gap",
    )
