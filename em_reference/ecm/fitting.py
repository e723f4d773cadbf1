"""The public entry points of the ECM."""

import itertools
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from em_reference.arrays import Floats, Ints, Seed
from em_reference.checks import (
    as_covariates,
    as_matrix,
    cause_of_collapse,
    check_count,
    check_covariates,
    check_fittable,
    column_names,
)
from em_reference.ecm.iterate import Run, Status
from em_reference.ecm.problem import Problem, constraints
from em_reference.ecm.regression import regression_starts
from em_reference.ecm.result import ECMResult, bounds_reached
from em_reference.ecm.search import Stopping, race, sample_rows
from em_reference.ecm.starts import Starts
from em_reference.errors import CollapseError, ConvergenceWarning, InputError
from em_reference.families import get_family
from em_reference.kernels.mixture import Mixture, factorise_mixture
from em_reference.kernels.rows import Rows, group_rows
from em_reference.kernels.special import HALF_NORMAL_MEAN
from em_reference.known import as_known, count_classes, is_informative, ordered_after_classes
from em_reference.parallel import serial_blas
from em_reference.parameters import (
    Parameters,
    check_model,
    covariates_for,
    from_mixture,
    has_cluster_effects,
    to_mixture,
)
from em_reference.passes import total_log_likelihood
from em_reference.scale_forms import count_entries
from em_reference.scaling import Scaling


def step(
    X: ArrayLike,
    params: Parameters,
    *,
    shared_tail: bool = False,
    fixed_tail: bool = False,
    symmetric: bool = False,
    covariates: ArrayLike | None = None,
    scale: str = "free",
) -> Parameters:
    """One plain iteration of Algorithm 1. The options are those of `fit`.

    Returns
    -------
    The next `Parameters`.

    Examples
    --------
    >>> params = em.Parameters("skew-normal", [1], [[0, 0]], [[[1, 0.5], [0.5, 1]]], [[0, 0]])
    >>> X = em.simulate(params, 50, seed=0)[0] + 1
    >>> bool(em.logpdf(X, em.step(X, params)).sum() > em.logpdf(X, params).sum())
    True
    """
    X = as_matrix(X, params.n_columns)
    family = get_family(params.family)
    design = covariates_for(params, covariates, len(X))
    own = has_cluster_effects(params)
    rules = constraints(
        family,
        X.shape[1],
        shared_tail=shared_tail,
        fixed_tail=fixed_tail,
        symmetric=symmetric,
        cluster_effects=own,
        scale=scale,
    )
    if params.tail is not None:  # widened to the given tail, or the likelihood could fall
        rules = rules._replace(
            lowest_tail=min(rules.lowest_tail, float(params.tail.min())),
            highest_tail=max(rules.highest_tail, float(params.tail.max())),
        )
    if symmetric and params.skew.any():
        raise InputError("symmetric=True needs parameters whose skew is zero.")
    following = Problem(group_rows(X, design), family, rules).step(to_mixture(params))[1]
    try:
        return from_mixture(family.name, following, own)
    except InputError as error:
        raise CollapseError(f"A cluster collapsed in this step: {error}") from error


@dataclass(frozen=True, kw_only=True)
class Options:
    """The arguments of `fit`, and some that only this project uses."""

    n_starts: int = 10
    init: Parameters | None = None
    shared_tail: bool = False
    tail: ArrayLike | None = None
    tail_bounds: tuple[float, float] | None = None
    symmetric: bool = False
    max_iter: int = 3000
    tol: float = 1e-9
    accelerate: bool = True
    covariates: Floats | None = None
    cluster_effects: bool = False
    scale: str = "free"
    known: Ints | None = None
    ridge: tuple[float, Floats] | None = None
    """Rows and an Omega to shrink towards, for tables with no plain maximum."""
    raw_k_means: bool = False
    """Start from k-means in the data's own units, as the paper does."""
    skipped_starts: int = 0
    """The first starts hardly depend on the seed, so an independent search leaves them out."""


