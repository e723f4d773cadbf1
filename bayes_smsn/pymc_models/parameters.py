"""The priors as PyMC variables, which the hierarchy and the marginal share."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayes_smsn.model.dimensions import DIMS, dims_of
from bayes_smsn.model.specification import Specification
from bayes_smsn.pymc_models.custom_priors import PyMCPriors
from bayes_smsn.pymc_models.operations import inverse_root, lower_inverse
from bayes_smsn.pymc_models.scale_matrices import add_scale_roots
from bayes_smsn.pymc_models.skew_prior import add_standard_skew
from bayes_smsn.pymc_models.tensors import outer, product, times
from em_reference.kernels.mixture import Mixture


def add_parameters(spec: Specification, marginal: bool) -> Mixture:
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
    root, share = add_scale_roots(spec, marginal), spec.priors.standard.skew_share
    if "delta" in priors.custom:
        delta = prior("delta", None)
        squared = (times(lower_inverse(root), delta) ** 2).sum(axis=-1, keepdims=True)
    else:
        white = priors.skew_sd * add_standard_skew(spec)
        squared = (white**2).sum(axis=-1, keepdims=True)
        delta = named("delta", times(root, white) / pt.sqrt(1 + share * squared))
    omega = named("omega", product(root, root.mT) - share * outer(delta))
    sigma = named("sigma", omega + outer(delta))
    named("skew", pt.sqrt(1 + squared) * times(inverse_root(sigma)[0], delta))
    tail = pt.as_tensor(np.full(n_clusters, spec.structure.fixed_tail or 1.0))
    if not spec.priors.standard.fixed_tail:
        shape, held = float(priors.tail_shape), spec.priors.standard

        def conjugate() -> Any:
            return held.tail_floor + pm.Gamma("tail_excess", shape, held.tail_rate, dims="cluster")

        tail = prior("tail", conjugate)
    elif spec.structure.family.tail:
        named("tail", tail)
    return Mixture(weights, mu, delta, omega, tail, coefficients)
