"""The law of a row's gaps given its observed cells, its cluster and its scale."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import log_ndtr, ndtri_exp

from em_reference.arrays import Floats, Seed
from em_reference.checks import as_matrix, check_count
from em_reference.errors import InputError
from em_reference.kernels.special import LOG_2PI, mills
from em_reference.parameters import Parameters, covariates_for, to_factors
from em_reference.skewness import roots, skew_to_delta, solve_lower, whitened_skew


@dataclass(frozen=True)
class ExtendedSkewNormal:
    """The paper's SN(mu, Sigma, lambda, lambda_0), with density

    phi(x; mu, Sigma) Phi(lambda_0 + lambda' Sigma^(-1/2) (x - mu)) / Phi(delta_0).

    Examples
    --------
    >>> params = em.Parameters("skew-normal", [1], [[0, 0]], [np.eye(2)], [[0, 3]])
    >>> law = em.conditional([0.5, np.nan], params, cluster=0)
    """

    mu: Floats
    sigma: Floats
    skew: Floats
    threshold: float

    @property
    def _delta_0(self) -> float:
        return float(self.threshold / np.sqrt(1 + self.skew @ self.skew))

    def logpdf(self, x: ArrayLike) -> Floats:
        """The log density at each row of `x`.

        Examples
        --------
        >>> law.logpdf([[0.0]]).round(2).tolist()
        [-0.92]
        """
        lower, skew = whitened_skew(self.sigma, self.skew)
        white = solve_lower(lower, as_matrix(x, len(self.mu)) - self.mu)
        normal = -0.5 * (white**2 + LOG_2PI).sum(axis=1) - np.log(np.diag(lower)).sum()
        return normal + log_ndtr(self.threshold + white @ skew) - log_ndtr(self._delta_0)

    def mean(self) -> Floats:
        """The vector of means.

        Examples
        --------
        >>> law.mean().round(2).tolist()
        [0.76]
        """
        return self.mu + mills(self._delta_0) * skew_to_delta(self.sigma, self.skew)

    def covariance(self) -> Floats:
        """The covariance matrix.

        Examples
        --------
        >>> law.covariance().round(2).tolist()
        [[0.43]]
        """
        delta = skew_to_delta(self.sigma, self.skew)
        ratio = mills(self._delta_0)
        return self.sigma - ratio * (self._delta_0 + ratio) * np.outer(delta, delta)

    def simulate(self, n: int, seed: Seed = None) -> Floats:
        """Draw (n, columns) values.

        Examples
        --------
        >>> law.simulate(5, seed=0).shape
        (5, 1)
        """
        n = check_count("n", n, least=0)
        rng = np.random.default_rng(seed)
        delta = skew_to_delta(self.sigma, self.skew)
        above = -ndtri_exp(log_ndtr(self._delta_0) - rng.standard_exponential(n))
        root = np.linalg.cholesky(self.sigma - np.outer(delta, delta))
        return self.mu + np.outer(above, delta) + rng.standard_normal((n, len(delta))) @ root.T


def conditional(
    row: ArrayLike, params: Parameters, cluster: int, kappa: float = 1.0
) -> ExtendedSkewNormal:
    """The law of the NaN cells of `row`, given the others, the cluster and the scale kappa.

    Returns
    -------
    An `ExtendedSkewNormal`.

    Examples
    --------
    >>> params = em.Parameters("skew-normal", [1], [[0, 0]], [[[1, 0.5], [0.5, 1]]], [[0, 0]])
    >>> em.conditional([2, np.nan], params, 0, 1.0).sigma.round(6).tolist()
    [[0.75]]
    """
    (values,) = as_matrix(np.reshape(row, (1, -1)), params.n_columns)
    covariates_for(params, None, 1)
    gaps = np.isnan(values)
    if not gaps.any():
        raise InputError("The row has no gap.")
    if check_count("cluster", cluster, least=0) >= params.n_clusters or not kappa > 0:
        raise InputError(f"cluster must be below {params.n_clusters}, and kappa positive.")
    factors = to_factors(params)
    precision = factors.precision[cluster]
    alpha = factors.alpha[cluster]
    sigma_c = np.linalg.inv(precision[np.ix_(gaps, gaps)])
    residual = np.where(gaps, 0.0, values - params.mu[cluster])
    residual[gaps] = -sigma_c @ precision[gaps] @ residual
    lower, polar = roots(sigma_c)
    return ExtendedSkewNormal(
        mu=params.mu[cluster, gaps] + residual[gaps],
        sigma=kappa * sigma_c,
        skew=polar @ lower.T @ alpha[gaps],
        threshold=float(alpha @ residual / np.sqrt(kappa)),
    )
