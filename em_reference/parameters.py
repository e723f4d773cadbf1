"""The parameters of a mixture, checked once."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from em_reference.arrays import Floats
from em_reference.checks import as_covariates
from em_reference.display import card
from em_reference.errors import InputError
from em_reference.families import get_family
from em_reference.kernels.mixture import Factors, Mixture, factorise
from em_reference.kernels.quadrature import normaliser
from em_reference.skewness import delta_to_skew, skew_to_delta, whitened_skew


def _checked(name: str, value: ArrayLike, shape: tuple[int, ...] | None = None) -> Floats:
    try:
        array = np.array(value, dtype=np.float64, order="C")
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be an array of numbers.") from error
    if shape is not None and array.shape != shape:
        raise InputError(f"{name} must have shape {shape}, not {array.shape}.")
    if not np.isfinite(array).all():
        raise InputError(f"{name} must be finite.")
    array.flags.writeable = False
    return array


def _checked_skew(family: str, skew: ArrayLike | None, shape: tuple[int, int]) -> Floats:
    is_skewed = get_family(family).is_skewed
    if skew is None and is_skewed:
        raise InputError(f"{family} needs a skew.")
    array = _checked("skew", np.zeros(shape) if skew is None else skew, shape)
    if array.any() and not is_skewed:
        raise InputError(f"The {family} family has no skewness: use skew-{family}.")
    return array


def check_positive_definite(name: str, matrices: Floats) -> None:
    spread = np.sqrt(np.abs(np.diagonal(matrices, axis1=-2, axis2=-1)))
    allowance = 1e-8 * spread[..., :, None] * spread[..., None, :]
    if (np.abs(matrices - matrices.mT) > allowance).any():
        raise InputError(f"{name} must be symmetric.")
    try:
        np.linalg.cholesky(matrices)
    except np.linalg.LinAlgError:
        raise InputError(f"{name} must be positive definite.") from None


@dataclass(frozen=True, init=False, eq=False)
class Parameters:
    """A mixture of G components in p columns, in the paper's parameters.

    Parameters
    ----------
    family : one of `em_reference.FAMILIES`, or "normal" or "t".
    weights : (G,) positive, summing to one.
    mu : (G, p) locations.
    sigma : (G, p, p) scale matrices.
    skew : (G, p) lambda; None or zeros for the normal and the t.
    tail : (G,) nu, alpha or eta; None for the normal and the skew-normal.
    coefficients : (q, p) of covariates that shift every location, or (G, q, p) for each
        cluster's own. `mu` is then the intercept.
    """

    family: str
    weights: Floats
    mu: Floats
    sigma: Floats
    skew: Floats
    tail: Floats | None
    coefficients: Floats | None = None

    def __init__(
        self,
        family: str,
        weights: ArrayLike,
        mu: ArrayLike,
        sigma: ArrayLike,
        skew: ArrayLike | None,
        tail: ArrayLike | None = None,
        coefficients: ArrayLike | None = None,
    ) -> None:
        has_tail = get_family(family).tail is not None
        if has_tail == (tail is None):
            raise InputError(f"{family} {'needs a' if has_tail else 'has no'} tail parameter.")
        mu = _checked("mu", mu)
        if mu.ndim != 2 or 0 in mu.shape:
            raise InputError(f"mu must have shape (clusters, columns), not {mu.shape}.")
        n_clusters, p = mu.shape
        weights = _checked("weights", weights, (n_clusters,))
        if (weights <= 0).any() or abs(weights.sum() - 1) > 1e-6:
            raise InputError("weights must be positive and sum to 1.")
        sigma = _checked("sigma", sigma, (n_clusters, p, p))
        check_positive_definite("sigma", sigma)
        if tail is not None:
            tail = _checked("tail", tail, (n_clusters,))
            if (tail <= 0).any():
                raise InputError("tail must be positive.")
        skew = _checked_skew(family, skew, (n_clusters, p))
        vars(self).update(family=family, weights=weights, mu=mu, sigma=sigma, skew=skew, tail=tail)
        if coefficients is not None:
            coefficients = _checked("coefficients", coefficients)
            shape = coefficients.shape
            if len(shape) < 2 or shape[-1] != p or shape[:-2] not in ((), (n_clusters,)):
                raise InputError(f"coefficients must be (q, {p}) or ({n_clusters}, q, {p}).")
            vars(self).update(coefficients=coefficients)

    @classmethod
    def from_hierarchy(
        cls,
        family: str,
        weights: ArrayLike,
        mu: ArrayLike,
        delta: ArrayLike,
        omega: ArrayLike,
        tail: ArrayLike | None = None,
        coefficients: ArrayLike | None = None,
    ) -> Self:
        """Build from Delta (G, p) and Omega (G, p, p) in place of Sigma and lambda.

        Examples
        --------
        >>> params = em.Parameters.from_hierarchy("skew-normal", [1], [[0]], [[1]], [[[1]]])
        >>> params.sigma.round(6).tolist()
        [[[2.0]]]
        """
        delta = _checked("delta", delta)
        omega = _checked("omega", omega, delta.shape + delta.shape[-1:])
        check_positive_definite("omega", omega)
        sigma = omega + delta[..., :, None] * delta[..., None, :]
        return cls(family, weights, mu, sigma, delta_to_skew(sigma, delta), tail, coefficients)

    def _repr_html_(self) -> str:
        return self._card(f"{self.n_clusters} {self.family} cluster(s)")

    def _card(self, title: str, sentences: Iterable[str] = ()) -> str:
        lines = {"weight": self.weights}
        if self.tail is not None:
            lines["tail"] = self.tail
        for j in range(self.n_columns):
            lines[f"mu[{j}]"] = self.mu[:, j]
            lines[f"sigma[{j}, {j}]"] = self.sigma[:, j, j]
            if get_family(self.family).is_skewed:
                lines[f"skew[{j}]"] = self.skew[:, j]
        return card(title, lines, [f"cluster {g}" for g in range(self.n_clusters)], sentences)

    @property
    def n_clusters(self) -> int:
        """The length of `weights`."""
        return len(self.weights)

    @property
    def n_columns(self) -> int:
        """The length of a row."""
        return self.mu.shape[1]

    @property
    def delta(self) -> Floats:
        """(G, p) the direction in which T moves a row."""
        return skew_to_delta(self.sigma, self.skew)

    @property
    def omega(self) -> Floats:
        """(G, p, p) Sigma - Delta Delta'."""
        delta = self.delta
        return self.sigma - delta[:, :, None] * delta[:, None, :]


