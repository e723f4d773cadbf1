"""The table with its gaps as variables, and its density with Z, U and T integrated out."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayes_smsn.model.data import Data
from bayes_smsn.model.specification import Specification
from bayes_smsn.sampling.row_law import RowLaw
from bayes_smsn.tensors.operations import RowDensities
from bayes_smsn.tensors.started import Rescaled, started
from em_reference.arrays import Floats
from em_reference.kernels.mixture import Mixture
from em_reference.kernels.row_weights import RULED_OUT, allowed_clusters

_DRAWS = 51  # from which each gap's start and unit are taken
_SIGNATURE = "(m),(g),(g,p),(g,p),(g,p,p),(g),(g,q,p)->(m)"


def _gap_draws(spec: Specification, mixture: Mixture, count: int, rng: Any) -> Floats:
    """(count, gaps) given the observed cells, in the data's units after any log."""
    law = RowLaw(spec.data.observations, spec.structure.family.law)
    drawn = law.fill([spec.structure.factors(mixture)], count, rng, law.allocate(count))
    return spec.data.restored(drawn.gaps)


def add_gaps(
    name: str,
    dim: str,
    spec: Specification,
    parameters: Mixture,
    start: Mixture,
    rng: np.random.Generator,
) -> Any:
    """Their density is a part of the completed rows', so the variable's own is zero. It draws
    from their law given the observed cells, as a prior predictive check needs.
    """

    def draw(_: Floats, *values: Floats, rng: Any = None, size: Any = None) -> Floats:
        own = Mixture(*(np.array(one, float, order="C") for one in values))
        return _gap_draws(spec, spec.data.scaling.standardise_mixture(own), 1, rng)[0]

    low, middle, high = np.quantile(_gap_draws(spec, start, _DRAWS, rng), [0.25, 0.5, 0.75], axis=0)
    law = pm.CustomDist.dist(
        middle,  # which gives the variable its length
        *parameters,
        random=draw,
        logp=lambda value, *_: pt.zeros((), dtype="float64"),
        signature=_SIGNATURE,
        class_name="Gaps",
    )
    transform = Rescaled(None, high - low, ndim_supp=1)
    rv = started(law, middle)
    return pm.modelcontext(None).register_rv(rv, name, dims=(dim,), default_transform=transform)


def completed_table(data: Data, variables: dict[str, Any]) -> Any:
    """(n, p) in the data's units after any log."""
    table = pt.as_tensor(np.nan_to_num(data.points))
    seen = data.observations
    for name, cells in (("x_missing", seen.cells.is_gap), ("x_interval", seen.is_interval)):
        if cells.any():
            table = table[np.nonzero(cells)].set(variables[name])
    return table


def joint_log_densities(spec: Specification, parameters: Mixture, table: Any) -> Any:
    """(n, G) of each row and each cluster."""
    structure = spec.structure
    residuals = table - parameters.mu[:, None]
    if structure.n_covariates:
        covariates = spec.data.table.covariate_values[:, :, None]
        residuals -= (covariates * parameters.coefficients[:, None]).sum(axis=2)
    shapes = parameters.delta, parameters.omega, parameters.tail
    joint = RowDensities(structure.family.law)(residuals, *shapes)[0].T + pt.log(parameters.weights)
    if not structure.n_classes:
        return joint
    is_allowed = allowed_clusters(spec.data.table.known_codes, structure.n_clusters)
    return joint + np.where(is_allowed, 0.0, RULED_OUT)
