"""A mixture as the PyMC model's free variables, and back. Nothing here imports PyMC."""

from typing import Any

import numpy as np
from scipy.special import softmax

from bayes_smsn.model.dimensions import distinct_effects
from bayes_smsn.model.prior_density import StandardPriors
from bayes_smsn.model.specification import Specification
from em_reference.arrays import Floats
from em_reference.kernels.mixture import DIAGONAL, SHARED, Mixture

Values = dict[str, Any]


def _factor_values(name: str, bartlett: Floats, with_below: bool = True) -> Values:
    values, p = {f"{name}_diagonal": bartlett.diagonal(axis1=-2, axis2=-1) ** 2}, bartlett.shape[-1]
    if p > 1 and with_below:
        values[f"{name}_below"] = bartlett[..., *np.tril_indices(p, -1)]
    return values


def _factor(name: str, values: Values) -> Floats:
    bartlett = np.sqrt(diagonal := values[f"{name}_diagonal"])[..., None] * np.eye(
        diagonal.shape[-1]
    )
    bartlett[..., *np.tril_indices(diagonal.shape[-1], -1)] = values.get(f"{name}_below", 0.0)
    return np.asarray(bartlett)


def _draw_factor(df: Floats, p: int, rng: np.random.Generator) -> Floats:
    """A lower B whose B'B is a standard Wishart."""
    diagonal = np.sqrt(rng.chisquare(df[..., None] - p + 1 + np.arange(p)))
    return np.tril(rng.standard_normal((*df.shape, p, p)), -1) + diagonal[..., None] * np.eye(p)


def _draw_common(
    prior: StandardPriors, whitener: Floats, rng: np.random.Generator
) -> tuple[Values, Floats]:
    """The variables that pooled clusters have in common, given the inverse roots of their C.
    Also the root of the inverse Wishart's scale that they make.
    """
    n_clusters, p = whitener.shape[-3:-1]
    ridge_root = np.linalg.cholesky(prior.omega_scale)  # all below is whitened by it
    own = whitener @ ridge_root
    summed = np.linalg.cholesky((own.mT @ own).sum(axis=-3))
    log_shares = np.log(
        own.diagonal(axis1=-2, axis2=-1) / summed.diagonal(axis1=-2, axis2=-1)[..., None, :]
    )
    degrees = prior.pooling.degrees
    chances = softmax(
        prior.pooling.log_weights + degrees * log_shares.sum(axis=(-2, -1))[..., None], axis=-1
    )
    passed = chances.cumsum(axis=-1)[..., :-1] < rng.random((*chances.shape[:-1], 1))
    df = np.asarray(degrees[passed.sum(axis=-1)])
    psi_root = _draw_factor(n_clusters * df - prior.omega_df, p, rng) @ np.linalg.inv(summed)
    scale_root = np.linalg.cholesky(np.eye(p) + psi_root.mT @ psi_root)
    first = _draw_factor(n_clusters * df, p, rng) @ np.linalg.inv(scale_root)
    inverse = np.linalg.inv(psi_root @ first.mT)
    second = np.linalg.inv(np.linalg.cholesky(inverse @ inverse.mT))
    values = _factor_values("common", np.stack([first, second], axis=-3))
    return values | {"pooling": df - prior.omega_df}, (ridge_root @ scale_root)[..., None, :, :]


def auxiliary_values(
    spec: Specification, mixture: Mixture, rng: np.random.Generator | None = None
) -> Values:
    """The free variables that are not among the paper's parameters, for any leading axes.

    They are the marginal model's. With `rng` they are the hierarchy's, in which pooled clusters
    have variables in common, and those are drawn.
    """
    prior, delta = spec.priors.standard, mixture.delta[..., None]
    whitener = np.linalg.inv(
        np.linalg.cholesky(mixture.omega + prior.skew_share * delta * delta.mT)
    )
    custom = {*spec.priors.custom, *spec.priors.lost}
    values, scale_root = dict[str, Any](), np.linalg.cholesky(prior.omega_scale)
    if rng is not None and len(prior.pooling.degrees):
        values, scale_root = _draw_common(prior, whitener, rng)
    bartlett = (whitener[..., 0, :, :] if prior.form == SHARED else whitener) @ scale_root
    values |= _factor_values("omega", bartlett, prior.form != DIAGONAL)
    if "mu" not in custom:
        values["mu_standard"] = (mixture.mu - prior.mu_mean) * np.sqrt(
            prior.mu_precision.diagonal()
        )
    if "delta" in custom:
        values["delta"] = mixture.delta * spec.data.scaling.spread
    else:
        white = (whitener @ delta)[..., 0]
        left = 1 - prior.skew_share * (white**2).sum(axis=-1, keepdims=True)
        values["delta_standard"] = white * np.sqrt(prior.skew_precision / left)
    if not (prior.fixed_tail or "tail" in custom):
        values["tail_excess"] = mixture.tail - prior.tail_floor
    if spec.structure.n_covariates:
        effects = distinct_effects(spec, mixture.coefficients)
        values["coefficients_standard"] = effects * np.sqrt(prior.effect_precision)
    return values


def parameter_values(
    spec: Specification, mixture: Mixture, rng: np.random.Generator | None = None
) -> Values:
    own = spec.data.scaling.restore_mixture(mixture)
    return own._asdict() | auxiliary_values(spec, mixture, rng)


def mixture_of(spec: Specification, values: Values) -> Mixture:
    """The inverse of `parameter_values`, for conjugate priors."""
    prior, n_clusters, p = spec.priors.standard, spec.structure.n_clusters, spec.structure.n_columns
    scale_root = np.linalg.cholesky(prior.omega_scale)
    if "pooling" in values:
        first, second = _factor("common", values)
        psi_root = np.linalg.solve(first, second.T)
        scale_root = scale_root @ np.linalg.cholesky(np.eye(p) + psi_root @ psi_root.T)
    root = scale_root @ np.linalg.inv(_factor("omega", values)) + np.zeros((n_clusters, 1, 1))
    skew = values["delta_standard"][..., None] / np.sqrt(prior.skew_precision)
    delta = root @ skew / np.sqrt(1 + prior.skew_share * skew.mT @ skew)
    fixed = np.full(n_clusters, spec.structure.fixed_tail or 1.0)
    effects = np.zeros((n_clusters, spec.structure.n_covariates, p))
    effects += values.get("coefficients_standard", 0.0) / np.sqrt(prior.effect_precision)
    return Mixture(
        np.array(values.get("weights", [1.0])),
        prior.mu_mean + values["mu_standard"] / np.sqrt(prior.mu_precision.diagonal()),
        delta[..., 0].copy(),
        root @ root.mT - prior.skew_share * (delta * delta.mT),
        fixed if prior.fixed_tail else prior.tail_floor + values["tail_excess"],
        effects,
    )
