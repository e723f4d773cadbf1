"""Where samplers and optimisers begin: at the ECM's solutions, inside the priors' support."""

import contextlib
import itertools
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from bayes_smsn.model import single_imputation
from bayes_smsn.model.data import Data
from bayes_smsn.model.specification import Specification
from bayes_smsn.sampling.draws import copied
from em_reference.arrays import Floats, Ints, Seed
from em_reference.checks import cause_of_collapse
from em_reference.ecm.fitting import Options, estimate
from em_reference.ecm.regression import least_squares, regression_starts
from em_reference.ecm.result import ECMResult
from em_reference.ecm.search import sample_rows
from em_reference.ecm.starts import Starts, from_labels
from em_reference.errors import CollapseError
from em_reference.kernels.mixture import Mixture
from em_reference.known import agreeing
from em_reference.scale_forms import conformed

_FROM_THE_ECM = 3  # as many as its search has finalists
_CLASSES_A_ROUND = 4  # the best partitions of each search of latent classes


def ecm_options(data: Data, tail: float | None, cluster_effects: bool, scale: str) -> Options:
    return Options(
        tail=tail,
        covariates=data.table.covariate_values,
        cluster_effects=cluster_effects,
        scale=scale,
        known=data.observations.classes,
    )


def single_imputation_notes(data: Data) -> tuple[str, ...]:
    return (single_imputation.NOTE.format(data.n_intervals),) if data.n_intervals else ()


def run_ecm(spec: Specification, seed: Seed) -> ECMResult:
    """The ECM's estimate, penalised towards the prior if the likelihood has no maximum."""
    structure = spec.structure
    omega_df = spec.priors.standard.omega_df
    arguments = spec.data.values, structure.n_clusters, structure.family.name, seed
    options = ecm_options(
        spec.data, structure.fixed_tail, structure.cluster_effects, structure.likelihood_scale
    )
    try:
        ecm = estimate(*arguments, options)
    except CollapseError:
        ridge = omega_df, spec.priors.filled.omega_scale / omega_df
        try:
            ecm = estimate(*arguments, replace(options, ridge=ridge))
        except CollapseError:
            cause = cause_of_collapse(spec.data.values, structure.n_clusters, spec.data.names)
            raise CollapseError(
                f"{cause}No start kept {structure.n_clusters} cluster(s) apart, even under the "
                "priors. Ask for fewer clusters, or leave out columns with --exclude (exclude=)."
            ) from None
    return replace(ecm, problems=(*single_imputation_notes(spec.data), *ecm.problems))


def ecm_from(spec: Specification, start: Mixture) -> ECMResult:
    """The ECM's estimate from this start alone. If that collapses, it is penalised, and then
    stopped before it does.
    """
    structure = spec.structure
    omega_df = spec.priors.standard.omega_df
    arguments = spec.data.values, structure.n_clusters, structure.family.name, 0
    options = ecm_options(
        spec.data, structure.fixed_tail, structure.cluster_effects, structure.likelihood_scale
    )
    plain = replace(options, init=spec.parameters(start))
    penalised = replace(plain, ridge=(omega_df, spec.priors.filled.omega_scale / omega_df))
    for attempt in (plain, penalised):
        with contextlib.suppress(CollapseError):
            ecm = estimate(*arguments, attempt)
            break
    else:
        ecm = estimate(*arguments, replace(penalised, max_iter=1))
    return replace(ecm, problems=(*single_imputation_notes(spec.data), *ecm.problems))


def inside_support(spec: Specification, mixture: Mixture) -> Mixture:
    """A copy away from the edges that an ECM estimate may lie on and the priors exclude."""
    prior = spec.priors.standard
    tail = np.full(spec.structure.n_clusters, spec.structure.fixed_tail or 1.0)
    if not prior.fixed_tail:
        typical = prior.tail_shape / prior.tail_rate
        excess = np.clip(mixture.tail - prior.tail_floor, typical / 20, typical * 2)
        tail = prior.tail_floor + excess
    sizes = mixture.weights * len(spec.data.informative) + prior.omega_df
    omega = mixture.omega + prior.omega_scale / sizes[:, None, None]
    inside = copied(mixture)._replace(omega=np.ascontiguousarray(omega), tail=tail)
    return conformed(inside, prior.form)


def feasible_start(spec: Specification, start: Mixture) -> Mixture:
    """The same for priors that are PyMC distributions."""
    evaluator = spec.priors.evaluator
    if evaluator is None:
        return start
    return evaluator.inside_support(start, spec.data.scaling, spec.structure.n_classes)


def from_partition(
    spec: Specification, residuals: Floats, labels: Ints, slopes: Floats, tail: float = np.inf
) -> Mixture:
    """Symmetric clusters of these rows, from which the effects `slopes` have been taken."""
    n_clusters = spec.structure.n_clusters
    labels = agreeing(labels, spec.data.known, n_clusters)
    start = from_labels(residuals, labels, n_clusters)._replace(
        tail=np.full(n_clusters, tail), coefficients=np.repeat(slopes[None], n_clusters, axis=0)
    )
    return inside_support(spec, start)


def _from_classes(spec: Specification, rng: np.random.Generator) -> Iterator[Mixture]:
    """From the best partitions of a table with labels or grades, which the ECM cannot see."""
    data = spec.data
    while True:
        for classes in data.classes(spec.structure.n_clusters, rng)[:_CLASSES_A_ROUND]:
            X = data.with_single_imputation(classes.labels).informative
            slopes = least_squares(X, data.design)
            labels = classes.labels[data.fitted_rows]
            yield from_partition(spec, X - data.design @ slopes, labels, slopes)


def fresh_starts(spec: Specification, rng: np.random.Generator) -> Iterator[Mixture]:
    """Independent starts without end."""
    data = spec.data
    n_clusters = spec.structure.n_clusters
    if data.is_levelled.any() and n_clusters > 1 and not spec.structure.n_classes:
        return _from_classes(spec, rng)
    chosen = sample_rows(data.informative, n_clusters, rng, known=data.known)
    of_family = Starts.skewed if spec.structure.family.is_skewed else Starts.symmetric
    fresh = regression_starts(
        data.informative[chosen],
        data.design[chosen],
        spec.structure.cluster_effects,
        lambda residual: of_family(Starts(residual, n_clusters, rng, known=data.known[chosen])),
        rng,
    )
    return (inside_support(spec, start) for start in fresh)


def candidate_starts(
    spec: Specification, ecm: ECMResult, rng: np.random.Generator
) -> Iterator[Mixture]:
    """The ECM's best solutions, and then fresh starts."""
    solutions = (ecm.params, *ecm.alternatives)[: _FROM_THE_ECM * (not spec.data.is_levelled.any())]
    inside = (inside_support(spec, spec.mixture(params)) for params in solutions)
    return itertools.chain(inside, fresh_starts(spec, rng))
