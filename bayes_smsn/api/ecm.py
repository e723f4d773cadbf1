"""The ECM alone on a table, for the estimators and for `bayes-smsn fit --method ecm`."""

import warnings

from bayes_smsn.api.counting import count_of_classes
from bayes_smsn.api.selection import count_by_bic
from bayes_smsn.api.specify import specify
from bayes_smsn.model.cluster_model import cluster_data
from bayes_smsn.model.priors import Priors
from bayes_smsn.sampling.starts import run_ecm
from bayes_smsn.table.table import Table
from em_reference.arrays import Seed
from em_reference.ecm.result import ECMResult
from em_reference.errors import ConvergenceWarning
from em_reference.scale_forms import check_scale


def fit_ecm(
    table: Table,
    n_clusters: int | None,
    family: str,
    seeds: tuple[int, Seed],
    scale: str | None,
    cluster_effects: bool = False,
    priors: Priors | None = None,
) -> ECMResult:
    """With no `n_clusters`, the known classes or the BIC choose. `seeds` are for that choice and
    for the estimate.
    """
    cluster_data(table, 1).refuse_intervals("--method ecm")
    choices = cluster_effects, check_scale(scale or "free")
    if n_clusters is None:
        n_clusters = count_of_classes(table) or count_by_bic(table, family, seeds[0], *choices)
    ecm = run_ecm(specify(table, n_clusters, family, priors, *choices), seeds[1])
    if ecm.problems:
        warnings.warn(" ".join(ecm.problems), ConvergenceWarning, stacklevel=3)
    return ecm
