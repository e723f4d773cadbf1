"""A mixture as the PyMC model's free variables, and back. Nothing here imports PyMC."""

from typing import Any

import numpy as np

from bayes_smsn.model.setup import Setup
from em_reference.arrays import Floats
from em_reference.kernels.mixture import Mixture

Values = dict[str, Any]


def auxiliary_values(setup: Setup, mixture: Mixture) -> Values:
    """The free variables that are not among the paper's parameters, for any leading axes."""
    prior, root = setup.prior, np.linalg.cholesky(mixture.omega)
    whitener, custom = np.linalg.inv(root), {*setup.priors.custom, *setup.lost_priors}
    bartlett = whitener @ np.linalg.cholesky(prior.omega_scale)
    values = {"omega_diagonal": bartlett.diagonal(axis1=-2, axis2=-1) ** 2}
    if setup.n_columns > 1:
        values["omega_below"] = bartlett[..., *np.tril_indices(setup.n_columns, -1)]
    if "mu" not in custom:
        values["mu_standard"] = (mixture.mu - prior.mu_mean) * np.sqrt(prior.mu_precision)
    if "delta" in custom:
        values["delta"] = mixture.delta * setup.scaling.spread
    else:
        white = (whitener @ mixture.delta[..., None])[..., 0]
        values["delta_standard"] = white * np.sqrt(prior.skew_precision)
    if not (prior.fixed_tail or "tail" in custom):
        values["tail_excess"] = mixture.tail - prior.tail_floor
    return values


def parameter_values(setup: Setup, mixture: Mixture) -> Values:
    return setup.scaling.restore_mixture(mixture)._asdict() | auxiliary_values(setup, mixture)


def mixture_of(setup: Setup, values: Values) -> Mixture:
    """The inverse of `parameter_values`, for conjugate priors."""
    prior, p = setup.prior, setup.n_columns
    bartlett: Floats = np.sqrt(values["omega_diagonal"])[:, :, None] * np.eye(p)
    bartlett[:, *np.tril_indices(p, -1)] = values.get("omega_below", 0.0)
    root = np.linalg.cholesky(prior.omega_scale) @ np.linalg.inv(bartlett)
    fixed = np.full(setup.n_clusters, setup.fixed_tail or 1.0)
    return Mixture(
        np.array(values.get("weights", [1.0])),
        prior.mu_mean + values["mu_standard"] / np.sqrt(prior.mu_precision),
        (root @ values["delta_standard"][..., None])[..., 0] / np.sqrt(prior.skew_precision),
        root @ root.mT,
        fixed if prior.fixed_tail else prior.tail_floor + values["tail_excess"],
    )
