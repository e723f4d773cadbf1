"""From a table to a posterior, or to its mode."""

import itertools
import sys
import warnings
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from bayes_smsn.api.counting import count_clusters, count_of_classes
from bayes_smsn.api.fit import Fit, warn_of_doubts
from bayes_smsn.api.specify import needs_pymc, specify
from bayes_smsn.api.table_to_cluster import as_table
from bayes_smsn.clustering.impossible import impossible_draws
from bayes_smsn.clustering.procedure import find_posterior
from bayes_smsn.clustering.samplers import check_sampler
from bayes_smsn.files.origin import TableWarning
from bayes_smsn.model.priors import Priors
from bayes_smsn.sampling.memory import check_memory
from bayes_smsn.sampling.mode import MAPResult, best_mode, likelihood_problem
from bayes_smsn.sampling.settings import SamplerSettings
from bayes_smsn.sampling.starts import candidate_starts, feasible_start, inside_support, run_ecm
from bayes_smsn.sampling.streams import Stream, stream, whole_seed
from bayes_smsn.table.frame_columns import Names
from bayes_smsn.table.kinds import Kinds
from bayes_smsn.views.table_text import describe_table
from em_reference.arrays import Seed
from em_reference.checks import check_count
from em_reference.ecm.fitting import Options, estimate
from em_reference.errors import ConvergenceWarning, InputError
from em_reference.kernels.notice import announcing_compilation
from em_reference.parallel import limit_cores
from em_reference.parameters import Parameters, check_model
from em_reference.scale_forms import conformed

_MAP_STARTS = 4  # as many as a fit has chains


def fit(
    data: Any,
    n_clusters: int | None = None,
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
    sampler: str = "auto",
    seed: Seed = None,
    progress: bool = True,
    chains: int = 4,
    draws: int = 1000,
    max_sweeps: int | None = None,
    cores: int | None = None,
    until: str = "parameters",
) -> Fit:
    """Cluster a table and impute its gaps, which are taken to be missing at random.

    Parameters
    ----------
    data : an array with NaN for gaps, a pandas or polars frame, or a file's path.
    n_clusters : None chooses from 1 to 10 or more: see `Fit.cluster_evidence`. With `known`, it is
        the number of classes, and a larger one looks for classes that nobody has labelled.
    family : one of `FAMILIES`, or "normal" or "t", which have no skewness.
    columns, exclude : those to model, and those not to. By default, every column of measurements.
    log : those of them to model on the log scale, or True for all.
    kinds : "auto" lets counts, grades and labels form clusters too. A mapping does so for the
        columns that it names, as in `fit_imputer`.
    bounds : maps a column to (low, high), with None for an open end.
    limits : a pair of tables (lower, upper) for cells that hold no value, with NaN for an open
        end. Text such as "<0.5" needs none. For text such as "ND", map columns to their limits.
    covariates : columns of numbers or labels, with no gaps, that shift the location.
    cluster_effects : give each cluster its own coefficients.
    known : the column that holds each row's class, and is empty where that is unknown; or such a
        vector. Those rows stay in their class, and the clusters take the classes' names.
    scale : the clusters' covariances are pooled as far as the data suggest ("partial"), or "free";
        or their Omega is "shared", "diagonal", or "shared-diagonal" as in latent profile analysis.
    priors : in place of the defaults, which follow the data.
    sampler : "gibbs", "nuts", "laplace", or "auto" to choose by the table's size and the priors.
    seed : fixes the result, whatever the number of cores.
    progress : say what is modelled, and show a progress bar.
    chains, draws : the chains to run, and the draws to keep from each. More chains run, up to
        eight, if the search finds more rival modes than that.
    max_sweeps : the budget of sweeps (or NUTS iterations) for each chain.
    cores : the most threads to use.
    until : "parameters" samples until every one has R-hat <= 1.01 and bulk ESS >= 400. "clusters"
        stops once the memberships and the gaps have settled, which can be much sooner. The
        parameters' intervals are then not to be trusted, and whatever shows them warns.

    If the budget is spent first, or only one start found the best mode, `Fit.converged` is false
    and a `ConvergenceWarning` says why. A warning also tells of rival `Fit.solutions`.

    Returns
    -------
    A `Fit`, with the clusters, the imputations and the posterior draws.

    Examples
    --------
    >>> X = np.random.default_rng(0).normal(size=(100, 2)) + np.repeat([[0], [9]], 50, axis=0)
    >>> X[0, 1] = np.nan
    >>> fit = bs.fit(X, 2, seed=0, progress=False)
    >>> fit.converged, np.bincount(fit.labels).tolist()
    (True, [50, 50])
    """
    settings = SamplerSettings(chains, draws, max_sweeps, progress, until)
    is_custom = needs_pymc(priors)
    seed = whole_seed(seed)
    check_sampler(sampler, is_custom)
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
        piles="warn" if is_custom or sampler in ("nuts", "laplace") else "intervals",
    )
    if n_clusters is None:
        n_clusters = count_of_classes(table)
    check_memory(
        table, check_count("n_clusters", 1 if n_clusters is None else n_clusters), settings
    )
    if progress:
        print(*describe_table(table), sep="\n", file=sys.stderr)
    cores = cores if cores is None else check_count("cores", cores)
    with limit_cores(cores), announcing_compilation(progress):
        model = family, priors, cluster_effects, scale
        if n_clusters is None:
            count = count_clusters(table, *model, seed, progress)
            check_memory(table, count.best, settings)
            spec = specify(table, count.best, *model)
            fitted = find_posterior(spec, sampler, settings, seed, count.leads)
            fitted = replace(fitted, cluster_evidence=count.evidence, to_log=count.to_log)
        else:
            fitted = find_posterior(specify(table, n_clusters, *model), sampler, settings, seed)
        for sentence in impossible_draws(fitted.own):
            warnings.warn(sentence, TableWarning, stacklevel=2)
    warn_of_doubts(fitted)
    return Fit(fitted)