def check_model(params: Parameters, family: str, n_clusters: int, n_columns: int) -> None:
    given = (params.family, params.n_clusters, params.n_columns)
    wanted = (family, n_clusters, n_columns)
    if given != wanted:
        raise InputError(f"The start has (family, clusters, columns) {given}, not {wanted}.")


def _kernel_tail(params: Parameters) -> Floats:
    return np.ones(params.n_clusters) if params.tail is None else params.tail.copy()


def has_cluster_effects(params: Parameters) -> bool:
    return params.coefficients is not None and params.coefficients.ndim == 3


def kernel_coefficients(params: Parameters) -> Floats:
    given = np.zeros((0, params.n_columns)) if params.coefficients is None else params.coefficients
    return np.broadcast_to(given, (params.n_clusters, *given.shape[-2:])).copy()


def covariates_for(params: Parameters, covariates: ArrayLike | None, n: int) -> Floats:
    """(n, q), checked against the parameters."""
    q = kernel_coefficients(params).shape[1]
    if (covariates is None) == bool(q):
        raise InputError(f"These parameters are for {q or 'no'} covariate(s).")
    return as_covariates(covariates, n, q)


def to_mixture(params: Parameters) -> Mixture:
    return Mixture(
        params.weights.copy(),
        params.mu.copy(),
        params.delta,
        params.omega,
        _kernel_tail(params),
        kernel_coefficients(params),
    )


def from_mixture(family: str, mixture: Mixture, cluster_effects: bool = False) -> Parameters:
    coefficients = mixture.coefficients if cluster_effects else mixture.coefficients[0]
    tail = None if get_family(family).tail is None else mixture.tail
    return Parameters.from_hierarchy(
        family,
        mixture.weights,
        mixture.mu,
        mixture.delta,
        mixture.omega,
        tail,
        coefficients if coefficients.size else None,
    )


def to_factors(params: Parameters) -> Factors:
    """Factor straight from lambda, which stays exact however large it is."""
    lower, white = whitened_skew(params.sigma, params.skew)
    alpha = np.linalg.solve(lower.mT, white[..., None])[..., 0].copy()
    law = get_family(params.family).law
    tail = _kernel_tail(params)
    log_normaliser = np.array([normaliser(law, value)[0] for value in tail])
    weights = params.weights / params.weights.sum()
    return factorise(
        weights,
        params.mu.copy(),
        params.sigma.copy(),
        alpha,
        log_normaliser,
        tail,
        kernel_coefficients(params),
    )