def fit(
    X: ArrayLike,
    n_clusters: int,
    family: str | None = None,
    *,
    seed: Seed = None,
    n_starts: int = Options.n_starts,
    init: Parameters | None = None,
    shared_tail: bool = False,
    tail: ArrayLike | None = None,
    tail_bounds: tuple[float, float] | None = None,
    symmetric: bool = False,
    max_iter: int = Options.max_iter,
    tol: float = Options.tol,
    accelerate: bool = True,
    covariates: ArrayLike | None = None,
    cluster_effects: bool = False,
    scale: str = "free",
    known: ArrayLike | None = None,
) -> ECMResult:
    """Maximise the likelihood of the observed cells by the paper's ECM.

    Parameters
    ----------
    X : (n, p) with NaN for gaps.
    n_clusters : G.
    family : one of `FAMILIES`, or "normal" or "t". By default "skew-t", or that of `init`.
    seed : fixes the starts.
    n_starts : the first is k-means on standardised columns. Ignored with `init`.
    init : the only start.
    shared_tail : estimate one tail parameter for all clusters.
    tail : fix the tail parameter, at one value or one for each cluster.
    tail_bounds : the range of an estimated tail, in place of the family's.
    symmetric : fix the skewness at zero.
    max_iter : the most E-steps for one start.
    tol : stop when the log-likelihood left to gain is below `tol` a row.
    accelerate : climb by L-BFGS between iterations. False runs Algorithm 1 as it stands.
    covariates : (n, q) numbers with no gap, which shift the location.
    cluster_effects : give each cluster its own coefficients.
    scale : each cluster's Omega is "free", "shared" by all, "diagonal" or "shared-diagonal".
    known : (n,) the cluster of each row that is known to be in one, and -1 or NaN for the others.

    Raises `CollapseError` if no start survives. Warns with `ConvergenceWarning` if the
    result did not converge or lies at a bound.

    Returns
    -------
    An `ECMResult`.

    Examples
    --------
    >>> X = np.random.default_rng(0).normal(size=(100, 2)) + np.repeat([[0], [9]], 50, axis=0)
    >>> X[0, 1] = np.nan
    >>> np.bincount(em.fit(X, 2, "skew-normal", seed=0, symmetric=True).labels).tolist()
    [50, 50]
    """
    matrix = as_matrix(X).copy()
    names = column_names(X if hasattr(X, "columns") else matrix)
    family = get_family(family or (init.family if init else "skew-t")).name
    check_fittable(matrix, check_count("n_clusters", n_clusters), names)
    design = as_covariates(covariates, len(matrix)).copy()
    terms = column_names(covariates if hasattr(covariates, "columns") else design)
    check_covariates(matrix, names, design, terms)
    if cluster_effects and covariates is None:
        raise InputError("cluster_effects needs covariates.")
    if init:
        covariates_for(init, covariates, len(matrix))
    options = Options(
        n_starts=n_starts,
        init=init,
        shared_tail=shared_tail,
        tail=tail,
        tail_bounds=tail_bounds,
        symmetric=symmetric,
        max_iter=max_iter,
        tol=tol,
        accelerate=accelerate,
        covariates=design,
        cluster_effects=cluster_effects,
        scale=scale,
        known=None if known is None else as_known(known, len(matrix), n_clusters),
    )
    try:
        result = estimate(matrix, n_clusters, family, seed, options)
    except CollapseError as error:
        raise CollapseError(f"{cause_of_collapse(matrix, n_clusters, names)}{error}") from None
    if result.problems:
        warnings.warn(" ".join(result.problems), ConvergenceWarning, stacklevel=2)
    return result


class _Sample(NamedTuple):
    """Rows that tell anything, in standard units."""

    X: Floats
    design: Floats
    known: Ints


@serial_blas()
def estimate(X: Floats, n_clusters: int, family: str, seed: Seed, options: Options) -> ECMResult:
    """`fit` for a table that is already checked, without its warning."""
    if not options.tol > 0:
        raise InputError(f"tol must be positive, not {options.tol!r}.")
    n_starts = 1 if options.init else check_count("n_starts", options.n_starts)
    stopping = Stopping(check_count("max_iter", options.max_iter), options.tol, options.accelerate)
    covariates = X[:, :0] if options.covariates is None else options.covariates
    rng = np.random.default_rng(seed)
    scaling = Scaling.of(X, covariates)
    known = as_known(options.known, len(X), n_clusters)
    seen = is_informative(X, known)
    whole = _Sample(scaling.standardise(X[seen]), scaling.design(covariates[seen]), known[seen])
    problem = _pose(group_rows(*whole), family, scaling, options)
    chosen = slice(None)
    if n_starts > 1:
        chosen = sample_rows(whole.X, n_clusters, rng, known=whole.known)
    sample = _Sample(whole.X[chosen], whole.design[chosen], whole.known[chosen])
    starts = _starts(problem, sample, n_clusters, scaling, options, rng)
    heat = problem.rows if len(sample.X) == len(whole.X) else group_rows(*sample)
    runs = race(problem, heat, starts, n_starts, stopping)
    if not runs:
        raise CollapseError(
            f"All {n_starts} start(s) collapsed: a cluster shrank onto a few rows, tied values "
            "or collinear columns, where the likelihood has no maximum. Try fewer clusters or "
            "columns, more starts, or the Bayesian fit, whose priors rule this out."
        )
    return _result(X, runs, scaling, options)


def _pose(rows: Rows, name: str, scaling: Scaling, options: Options) -> Problem:
    family = get_family(name)
    rules = constraints(
        family,
        rows.values.shape[1],
        shared_tail=options.shared_tail,
        symmetric=options.symmetric,
        fixed_tail=options.tail is not None,
        tail_bounds=options.tail_bounds,
        cluster_effects=options.cluster_effects,
        scale=options.scale,
    )
    problem = Problem(rows, family, rules)
    if options.ridge is None:
        return problem
    n_rows, omega = options.ridge
    return problem.with_ridge(n_rows, omega / np.outer(scaling.spread, scaling.spread))


