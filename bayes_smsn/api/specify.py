"""From a user's arguments to a specification."""

from dataclasses import replace
from typing import Any

import numpy as np

from bayes_smsn.model.cluster_model import specify_clusters
from bayes_smsn.model.priors import Priors
from bayes_smsn.model.specification import Specification
from bayes_smsn.table.table import Table
from em_reference.checks import check_count
from em_reference.errors import InputError


def needs_pymc(priors: Any) -> bool:
    return isinstance(priors, Priors) and priors.needs_pymc


def _with_own_locations(priors: Priors, table: Table) -> Priors:
    """With `mu_mean` and `mu_sd` as a PyMC distribution."""
    import pymc as pm

    X = table.values
    mean = np.nanmedian(X, axis=0) if priors.mu_mean is None else priors.mu_mean
    half_range = (np.nanmax(X, axis=0) - np.nanmin(X, axis=0)) / 2
    sd = half_range if priors.mu_sd is None else priors.mu_sd
    try:
        mean, sd = (one if hasattr(one, "owner") else np.array(one, float) for one in (mean, sd))
        mu = pm.Normal.dist(mean, sd)
    except (TypeError, ValueError):
        raise InputError(
            f"The prior's mu_mean and mu_sd must each have {X.shape[1]} columns, or one."
        ) from None
    if isinstance(sd, np.ndarray) and not (sd > 0).all():
        raise InputError("The prior's mu_sd must be positive.")
    return replace(priors, mu_mean=None, mu_sd=None, mu=mu)


def specify(
    table: Table,
    n_clusters: int,
    family: str,
    priors: Priors | None,
    cluster_effects: bool = False,
    scale: str = "partial",
    is_part: bool = False,
) -> Specification:
    """PyMC is imported only for priors that need it. Only a model that `is_part` of the user's can
    depend on the user's variables.
    """
    if not isinstance(priors, Priors | None):
        raise InputError(f"priors must be a bayes_smsn.Priors, not {priors!r}.")
    if not (priors and priors.needs_pymc):
        return specify_clusters(table, n_clusters, family, priors, None, cluster_effects, scale)
    if table.covariates or table.has_levels.any():
        raise InputError("Priors that are PyMC distributions take no covariates or labels.")
    from bayes_smsn.pymc_models.custom_priors import PyMCPriors, model_variables_in

    if priors.has_own_locations:
        priors = _with_own_locations(priors, table)
    for name, given in priors.custom.items():
        if not is_part and (variables := model_variables_in(given)):
            raise InputError(
                f"The prior for {name} depends on the variable {variables[0].name!r}. Call "
                "add_mixture with these priors, inside the model that holds it."
            )
    evaluator = PyMCPriors(priors.custom, check_count("n_clusters", n_clusters), len(table.columns))
    return specify_clusters(table, n_clusters, family, priors, evaluator, cluster_effects, scale)
