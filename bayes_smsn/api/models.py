"""From a table to a PyMC model."""

import warnings
from collections.abc import Mapping
from typing import Any

import pymc as pm

from bayes_smsn.api.specify import needs_pymc, specify
from bayes_smsn.api.table_to_cluster import as_table
from bayes_smsn.model.priors import Priors
from bayes_smsn.pymc_models.building import model_of
from bayes_smsn.pymc_models.parts import MixturePart, add_part
from bayes_smsn.sampling.starts import feasible_start, inside_support, run_ecm
from bayes_smsn.sampling.streams import Stream, stream, whole_seed
from bayes_smsn.table.frame_columns import Names
from bayes_smsn.table.kinds import Kinds
from em_reference.arrays import Seed
from em_reference.errors import InputError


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
    """The model of `fit`, in the data's units after any log. To build on it, see `add_mixture`.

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
    if pm.Model.get_context(error_if_none=False) is not None:
        warnings.warn(
            "build_model makes a model of its own, and adds nothing to the one that is open. To "
            "put the mixture there, call add_mixture.",
            stacklevel=2,
        )
    has_gibbs = not (marginal or needs_pymc(priors))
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


def add_mixture(
    name: str,
    data: Any,
    n_clusters: int,
    family: str = "skew-t",
    *,
    marginal: bool = True,
    columns: Names | None = None,
    exclude: Names | None = None,
    log: Names | bool | None = None,
    limits: Any = None,
    covariates: Names | None = None,
    cluster_effects: bool = False,
    known: Any = None,
    scale: str = "partial",
    priors: Priors | None = None,
    seed: Seed = 0,
) -> MixturePart:
    """Add the model of `fit` to the PyMC model that is open, with its variables under `name`.

    Any likelihood that you build on `part.x` or `part.log_membership` informs the gaps and the
    clusters. The variables begin at the ECM's estimate, and `relabel` orders the draws.

    Parameters
    ----------
    marginal : integrate Z, U and T out, and keep the gaps as variables. Plain `pm.sample` then
        runs NUTS on everything. With False it is the hierarchy, for `BlockedGibbs`, which also
        takes censored cells.
    priors : may depend on the variables of your model. See `Priors`.
    seed : fixes the start.

    The other arguments are those of `fit`. Only measurements are modelled.

    Returns
    -------
    A `MixturePart`.

    Examples
    --------
    >>> import pymc as pm
    >>> rng = np.random.default_rng(0)
    >>> X = rng.normal(size=(100, 2)) + np.repeat([[0], [9]], 50, axis=0)
    >>> y = 2 * X[:, 1] + rng.normal(size=100)
    >>> X[0, 1] = np.nan
    >>> with pm.Model() as model:
    ...     part = bs.add_mixture("mix", X, 2)
    ...     outcome = pm.Normal("y", pm.Normal("slope") * part.x[:, 1], observed=y)
    >>> model.coords["mix_gap"]
    ('0, 1',)
    """
    if not (isinstance(name, str) and name.strip(":") == name and name):
        raise InputError(
            "The first argument is the mixture's name, as in add_mixture('mix', data, 2)."
        )
    if pm.Model.get_context(error_if_none=False) is None:
        raise InputError("Call add_mixture inside 'with pm.Model():', or call build_model.")
    options = {"limits": limits, "covariates": covariates, "known": known}
    table = as_table(data, columns, log, exclude, piles="warn", **options)
    spec = specify(table, n_clusters, family, priors, cluster_effects, scale, is_part=True)
    if marginal and spec.data.n_intervals:
        raise InputError(
            "With censored cells, give marginal=False, and sample with step=bs.BlockedGibbs()."
        )
    seed = whole_seed(seed)
    estimate = spec.mixture(run_ecm(spec, stream(seed, Stream.ECM)).params)
    start = feasible_start(spec, inside_support(spec, estimate))
    return add_part(name, spec, bool(marginal), start, stream(seed, Stream.SAMPLER))
