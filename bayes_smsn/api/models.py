"""From a table to a PyMC model."""

from collections.abc import Mapping
from typing import Any

import pymc as pm

from bayes_smsn.api.specify import specify
from bayes_smsn.model.priors import Priors
from bayes_smsn.pymc_models.building import model_of
from bayes_smsn.tables.choosing import as_table
from bayes_smsn.tables.columns import Names
from bayes_smsn.tables.mixed.detection import Kinds


def build_model(
    data: Any,
    n_clusters: int,
    family: str = "skew-t",
    *,
    columns: Names | None = None,
    exclude: Names | None = None,
    log: Names | bool | None = None,
    kinds: Kinds = None,
    bounds: Mapping[Any, tuple[float | None, float | None]] | None = None,
    limits: Any = None,
    covariates: Names | None = None,
    cluster_effects: bool = False,
    known: Any = None,
    scale: str = "partial",
    priors: Priors | None = None,
    marginal: bool = False,
) -> pm.Model:
    """The model of `fit`, in the data's units after any log.

    The hierarchy has the latent variables `z`, `u`, `t` and `x_missing`, and the observed
    `x_observed`. With `marginal`, those are integrated out into the potential `likelihood`.
    Both have `weights`, `mu`, `delta`, `omega`, `sigma`, `skew` and `tail`, and with
    covariates `coefficients`. Interval cells are the bounded variable `x_interval`, which the
    marginal model cannot take. With `known` classes, the `z` of those rows cannot change.

    Returns
    -------
    A `pm.Model`.

    Examples
    --------
    >>> X = np.random.default_rng(0).normal(size=(100, 2)) + np.repeat([[0], [9]], 50, axis=0)
    >>> X[0, 1] = np.nan
    >>> bs.build_model(X, 2)["x_missing"].eval().shape
    (1,)
    """
    has_gibbs = not (marginal or (isinstance(priors, Priors) and priors.custom))
    table = as_table(
        data,
        columns,
        log,
        exclude,
        kinds=kinds,
        bounds=bounds,
        limits=limits,
        covariates=covariates,
        known=known,
        piles="intervals" if has_gibbs else "warn",
    )
    return model_of(specify(table, n_clusters, family, priors, cluster_effects, scale), marginal)
