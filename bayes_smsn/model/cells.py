"""X | Z, U, T ~ Normal(mean, kappa Omega), as the observed cells and then the gaps given them.

Both are flat vectors, row by row. PyMC's automatic imputation would instead count imputed
cells as observations.
"""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayes_smsn.model.tensors import times, whiten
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

    roots = pt.linalg.cholesky(omega[:, orders[:, :, None], orders[:, None, :]])
    root = pt.sqrt(kappa)[:, None, None] * roots[z, pattern_of.ravel()]
    centre = mean[np.arange(len(X))[:, None], order]

    def noise_of(centre: Any, root: Any, observed: Any, gaps: Any = None) -> Any:
        residual = pt.zeros(X.shape)[seen].set(observed - centre[seen])
        return whiten(
            root, residual if gaps is None else residual[unseen].set(gaps - centre[unseen])
        )

    def log_density(noise: Any, root: Any, cells: Any) -> Any:
        scale = pt.diagonal(root, axis1=-2, axis2=-1)
        return (-0.5 * (noise[cells] ** 2 + LOG_2PI) - pt.log(scale[cells])).sum()

    def draw_observed(centre: Any, root: Any, size: Any) -> Any:
        return (centre + times(root, pm.Normal.dist(shape=X.shape)))[seen]

    observed = pm.CustomDist(
        "x_observed",
        centre,
        root,
        dist=draw_observed,
        logp=lambda value, centre, root: log_density(noise_of(centre, root, value), root, seen),
        support_point=lambda rv, size, centre, root: centre[seen],
        signature="(n,p),(n,p,p)->(c)",
        observed=X[~missing],
    )
    if not missing.any():
        return

    def gaps_at(centre: Any, root: Any, observed: Any, *, noise: Any) -> Any:
        return (centre + times(root, noise_of(centre, root, observed)[unseen].set(noise)))[unseen]

    pm.CustomDist(
        "x_missing",
        centre,
        root,
        observed,
        dist=lambda *given: gaps_at(*given[:3], noise=pm.Normal.dist(shape=len(unseen[0]))),
        logp=lambda value, centre, root, observed: log_density(
            noise_of(centre, root, observed, value), root, unseen
        ),
        support_point=lambda rv, size, *given: gaps_at(*given, noise=0.0),
        signature="(n,p),(n,p,p),(c)->(m)",
        dims="gap",
    )
