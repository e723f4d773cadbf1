"""The inverse Wishart on each cluster's C as PyMC variables, by Bartlett's decomposition."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from scipy.special import multigammaln

from bayes_smsn.model.dimensions import dims_of
from bayes_smsn.model.pooling import SHAPE
from bayes_smsn.model.specification import Specification
from bayes_smsn.pymc_models.operations import lower_inverse, lower_root
from bayes_smsn.pymc_models.tensors import product
from em_reference.kernels.mixture import DIAGONAL


def _add_factor(spec: Specification, name: str, df: Any) -> Any:
    """A lower B whose B'B is a standard Wishart, or is diagonal with the same variances."""
    p, is_full = spec.structure.n_columns, spec.structure.form != DIAGONAL
    degrees = df + (1 - p + np.arange(p)) * is_full
    diagonal = pm.ChiSquared(f"{name}_diagonal", degrees, dims=dims_of(spec, f"{name}_diagonal"))
    bartlett = pt.sqrt(diagonal)[..., None] * np.eye(p)
    if p > 1 and is_full:
        below = pm.Normal(f"{name}_below", dims=dims_of(spec, f"{name}_below"))
        bartlett = bartlett[..., *np.tril_indices(p, -1)].set(below)
    return bartlett


def _log_det(root: Any, p: int) -> Any:
    return 2 * pt.log(root[..., np.arange(p), np.arange(p)]).sum()


def _add_common(spec: Specification) -> tuple[Any, Any]:
    """nu, and the root of the scale D + Psi in the units of D."""
    df, p = spec.priors.standard.omega_df, spec.structure.n_columns
    nu = df + pm.Gamma("pooling", SHAPE, SHAPE / float(spec.priors.filled.pooling or 0))
    degrees = pt.stack([df, spec.structure.n_clusters * nu - df])[:, None]
    factors = _add_factor(spec, "common", degrees)
    psi_root = product(lower_inverse(factors[0]), factors[1].T)
    return nu, lower_root(np.eye(p) + product(psi_root, psi_root.T))


def _add_pooling_potential(spec: Specification, bartlett: Any) -> None:
    """The pooled density over that of free clusters."""
    prior, n_clusters, p = spec.priors.standard, spec.structure.n_clusters, spec.structure.n_columns
    each, half = _log_det(bartlett, p), prior.omega_df / 2
    summed = _log_det(lower_root(product(bartlett.mT, bartlett).sum(axis=0)), p)
    nodes = prior.pooling.log_weights + prior.pooling.degrees / 2 * (each - n_clusters * summed)
    constant = (n_clusters - 1) * (half * p * np.log(2) + multigammaln(half, p))
    pm.Potential(
        "pooled", pm.math.logsumexp(nodes, keepdims=False) + half * (summed - each) + constant
    )


def add_scale_roots(spec: Specification, marginal: bool) -> Any:
    """(G, p, p) Cholesky factors L B^-1, where L L' is the inverse Wishart's scale.

    In the hierarchy, pooled clusters have variables in common. The marginal model has those
    integrated out, as it has the rows' own.
    """
    prior = spec.priors.standard
    df, is_pooled = prior.omega_df, len(prior.pooling.degrees) > 0
    root = pt.as_tensor(spec.data.scaling.spread[:, None] * np.linalg.cholesky(prior.omega_scale))
    if is_pooled and not marginal:
        df, common_root = _add_common(spec)
        root = product(root, common_root)
    bartlett = _add_factor(spec, "omega", df)
    if is_pooled and marginal:
        _add_pooling_potential(spec, bartlett)
    return product(root, lower_inverse(bartlett)) + np.zeros((spec.structure.n_clusters, 1, 1))