def _starts(
    problem: Problem,
    sample: _Sample,
    n_clusters: int,
    scaling: Scaling,
    options: Options,
    rng: np.random.Generator,
) -> Iterator[Mixture]:
    tail = _starting_tail(problem, n_clusters, options)
    if init := options.init:
        check_model(init, problem.family.name, n_clusters, sample.X.shape[1])
        if options.symmetric and init.skew.any():
            raise InputError("symmetric=True needs an init whose skew is zero.")
        if has_cluster_effects(init) and not options.cluster_effects:
            raise InputError("An init with each cluster's coefficients needs cluster_effects=True.")
        return iter([scaling.standardise_mixture(to_mixture(init))._replace(tail=tail)])

    def starts_for(residual: Floats) -> Iterator[Mixture]:
        units = scaling.spread if options.raw_k_means else None
        starts = Starts(residual, n_clusters, rng, units, sample.known)
        return starts.symmetric() if problem.rules.symmetric else starts.skewed()

    mixtures = regression_starts(sample.X, sample.design, options.cluster_effects, starts_for, rng)
    wanted = itertools.islice(mixtures, options.skipped_starts, None)
    return (mixture._replace(tail=tail) for mixture in wanted)


def _starting_tail(problem: Problem, n_clusters: int, options: Options) -> Floats:
    if problem.family.tail is None:
        return np.ones(n_clusters)
    if options.tail is not None:
        tail = np.asarray(options.tail, dtype=float)
        if tail.shape not in ((), (n_clusters,)) or not (np.isfinite(tail) & (tail > 0)).all():
            raise InputError("tail must be one positive number, or one for each cluster.")
        return np.full(n_clusters, tail)
    tail = np.full(n_clusters, problem.rules.lowest_tail + problem.family.tail.start)
    if options.init is not None and options.init.tail is not None:
        tail[:] = options.init.tail.mean() if options.shared_tail else options.init.tail
    return np.clip(tail, problem.rules.lowest_tail, problem.rules.highest_tail)


def _by_first_column(mixture: Mixture, n_classes: int) -> Mixture:
    positions = mixture.mu[:, 0] + HALF_NORMAL_MEAN * mixture.delta[:, 0]
    order = ordered_after_classes(positions, n_classes)
    return Mixture(*(values[order] for values in mixture))


def _result(X: Floats, runs: list[Run], scaling: Scaling, options: Options) -> ECMResult:
    best = runs[0]
    problem = runs[0].problem
    keeps_order = options.init is not None or np.ndim(options.tail) > 0  # type: ignore[arg-type]
    mixtures = [
        run.mixture
        if keeps_order
        else _by_first_column(run.mixture, count_classes(problem.rows.known))
        for run in runs
        if run.status is not Status.COLLAPSED
    ]
    params, *alternatives = (
        from_mixture(problem.family.name, scaling.restore_mixture(mixture), options.cluster_effects)
        for mixture in mixtures
    )
    law = problem.family.law
    jacobian = scaling.log_jacobian(X).sum()
    history = np.array(best.history) + jacobian
    log_likelihood = history[-1]
    bounds = bounds_reached(mixtures[0], problem)
    others = []
    if best.status is Status.RUNNING:
        others.append(f"The ECM did not converge in {options.max_iter} iterations: raise max_iter.")
    if options.ridge is not None:
        factors = factorise_mixture(best.mixture, law)
        log_likelihood = total_log_likelihood(problem.rows, factors, law) + jacobian
        others.append("The likelihood has no maximum here, so these estimates are penalised.")
    return ECMResult(
        params=params,
        log_likelihood=float(log_likelihood),
        history=history,
        converged=best.status is Status.CONVERGED,
        at_bound=bool(bounds),
        penalised=options.ridge is not None,
        problems=(*others, *bounds),
        n_parameters=_count_parameters(problem, params),
        n_iter=best.n_steps,
        n_failed_starts=len(runs) - len(mixtures),
        alternatives=tuple(alternatives),
        X=X,
        covariates=None if params.coefficients is None else options.covariates,
        known=options.known,
    )


def _count_parameters(problem: Problem, params: Parameters) -> int:
    rules = problem.rules
    n_clusters, p = params.mu.shape
    per_cluster = 1 + p + (0 if rules.symmetric else p)
    tails = 1 if rules.shared_tail else n_clusters
    if rules.fixed_tail:
        tails = 0
    return (
        n_clusters * per_cluster
        - 1
        + count_entries(rules.form, n_clusters, p)
        + tails
        + (0 if params.coefficients is None else params.coefficients.size)
    )
