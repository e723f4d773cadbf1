"""Covariates in the ECM: their CM-step, and their starts."""

from collections.abc import Callable, Iterator

import numpy as np

from em_reference.arrays import Floats
from em_reference.kernels.estep import Moments
from em_reference.kernels.mixture import Mixture
from em_reference.kernels.projection import RESIDUAL, T

_DAMPING = 1e-9  # a cluster may lack a level, whose coefficient then stays where it is


def maximise_coefficients(
    mixture: Mixture, moments: Moments, cluster_effects: bool
) -> tuple[Mixture, Moments]:
    """The B that maximises Q given the rest, and the moments of the residuals that it leaves.

    With S_g = sum E[Z w w' / kappa] and C_g = sum E[Z w e' / kappa], the step D solves
    S_g D = C_g for a cluster's own effects, and sum (S_g D - C_g) Omega_g^-1 = 0 for common ones.
    """
    n_clusters, q, p = mixture.coefficients.shape
    products = moments.products
    cells = slice(RESIDUAL, RESIDUAL + p)
    covariates = slice(RESIDUAL + p, None)
    gram = products[:, covariates, covariates] + _DAMPING * np.eye(q)
    cross = (
        products[:, covariates, cells] - products[:, covariates, T, None] * mixture.delta[:, None]
    )
    if cluster_effects or n_clusters == 1:
        step = np.linalg.solve(gram, cross)
    else:
        inverse = np.linalg.inv(mixture.omega)
        system = np.einsum("gkl,gab->kalb", gram, inverse).reshape(q * p, q * p)
        step = np.linalg.solve(system, (cross @ inverse).sum(axis=0).ravel()).reshape(q, p)
    change = np.tile(np.eye(products.shape[1]), (n_clusters, 1, 1))
    change[:, cells, covariates] = -step.mT
    return (
        mixture._replace(coefficients=mixture.coefficients + step),
        moments._replace(products=change @ products @ change.mT),
    )


def least_squares(X: Floats, design: Floats) -> Floats:
    """(q, p) from each column's observed cells, for a design with unit variances."""
    slopes = np.zeros((design.shape[1], X.shape[1]))
    for j, column in enumerate(X.T if design.size else ()):
        seen = ~np.isnan(column)
        own = design[seen] - design[seen].mean(axis=0)
        slopes[:, j] = np.linalg.solve(
            own.T @ own + 1e-6 * np.eye(len(slopes)), own.T @ column[seen]
        )
    return slopes


def regression_starts(
    X: Floats,
    design: Floats,
    cluster_effects: bool,
    starts_for: Callable[[Floats], Iterator[Mixture]],
    rng: np.random.Generator,
) -> Iterator[Mixture]:
    """The starts for the residuals of least squares. Every other one parts the clusters' slopes."""
    slopes = least_squares(X, design)
    for index, mixture in enumerate(starts_for(X - design @ slopes)):
        coefficients = np.repeat(slopes[None], len(mixture.mu), axis=0)
        if cluster_effects and index % 2:
            noise = rng.standard_normal(coefficients.shape) / np.sqrt(len(slopes))
            coefficients += noise @ np.linalg.cholesky(mixture.omega).mT
        yield mixture._replace(coefficients=coefficients)
