"""The mixture as a PyMC model: the whole hierarchy, or with its latents integrated out."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayes_smsn.model.cells import add_cells
from bayes_smsn.model.custom import for_all_clusters
from bayes_smsn.model.dimensions import DIMS, coordinates
from bayes_smsn.model.operations import MixtureLogLikelihood, inverse_root
from bayes_smsn.model.priors import Priors
from bayes_smsn.model.setup import Setup
from bayes_smsn.model.tensors import outer, product, times, whiten
from bayes_smsn.tables.columns import Names
from bayes_smsn.tables.table import as_table
from em_reference.errors import InputError
from em_reference.kernels.mixture import Mixture

_SETUP = "_bayes_smsn_setup"


def build_model(
    data: Any,
    n_clusters: int,
    family: str = "skew-t",
    *,
    columns: Names | None = None,
    log: Names | bool | None = None,
    priors: Priors | None = None,
    marginal: bool = False,
) -> pm.Model:
    """The model of `fit`, in the data's units after any log.

    The hierarchy has the latent variables `z`, `u`, `t` and `x_missing`, and the observed
    `x_observed`. With `marginal`, those are integrated out into the potential `likelihood`.
    Both have `weights`, `mu`, `delta`, `omega`, `sigma`, `skew` and `tail`.
    """
    return model_of(Setup.of(as_table(data, columns, log), n_clusters, family, priors), marginal)


def model_of(setup: Setup, marginal: bool) -> pm.Model:
    setup.require_whole_priors()
    labels = {name: values for name, values in coordinates(setup).items() if len(values)}
    with pm.Model(coords=labels, model=None) as model:
        parameters = _add_parameters(setup)
        (_add_marginal_likelihood if marginal else _add_hierarchy)(setup, parameters)
    setattr(model, _SETUP, setup)
    return model


def setup_of(model: pm.Model) -> Setup:
    if not hasattr(model, _SETUP):
        raise InputError("The model must come from build_model, and not be a transformed copy.")
    return getattr(model, _SETUP)


def _add_hierarchy(setup: Setup, parameters: Mixture) -> None:
    weights, mu, delta, omega, tail = parameters
    if setup.n_clusters > 1:
        z = pm.Categorical("z", weights, dims="row")
    else:  # PyMC would propose other labels for a categorical with one
        z = pm.Deterministic("z", pt.zeros(len(setup.table.values), dtype="int64"), dims="row")
    if law := setup.family.tail:
        u = getattr(pm, law.u_distribution)("u", **law.u_arguments(tail[z]), dims="row")
    else:
        u = pm.Deterministic("u", pt.ones_like(z, dtype="float64"), dims="row")
    kappa = u**setup.family.kappa_power
    t = pm.HalfNormal("t", pt.sqrt(kappa), dims="row")
    add_cells(setup.table.values, mean=mu[z] + t[:, None] * delta[z], kappa=kappa, omega=omega, z=z)


def _add_marginal_likelihood(setup: Setup, parameters: Mixture) -> None:
    weights, mu, delta, omega, tail = setup.scaling.standardise_mixture(parameters)
    operation = MixtureLogLikelihood(setup.family.law)
    standard = operation(weights, mu, delta, omega, tail, *setup.rows)[0]
    pm.Potential("likelihood", standard + setup.log_jacobian)


def _add_parameters(setup: Setup) -> Mixture:
    """The free variables have no units, so that any sampler's defaults suit any table."""
    priors, n_clusters = setup.priors, setup.n_clusters

    def named(name: str, value: Any) -> Any:
        return pm.Deterministic(name, value, dims=DIMS[name])

    def prior(name: str, conjugate: Any) -> Any:
        if name not in priors.custom:
            return named(name, conjugate())
        return pm.modelcontext(None).register_rv(
            for_all_clusters(setup, name), name, dims=DIMS[name]
        )

    def standard(name: str) -> Any:
        return pm.Normal(f"{name}_standard", dims=DIMS[name])

    if n_clusters > 1:
        weights = pm.Dirichlet(
            "weights", np.full(n_clusters, float(priors.concentration)), dims="cluster"
        )
    else:
        weights = named("weights", pt.ones(1))
    mu = prior("mu", lambda: priors.mu_mean + priors.mu_sd * standard("mu"))
    root = _inverse_wishart_root(setup)
    omega = named("omega", product(root, root.mT))
    delta = prior("delta", lambda: priors.skew_sd * times(root, standard("delta")))
    sigma = named("sigma", omega + outer(delta))
    length = pt.sqrt(1 + (whiten(root, delta) ** 2).sum(axis=-1, keepdims=True))
    named("skew", length * times(inverse_root(sigma)[0], delta))
    tail = pt.as_tensor(np.full(n_clusters, setup.fixed_tail or 1.0))
    if not setup.prior.fixed_tail:
        gamma = {
            "alpha": float(priors.tail_shape),
            "beta": setup.prior.tail_rate,
            "dims": "cluster",
        }
        tail = prior("tail", lambda: setup.prior.tail_floor + pm.Gamma("tail_excess", **gamma))
    elif setup.family.tail:
        named("tail", tail)
    return Mixture(weights, mu, delta, omega, tail)


def _inverse_wishart_root(setup: Setup) -> Any:
    """Omega's Cholesky factor L B^-1, where L L' is the scale and B'B is a standard Wishart."""
    p = setup.n_columns
    degrees = setup.prior.omega_df - p + 1 + np.arange(p)
    diagonal = pm.ChiSquared("omega_diagonal", degrees, dims=("cluster", "column"))
    bartlett = pt.sqrt(diagonal)[:, :, None] * np.eye(p)
    if p > 1:
        rows, columns = np.tril_indices(p, -1)
        below = pm.Normal("omega_below", dims=DIMS["omega_below"])
        bartlett = bartlett[:, rows, columns].set(below)
    inverse = pt.linalg.solve_triangular(bartlett, np.eye(p), lower=True, b_ndim=2)
    return product(pt.as_tensor(np.linalg.cholesky(setup.priors.omega_scale)), inverse)
