"""From a table to the specification of its clusters."""

from dataclasses import replace

import numpy as np

from bayes_smsn.encoding.link_choice import readable_encoding
from bayes_smsn.encoding.settled import SettledTable
from bayes_smsn.model.data import Data
from bayes_smsn.model.default_priors import is_pooled_by_default, with_defaults
from bayes_smsn.model.priors import CustomPriors, Priors, ResolvedPriors
from bayes_smsn.model.specification import Specification
from bayes_smsn.model.standard_priors import for_kernels
from bayes_smsn.model.structure import Structure
from bayes_smsn.table.cluster_names import default_names
from bayes_smsn.table.table import Table
from em_reference.arrays import Ints
from em_reference.checks import check_count, check_covariates, check_fittable, count_distinct_rows
from em_reference.errors import ColumnError, InputError
from em_reference.families import get_family
from em_reference.known import agreeing
from em_reference.scale_forms import check_scale
from em_reference.scaling import Scaling


def _check_censored_columns(table: Table) -> None:
    has_no_value = np.isnan(table.values).all(axis=0)
    for j in np.flatnonzero(table.limits.is_censored.any(axis=0) & has_no_value):
        if np.isfinite(np.unique(table.limits.at((..., j)))).sum() < 2:
            raise InputError(f"Column {table.names[j]!r} has no value, and one limit. Exclude it.")


def cluster_data(table: Table, n_clusters: int) -> Data:
    """Refuse a table from which that many clusters cannot be learnt."""
    _check_censored_columns(table)
    data = Data(SettledTable.of(table), readable_encoding(table))
    data = data.with_single_imputation(np.zeros(len(table.raw), np.int64))
    names = table.names if len(data.names) == len(table.columns) else data.names
    try:
        check_fittable(data.values, n_clusters, names)
        check_covariates(data.values, names, table.covariate_values, table.terms)
    except ColumnError as error:
        raise InputError(f"{str(error).removesuffix('.')} with --exclude (exclude=).") from None
    if (n_distinct := count_distinct_rows(table.values)) < n_clusters:
        raise InputError(
            f"The table has only {n_distinct} distinct rows, too few for {n_clusters} clusters."
        )
    if n_clusters > 1 and data.is_levelled.any():
        labels = data.classes(n_clusters, np.random.default_rng(0))[0].labels
        data = data.with_single_imputation(agreeing(labels, table.known_codes, n_clusters))
    return replace(data, own_scaling=Scaling.of(data.values, table.covariate_values))


def resolve_priors(
    priors: Priors,
    data: Data,
    structure: Structure,
    evaluator: CustomPriors | None = None,
    guide: Ints | None = None,
) -> ResolvedPriors:
    """With the labels of a `guide`, the default prior is found more quickly and roughly."""
    filled = with_defaults(priors, data, structure, evaluator, guide)
    return ResolvedPriors(priors, filled, for_kernels(filled, data.scaling, structure), evaluator)


def specify_clusters(
    table: Table,
    n_clusters: int,
    family: str,
    priors: Priors | None = None,
    evaluator: CustomPriors | None = None,
    cluster_effects: bool = False,
    scale: str = "partial",
) -> Specification:
    """Check the table, and fill in the priors. `evaluator` serves their PyMC distributions."""
    chosen = get_family(family)
    n_clusters = check_count("n_clusters", n_clusters)
    scale = check_scale(scale, "partial")
    requested = priors or Priors()
    default_names(table.known, n_clusters)  # refuses a count that the classes rule out
    data = cluster_data(table, n_clusters)
    if cluster_effects and not table.covariates:
        raise InputError("cluster_effects needs covariates (--covariates).")
    if requested.pooling and scale != "partial":
        raise InputError(f"The prior's pooling needs scale='partial', not {scale!r}.")
    if scale == "partial" and not (requested.pooling or is_pooled_by_default(requested, data)):
        scale = "free"
    structure = Structure.of(chosen, n_clusters, data, requested, bool(cluster_effects), scale)
    if evaluator and evaluator.differ_by_cluster:
        structure = replace(structure, has_own_priors=True)
    return Specification(data, structure, resolve_priors(requested, data, structure, evaluator))
