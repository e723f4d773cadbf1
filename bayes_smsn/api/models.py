"""From a table to a PyMC model."""

from typing import Any

import pymc as pm

from bayes_smsn.api.specify import specify
from bayes_smsn.model.priors import Priors
from bayes_smsn.pymc_models.building import model_of
from bayes_smsn.tables.columns import Names
from bayes_smsn.tables.table import as_table


def build_model(
    data: Any,
    n_clusters: int,
    family: str = "skew-t",
    *,
    columns: Names | None = None,
    exclude: Names | None = None,
    log: Names | bool | None = None,
    priors: Priors | None = None,
    marginal: bool = False,
) -> pm.Model:
    """The model of `fit`, in the data's units after any log.

    The hierarchy has the latent variables `z`, `u`, `t` and `x_missing`, and the observed
    `x_observed`. With `marginal`, those are integrated out into the potential `likelihood`.
    Both have `weights`, `mu`, `delta`, `omega`, `sigma`, `skew` and `tail`.
    """
    return model_of(
        specify(as_table(data, columns, log, exclude), n_clusters, family, priors), marginal
    )
