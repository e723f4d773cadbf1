"""A specification as a PyMC model, which remembers it."""

from typing import Any

import pymc as pm
import pytensor.tensor as pt

from bayes_smsn.blocks.block import Tensors
from bayes_smsn.blocks.choice import blocks_of
from bayes_smsn.blocks.variables import coordinates, mixture_in
from bayes_smsn.model.data import Data
from bayes_smsn.model.specification import Specification
from bayes_smsn.model.structure import Structure
from bayes_smsn.pymc_models.hierarchy import add_hierarchy
from bayes_smsn.tensors.operations import MixtureLogLikelihood
from em_reference.errors import InputError
from em_reference.kernels.mixture import Mixture

_SPECIFICATION = "_bayes_smsn_specification"
_NAMES = "_bayes_smsn_names"


def add_marginal_likelihood(data: Data, structure: Structure, parameters: Mixture) -> None:
    """Add the potential `likelihood` to the current model. `parameters` holds tensors."""
    standard = data.scaling.standardise_mixture(parameters)
    value = MixtureLogLikelihood(structure.family.law)(*standard, *data.rows)[0]
    pm.Potential("likelihood", value + data.log_jacobian)


def parameter_model(spec: Specification, marginal: bool) -> tuple[pm.Model, Tensors]:
    """The priors alone, with what the rows need of them."""
    spec.priors.require_whole()
    if marginal:
        spec.data.refuse_intervals("The marginal model")
    labels = {name: values for name, values in coordinates(spec).items() if len(values)}
    with pm.Model(coords=labels, model=None) as model:
        tensors: Tensors = {
            "latent": pt.zeros((len(spec.data.points), len(spec.data.encoding.names)))
        }
        for block in blocks_of(spec):
            tensors |= block.add_variables(tensors, marginal)
    return model, tensors


def model_of(spec: Specification, marginal: bool) -> pm.Model:
    model, tensors = parameter_model(spec, marginal)
    with model:
        if marginal:
            add_marginal_likelihood(spec.data, spec.structure, mixture_in(tensors))
        else:
            add_hierarchy(spec.data, spec.structure, tensors)
    setattr(model, _SPECIFICATION, spec)
    setattr(model, _NAMES, set(model.named_vars))
    return model


def specification_of(model: pm.Model) -> Specification:
    if not hasattr(model, _SPECIFICATION):
        raise InputError(
            "The model must come from build_model, and not be a transformed copy. A mixture from "
            "add_mixture has its initial values already."
        )
    return getattr(model, _SPECIFICATION)


def own_variables(model: pm.Model) -> dict[str, Any]:
    """Those that it was built with, and not those that a user added."""
    return {name: model[name] for name in getattr(model, _NAMES, ())}
