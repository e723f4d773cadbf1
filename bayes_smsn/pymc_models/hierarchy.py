"""The paper's hierarchy, with kappa = K(U):

Z ~ Categorical(pi)     U | Z ~ H(theta)     T | U ~ HalfNormal(sqrt(kappa))
X | Z, U, T ~ Normal(mu + B'w + T Delta, kappa Omega), for any covariates w
"""

import pymc as pm
import pytensor.tensor as pt

from bayes_smsn.model.data import Data
from bayes_smsn.model.structure import Structure
from bayes_smsn.pymc_models.cells import add_cells
from em_reference.kernels.mixture import Mixture


def add_hierarchy(data: Data, structure: Structure, parameters: Mixture) -> None:
    """Add `z`, `u`, `t` and the cells to the current model. `parameters` holds tensors."""
    if structure.n_clusters > 1:
        z = pm.Categorical("z", parameters.weights, dims="row")
    else:  # PyMC would propose other labels for a categorical with one
        z = pm.Deterministic("z", pt.zeros(len(data.points), dtype="int64"), dims="row")
    if law := structure.family.tail:
        u = getattr(pm, law.u_distribution)("u", **law.u_arguments(parameters.tail[z]), dims="row")
    else:
        u = pm.Deterministic("u", pt.ones_like(z, dtype="float64"), dims="row")
    kappa = u**structure.family.kappa_power
    t = pm.HalfNormal("t", pt.sqrt(kappa), dims="row")
    mean = parameters.mu[z] + t[:, None] * parameters.delta[z]
    if structure.n_covariates:
        mean += (data.table.covariate_values[:, :, None] * parameters.coefficients[z]).sum(axis=1)
    add_cells(data, mean=mean, kappa=kappa, omega=parameters.omega, z=z)
