"""A specification as a PyMC model, which remembers it."""

import pymc as pm

from bayes_smsn.model.dimensions import coordinates
from bayes_smsn.model.specification import Specification
from bayes_smsn.pymc_models.hierarchy import add_hierarchy
from bayes_smsn.pymc_models.marginal import add_marginal_likelihood
from bayes_smsn.pymc_models.parameters import add_parameters
from bayes_smsn.sampling.choice import check_takes_intervals
from em_reference.errors import InputError

_SPECIFICATION = "_bayes_smsn_specification"


def model_of(spec: Specification, marginal: bool) -> pm.Model:
    spec.priors.require_whole()
    if marginal:
        check_takes_intervals(spec.data, "The marginal model")
    labels = {name: values for name, values in coordinates(spec).items() if len(values)}
    with pm.Model(coords=labels, model=None) as model:
        parameters = add_parameters(spec, marginal)
        if marginal:
            add_marginal_likelihood(spec.data, spec.structure, parameters)
        else:
            add_hierarchy(spec.data, spec.structure, parameters)
    setattr(model, _SPECIFICATION, spec)
    return model


def specification_of(model: pm.Model) -> Specification:
    if not hasattr(model, _SPECIFICATION):
        raise InputError("The model must come from build_model, and not be a transformed copy.")
    return getattr(model, _SPECIFICATION)
