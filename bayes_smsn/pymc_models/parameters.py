"""The priors as PyMC variables, which the hierarchy and the marginal share."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayes_smsn.model.dimensions import DIMS, dims_of
from bayes_smsn.model.specification import Specification
from bayes_smsn.pymc_models.custom_priors import PyMCPriors
from bayes_smsn.pymc_models.operations import inverse_root
from bayes_smsn.pymc_models.tensors import outer, product, times, whiten
from em_reference.kernels.mixture import Mixture


def add_parameters(spec: Specification) -> Mixture:
    """The free variables have no units, so that any sampler's defaults suit any table."""
    priors, n_clusters = spec.priors.filled, spec.structure.n_clusters
    custom = PyMCPriors(priors.custom, n_clusters, spec.structure.n_columns)

    def named(name: str, value: Any) -> Any:
        return pm.Deterministic(name, value, dims=dims_of(spec, name))

    def prior(name: str, conjugate: Any) -> Any:
        if name not in priors.custom:
            return named(name, conjugate())
        return pm.modelcontext(None).register_rv(
            custom.for_all_clusters(name), name, dims=DIMS[name]
        )

    def standard(name: str) -> Any:
        return pm.Normal(f"{name}_standard", dims=dims_of(spec, name))

    if n_clusters > 1:
        weights = pm.Dirichlet(
            "weights", np.full(n_clusters, float(priors.concentration)), dims="cluster"
        )
    else:
        weights = named("weights", pt.ones(1))
    coefficients = pt.zeros((n_clusters, spec.structure.n_covariates, spec.structure.n_columns))
    if spec.structure.n_covariates:
        mu, effects = spec.data.scaling.restore_effects(
            priors.mu_mean + priors.mu_sd * standard("mu"),
            priors.coefficient_sd * standard("coefficients"),
        )
        mu, coefficients = named("mu", mu), coefficients + named("coefficients", effects)
    else:
        mu = prior("mu", lambda: priors.mu_mean + priors.mu_sd * standard("mu"))
    root = _inverse_wishart_root(spec)
    omega = named("omega", product(root, root.mT))
    delta = prior("delta", lambda: priors.skew_sd * times(root, standard("delta")))
    sigma = named("sigma", omega + outer(delta))
    length = pt.sqrt(1 + (whiten(root, delta) ** 2).sum(axis=-1, keepdims=True))
    named("skew", length * times(inverse_root(sigma)[0], delta))
    tail = pt.as_tensor(np.full(n_clusters, spec.structure.fixed_tail or 1.0))
    if not spec.priors.standard.fixed_tail:
        gamma = {
            "alpha": float(priors.tail_shape),
            "beta": spec.priors.standard.tail_rate,
            "dims": "cluster",
        }
        tail = prior(
            "tail", lambda: spec.priors.standard.tail_floor + pm.Gamma("tail_excess", **gamma)
        )
    elif spec.structure.family.tail:
        named("tail", tail)
    return Mixture(weights, mu, delta, omega, tail, coefficients)


def _inverse_wishart_root(spec: Specification) -> Any:
    """Omega's Cholesky factor L B^-1, where L L' is the scale and B'B is a standard Wishart."""
    p = spec.structure.n_columns
    degrees = spec.priors.standard.omega_df - p + 1 + np.arange(p)
    diagonal = pm.ChiSquared("omega_diagonal", degrees, dims=("cluster", "column"))
    bartlett = pt.sqrt(diagonal)[:, :, None] * np.eye(p)
    if p > 1:
        rows, columns = np.tril_indices(p, -1)
        below = pm.Normal("omega_below", dims=DIMS["omega_below"])
        bartlett = bartlett[:, rows, columns].set(below)
    inverse = pt.linalg.solve_triangular(bartlett, np.eye(p), lower=True, b_ndim=2)
    return product(pt.as_tensor(np.linalg.cholesky(spec.priors.filled.omega_scale)), inverse)
