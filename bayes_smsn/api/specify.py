"""From a user's arguments to a specification."""

from bayes_smsn.model.priors import Priors
from bayes_smsn.model.specification import Specification
from bayes_smsn.tables.table import Table
from em_reference.errors import InputError


def specify(
    table: Table,
    n_clusters: int,
    family: str,
    priors: Priors | None,
    cluster_effects: bool = False,
    scale: str = "partial",
) -> Specification:
    """PyMC is imported only for priors that are its distributions."""
    if not isinstance(priors, Priors | None):
        raise InputError(f"priors must be a bayes_smsn.Priors, not {priors!r}.")
    if not (priors and priors.custom):
        return Specification.of(table, n_clusters, family, priors, None, cluster_effects, scale)
    if table.covariates or table.has_levels.any():
        raise InputError("Priors that are PyMC distributions take no covariates or labels.")
    from bayes_smsn.pymc_models.custom_priors import PyMCPriors

    evaluator = PyMCPriors(priors.custom, n_clusters, len(table.columns))
    return Specification.of(table, n_clusters, family, priors, evaluator, cluster_effects, scale)
