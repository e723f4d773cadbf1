"""A mixture as the PyMC model's free variables, and back. Nothing here imports PyMC."""

from typing import Any

import numpy as np

from bayes_smsn.model.dimensions import distinct_effects
from bayes_smsn.model.specification import Specification
from em_reference.arrays import Floats
from em_reference.kernels.mixture import Mixture

Values = dict[str, Any]


def auxiliary_values(spec: Specification, mixture: Mixture) -> Values:
    """The free variables that are not among the paper's parameters, for any leading axes."""
    prior, root = spec.priors.standard, np.linalg.cholesky(mixture.omega)
    whitener, custom = np.linalg.inv(root), {*spec.priors.custom, *spec.priors.lost}
    bartlett = whitener @ np.linalg.cholesky(prior.omega_scale)
    values = {"omega_diagonal": bartlett.diagonal(axis1=-2, axis2=-1) ** 2}
    if spec.structure.n_columns > 1:
        values["omega_below"] = bartlett[..., *np.tril_indices(spec.structure.n_columns, -1)]
    if "mu" not in custom:
        values["mu_standard"] = (mixture.mu - prior.mu_mean) * np.sqrt(
            prior.mu_precision.diagonal()
        )
    if "delta" in custom:
        values["delta"] = mixture.delta * spec.data.scaling.spread
    else:
        white = (whitener @ mixture.delta[..., None])[..., 0]
        values["delta_standard"] = white * np.sqrt(prior.skew_precision)
    if not (prior.fixed_tail or "tail" in custom):
        values["tail_excess"] = mixture.tail - prior.tail_floor
    if spec.structure.n_covariates:
        effects = distinct_effects(spec, mixture.coefficients)
        values["coefficients_standard"] = effects * np.sqrt(prior.effect_precision)
    return values


def parameter_values(spec: Specification, mixture: Mixture) -> Values:
    return spec.data.scaling.restore_mixture(mixture)._asdict() | auxiliary_values(spec, mixture)


def mixture_of(spec: Specification, values: Values) -> Mixture:
    """The inverse of `parameter_values`, for conjugate priors."""
    prior, p = spec.priors.standard, spec.structure.n_columns
    bartlett: Floats = np.sqrt(values["omega_diagonal"])[:, :, None] * np.eye(p)
    bartlett[:, *np.tril_indices(p, -1)] = values.get("omega_below", 0.0)
    root = np.linalg.cholesky(prior.omega_scale) @ np.linalg.inv(bartlett)
    fixed = np.full(spec.structure.n_clusters, spec.structure.fixed_tail or 1.0)
    effects = np.zeros((spec.structure.n_clusters, spec.structure.n_covariates, p))
    effects += values.get("coefficients_standard", 0.0) / np.sqrt(prior.effect_precision)
    return Mixture(
        np.array(values.get("weights", [1.0])),
        prior.mu_mean + values["mu_standard"] / np.sqrt(prior.mu_precision.diagonal()),
        (root @ values["delta_standard"][..., None])[..., 0] / np.sqrt(prior.skew_precision),
        root @ root.mT,
        fixed if prior.fixed_tail else prior.tail_floor + values["tail_excess"],
        effects,
    )
