"""The mixture as a distribution: density, simulation, moments and conditional means."""

import numpy as np
from numpy.typing import ArrayLike

from em_reference.arrays import Floats, Ints, Seed
from em_reference.checks import as_matrix, check_count
from em_reference.families import get_family
from em_reference.kernels.imputation import add_conditional_means
from em_reference.kernels.rows import group_rows
from em_reference.kernels.special import HALF_NORMAL_MEAN
from em_reference.parameters import Parameters, to_factors
from em_reference.passes import weigh_rows
from em_reference.skewness import whitened_skew


def weigh(X: Floats, params: Parameters) -> tuple[Floats, Floats]:
    """Log densities and responsibilities, exact for a row with no observed cell."""
    seen = ~np.isnan(X).all(axis=1)
    log_density, shares = np.zeros(len(X)), np.tile(params.weights, (len(X), 1))
    log_density[seen], shares[seen] = weigh_rows(
        group_rows(X if seen.all() else X[seen]), to_factors(params), get_family(params.family).law
    )
    return log_density, shares


def logpdf(X: ArrayLike, params: Parameters) -> Floats:
    """The (n,) log density of each row's observed cells. `X` is (n, p) with NaN for gaps."""
    return weigh(as_matrix(X, params.n_columns), params)[0]


def responsibilities(X: ArrayLike, params: Parameters) -> Floats:
    """The (n, G) probability of each cluster, given each row's observed cells."""
    return weigh(as_matrix(X, params.n_columns), params)[1]


def impute(X: ArrayLike, params: Parameters) -> Floats:
    """`X` with each gap replaced by its mean given the row's observed cells.

    A row with no observed cell gets the mixture's mean, which is NaN where that does not exist.
    """
    X = as_matrix(X, params.n_columns)
    missing = np.isnan(X)
    partial = missing.any(axis=1) & ~missing.all(axis=1)
    filled = np.where(missing, 0.0, X)
    completed = np.ascontiguousarray(filled[partial])
    law = get_family(params.family).law
    add_conditional_means(group_rows(X[partial]), to_factors(params), law, completed)
    filled[partial] = completed
    filled[missing.all(axis=1)] = params.weights @ moments(params)[0]
    return filled


def moments(params: Parameters) -> tuple[Floats, Floats]:
    """Each cluster's mean (G, p) and covariance (G, p, p); NaN where one does not exist."""
    tail = get_family(params.family).tail
    first = second = np.ones(params.n_clusters)
    if tail is not None:
        first, second = tail.kappa_moment(params.tail, 0.5), tail.kappa_moment(params.tail, 1.0)
        first, second = (np.where(np.isinf(value), np.nan, value) for value in (first, second))
    shift = HALF_NORMAL_MEAN * first[:, None] * params.delta
    covariance = second[:, None, None] * params.sigma - shift[:, :, None] * shift[:, None, :]
    return params.mu + shift, covariance


def simulate(params: Parameters, n: int, seed: Seed = None) -> tuple[Floats, Ints]:
    """Draw `n` complete rows (n, p), and return them with their cluster labels (n,)."""
    n, rng = check_count("n", n, least=0), np.random.default_rng(seed)
    family = get_family(params.family)
    labels = rng.choice(params.n_clusters, size=n, p=params.weights / params.weights.sum())
    kappa = np.ones(n)
    if family.tail is not None and params.tail is not None:
        kappa = family.tail.draw_u(rng, params.tail[labels]) ** family.kappa_power
    lower, skew = whitened_skew(params.sigma, params.skew)
    # Reflecting a normal draw with probability Phi(-lambda'z) makes it skew-normal.
    white = rng.standard_normal((n, params.n_columns))
    kept = rng.standard_normal(n) < (white * skew[labels]).sum(axis=1)
    white *= (np.where(kept, 1.0, -1.0) * np.sqrt(kappa))[:, None]
    for g in range(params.n_clusters):
        white[labels == g] = params.mu[g] + white[labels == g] @ lower[g].T
    return white, labels
