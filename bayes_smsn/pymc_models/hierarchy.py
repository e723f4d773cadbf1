"""The paper's hierarchy, with kappa = K(U):

Z ~ Categorical(pi)     U | Z ~ H(theta)     T | U ~ HalfNormal(sqrt(kappa))
X | Z, U, T ~ Normal(mu + B'w + T Delta, kappa Omega), for any covariates w

The levels of groups, the effects of labels and an analysis's terms add `offsets` to that mean.
"""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayes_smsn.blocks.block import Tensors
from bayes_smsn.blocks.variables import mixture_in
from bayes_smsn.encoding.cells import Cells
from bayes_smsn.model.data import Data
from bayes_smsn.model.structure import Structure
from bayes_smsn.pymc_models.gap_values import GapValues, LogChances
from bayes_smsn.tensors.cells import CellLaw, CellNames, add_cells
from em_reference.kernels.row_weights import allowed_clusters


def cell_names(data: Data) -> CellNames:
    if not data.encoding.keeps_units:
        return CellNames("x_observed", "x_interval", "x_latent", "interval", "latent_gap")
    return CellNames("x_observed", "x_interval", "x_missing", "interval", "gap")


def _add_clusters(data: Data, structure: Structure, weights: Any) -> Any:
    if structure.n_clusters == 1:  # PyMC would propose other labels for a categorical with one
        return pm.Deterministic("z", pt.zeros(len(data.points), dtype="int64"), dims="row")
    if not structure.n_classes:
        return pm.Categorical("z", weights, dims="row")
    own = weights * allowed_clusters(data.table.known_codes, structure.n_clusters)
    totals = own.sum(axis=1)
    pm.Potential("known_classes", pt.log(totals).sum())  # the chance of each class that is known
    return pm.Categorical("z", own / totals[:, None], dims="row")


def add_hierarchy(data: Data, structure: Structure, tensors: Tensors) -> None:
    """Add `z`, `u`, `t` and the cells to the current model, given the blocks' `tensors`."""
    parameters = mixture_in(tensors)
    z = _add_clusters(data, structure, parameters.weights)
    if law := structure.family.tail:
        u = getattr(pm, law.u_distribution)("u", **law.u_arguments(parameters.tail[z]), dims="row")
    else:
        u = pm.Deterministic("u", pt.ones_like(z, dtype="float64"), dims="row")
    kappa = u**structure.family.kappa_power
    t = pm.HalfNormal("t", pt.sqrt(kappa), dims="row")
    mean = parameters.mu[z] + t[:, None] * parameters.delta[z]
    if structure.n_covariates:
        mean += (data.table.covariate_values[:, :, None] * parameters.coefficients[z]).sum(axis=1)
    if "offsets" in tensors:
        mean += tensors["offsets"]
    given = CellLaw(mean, kappa, parameters.omega, z)
    cells = add_cells(
        cell_names(data), *(data.cells or Cells.of(data.points)), data.scaling.spread, given
    )
    if data.encoding.keeps_units:
        return
    latent = tensors["latent"][:, data.encoding.mixture_columns].inc(
        cells[:, : len(data.encoding.mixture_columns)]
    )
    if data.joint_gaps or data.gate_evidence:
        pm.Potential("rules", LogChances(data.joint_gaps, data.gate_evidence)(latent))
    if len(data.open_gaps.rows):
        values = GapValues(data.open_gaps)(latent[np.nonzero(data.open_gaps.is_latent)])
        pm.Deterministic("x_missing", values, dims="gap")