def find_map(
    data: Any,
    n_clusters: int,
    family: str = "skew-t",
    *,
    columns: Names | None = None,
    exclude: Names | None = None,
    log: Names | bool | None = None,
    known: Any = None,
    scale: str = "partial",
    priors: Priors | str | None = None,
    seed: Seed = None,
    init: Parameters | None = None,
) -> MAPResult:
    """The posterior mode in (pi, mu, Delta, Omega, tail), found by L-BFGS.

    With `priors="flat"` it is the maximum-likelihood estimate, within the ECM's bounds on
    the tail. The optimiser starts from `init`, or near the ECM's solutions. `known` is as in `fit`.

    Returns
    -------
    A `MAPResult`, whose `params` hold the mode.

    Examples
    --------
    >>> X = np.random.default_rng(0).normal(size=(100, 2)) + np.repeat([[0], [9]], 50, axis=0)
    >>> X[0, 1] = np.nan
    >>> bs.find_map(X, 2, seed=0).params.weights.round(1).tolist()
    [0.5, 0.5]
    """
    flat = isinstance(priors, str) and priors == "flat"
    if isinstance(priors, str) and not flat:
        raise InputError(f"priors must be 'flat', None or a Priors, not {priors!r}.")
    table = as_table(data, columns, log, exclude, known=known, piles="points")
    seed = whole_seed(seed)
    spec = specify(
        table, n_clusters, family, None if isinstance(priors, str) else priors, scale=scale
    )
    spec.data.refuse_intervals("find_map")
    for_ecm = stream(seed, Stream.ECM)
    rng = stream(seed, Stream.SAMPLER)
    if init is not None:
        check_model(init, family, n_clusters, spec.structure.n_columns)
        start = conformed(spec.mixture(init), spec.structure.form)
        starts = [start if flat else inside_support(spec, start)]
    elif flat:  # half a standard error away, so that the optimiser finds the maximum itself
        ecm = estimate(
            table.values,
            n_clusters,
            family,
            for_ecm,
            Options(scale=spec.structure.likelihood_scale, known=spec.data.observations.classes),
        )
        around = likelihood_problem(spec).coordinates(spec.mixture(ecm.params))
        starts = list(map(around.mixture, rng.normal(0, 0.5, (_MAP_STARTS, around.size))))
    else:
        starts = list(
            itertools.islice(candidate_starts(spec, run_ecm(spec, for_ecm), rng), _MAP_STARTS)
        )
    result = best_mode(spec, [feasible_start(spec, start) for start in starts], flat)
    if result.problems:
        warnings.warn(" ".join(result.problems), ConvergenceWarning, stacklevel=2)
    return result
