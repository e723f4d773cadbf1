"""The mixture as a distribution: density, simulation, moments and conditional means."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from em_reference.arrays import Bools, Floats, Ints, Seed
from em_reference.checks import as_matrix, check_count
from em_reference.families import get_family
from em_reference.kernels.imputation import add_conditional_means
from em_reference.kernels.row_weights import prior_memberships
from em_reference.kernels.rows import Rows, group_rows
from em_reference.kernels.special import HALF_NORMAL_MEAN
from em_reference.known import as_known, is_informative
from em_reference.parameters import Parameters, covariates_for, kernel_coefficients, to_factors
from em_reference.passes import weigh_rows
from em_reference.skewness import whitened_skew


class _Given(NamedTuple):
    X: Floats
    design: Floats
    known: Ints

    def rows(self, chosen: Bools) -> Rows:
        X = self.X if chosen.all() else self.X[chosen]
        return group_rows(X, self.design[chosen], self.known[chosen])


def _checked(
    X: ArrayLike, params: Parameters, covariates: ArrayLike | None, known: ArrayLike | None
) -> _Given:
    X = as_matrix(X, params.n_columns)
    design = covariates_for(params, covariates, len(X))
    return _Given(X, design, as_known(known, len(X), params.n_clusters))


def _weigh(given: _Given, params: Parameters) -> tuple[Floats, Floats]:
    """Log densities and responsibilities, exact for a row that tells nothing."""
    seen = is_informative(given.X, given.known)
    log_density = np.zeros(len(seen))
    shares = prior_memberships(params.weights, given.known)
    law = get_family(params.family).law
    log_density[seen], shares[seen] = weigh_rows(given.rows(seen), to_factors(params), law)
    return log_density, shares


def logpdf(
    X: ArrayLike,
    params: Parameters,
    *,
    covariates: ArrayLike | None = None,
    known: ArrayLike | None = None,
) -> Floats:
    """The (n,) log density of each row's observed cells. `X` is (n, p) with NaN for gaps.
    Parameters with coefficients need `covariates` (n, q), here and in the other functions.
    `known` is as in `fit`: the density of such a row is that of its cells and its class.

    Returns
    -------
    An array (n,).

    Examples
    --------
    >>> params = em.Parameters("skew-normal", [1], [[0, 0]], [[[1, 0.5], [0.5, 1]]], [[0, 0]])
    >>> em.logpdf([[0, np.nan]], params).round(3).tolist()  # a standard normal at zero
    [-0.919]
    """
    return _weigh(_checked(X, params, covariates, known), params)[0]


def responsibilities(
    X: ArrayLike,
    params: Parameters,
    *,
    covariates: ArrayLike | None = None,
    known: ArrayLike | None = None,
) -> Floats:
    """The (n, G) probability of each cluster, given each row's observed cells.

    Returns
    -------
    An array (n, G), whose lines sum to one.

    Examples
    --------
    >>> params = em.Parameters("skew-normal", [1], [[0, 0]], [[[1, 0.5], [0.5, 1]]], [[0, 0]])
    >>> em.responsibilities([[0, np.nan]], params).tolist()
    [[1.0]]
    """
    return _weigh(_checked(X, params, covariates, known), params)[1]


def impute(
    X: ArrayLike,
    params: Parameters,
    *,
    covariates: ArrayLike | None = None,
    known: ArrayLike | None = None,
) -> Floats:
    """`X` with each gap replaced by its mean given the row's observed cells.

    A row with no observed cell gets the mixture's mean, which is NaN where that does not exist.

    Returns
    -------
    An array (n, p).

    Examples
    --------
    >>> params = em.Parameters("skew-normal", [1], [[0, 0]], [[[1, 0.5], [0.5, 1]]], [[0, 0]])
    >>> em.impute([[2, np.nan]], params).round(6).tolist()
    [[2.0, 1.0]]
    """
    given = _checked(X, params, covariates, known)
    factors = to_factors(params)
    missing = np.isnan(given.X)
    empty = missing.all(axis=1)
    partial = np.asarray(missing.any(axis=1) & ~empty)
    filled = np.where(missing, 0.0, given.X)
    completed = np.ascontiguousarray(filled[partial])
    law = get_family(params.family).law
    add_conditional_means(given.rows(partial), factors, law, completed)
    filled[partial] = completed
    means = moments(params)[0] + np.tensordot(given.design[empty], factors.coefficients, (1, 1))
    shares = prior_memberships(params.weights, given.known[empty])[..., None]
    filled[empty] = np.where(shares > 0, shares * means, 0.0).sum(axis=1)
    return filled


def moments(params: Parameters) -> tuple[Floats, Floats]:
    """Each cluster's mean (G, p) and covariance (G, p, p); NaN where one does not exist.
    The mean is at covariates of zero.

    Returns
    -------
    The means and the covariances.

    Examples
    --------
    >>> params = em.Parameters("skew-normal", [1], [[0, 0]], [[[1, 0.5], [0.5, 1]]], [[0, 0]])
    >>> em.moments(params)[1].round(6).tolist()
    [[[1.0, 0.5], [0.5, 1.0]]]
    """
    tail = get_family(params.family).tail
    first = second = np.ones(params.n_clusters)
    if tail is not None:
        first = tail.kappa_moment(params.tail, 0.5)
        second = tail.kappa_moment(params.tail, 1.0)
        first, second = (np.where(np.isinf(value), np.nan, value) for value in (first, second))
    shift = HALF_NORMAL_MEAN * first[:, None] * params.delta
    covariance = second[:, None, None] * params.sigma - shift[:, :, None] * shift[:, None, :]
    return params.mu + shift, covariance


def simulate(
    params: Parameters, n: int, seed: Seed = None, *, covariates: ArrayLike | None = None
) -> tuple[Floats, Ints]:
    """Draw `n` complete rows (n, p), and return them with their cluster labels (n,).

    Returns
    -------
    The rows and the labels.

    Examples
    --------
    >>> params = em.Parameters("skew-normal", [1], [[0, 0]], [[[1, 0.5], [0.5, 1]]], [[0, 0]])
    >>> [part.shape for part in em.simulate(params, 5, seed=0)]
    [(5, 2), (5,)]
    """
    n = check_count("n", n, least=0)
    rng = np.random.default_rng(seed)
    family = get_family(params.family)
    design = covariates_for(params, covariates, n)
    labels = rng.choice(params.n_clusters, size=n, p=params.weights / params.weights.sum())
    kappa = np.ones(n)
    if family.tail is not None and params.tail is not None:
        kappa = family.tail.draw_u(rng, params.tail[labels]) ** family.kappa_power
    lower, skew = whitened_skew(params.sigma, params.skew)
    # Reflecting a normal draw with probability Phi(-lambda'z) makes it skew-normal.
    white = rng.standard_normal((n, params.n_columns))
    kept = rng.standard_normal(n) < (white * skew[labels]).sum(axis=1)
    white *= (np.where(kept, 1.0, -1.0) * np.sqrt(kappa))[:, None]
    for g, coefficients in enumerate(kernel_coefficients(params)):
        own = labels == g
        white[own] = params.mu[g] + white[own] @ lower[g].T + design[own] @ coefficients
    return white, labels
