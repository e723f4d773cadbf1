"""The likelihood of the observed cells, with Z, U, T and the gaps integrated out."""

import pymc as pm

from bayes_smsn.model.data import Data
from bayes_smsn.model.structure import Structure
from bayes_smsn.tensors.operations import MixtureLogLikelihood
from em_reference.kernels.mixture import Mixture


def add_marginal_likelihood(data: Data, structure: Structure, parameters: Mixture) -> None:
    """Add the potential `likelihood` to the current model. `parameters` holds tensors."""
    standard = data.scaling.standardise_mixture(parameters)
    value = MixtureLogLikelihood(structure.family.law)(*standard, *data.rows)[0]
    pm.Potential("likelihood", value + data.log_jacobian)
