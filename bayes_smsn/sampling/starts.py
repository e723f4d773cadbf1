"""Where samplers and optimisers begin: at the ECM's solutions, inside the priors' support."""

import itertools
from dataclasses import replace

import numpy as np

from bayes_smsn.model import stand_ins
from bayes_smsn.model.data import Data
from bayes_smsn.model.specification import Specification
from bayes_smsn.sampling.draws import copied
from em_reference.arrays import Seed
from em_reference.checks import cause_of_collapse
from em_reference.ecm.fitting import Options, estimate
from em_reference.ecm.regression import least_squares, regression_starts
from em_reference.ecm.result import ECMResult
from em_reference.ecm.search import sample_rows
from em_reference.ecm.starts import Starts, from_labels
from em_reference.errors import CollapseError
from em_reference.kernels.mixture import Mixture


def ecm_options(data: Data, tail: float | None = None, cluster_effects: bool = False) -> Options:
    return Options(
        tail=tail, covariates=data.table.covariate_values, cluster_effects=cluster_effects
    )


def stand_in_notes(data: Data) -> tuple[str, ...]:
    return (stand_ins.NOTE.format(data.n_intervals),) * bool(data.n_intervals)


def run_ecm(spec: Specification, seed: Seed) -> ECMResult:
    """The ECM's estimate, penalised towards the prior if the likelihood has no maximum."""
    structure, omega_df = spec.structure, spec.priors.standard.omega_df
    arguments = spec.data.values, structure.n_clusters, structure.family.name, seed
    options = ecm_options(spec.data, structure.fixed_tail, structure.cluster_effects)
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
    return replace(ecm, problems=(*stand_in_notes(spec.data), *ecm.problems))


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
    return copied(mixture)._replace(omega=np.ascontiguousarray(omega), tail=tail)


def feasible_start(spec: Specification, start: Mixture) -> Mixture:
    """The same for priors that are PyMC distributions."""
    evaluator = spec.priors.evaluator
    return evaluator.inside_support(start, spec.data.scaling) if evaluator else start


def _from_classes(spec: Specification, count: int, rng: np.random.Generator) -> list[Mixture]:
    """From the best partitions of a table with labels or grades, which the ECM cannot see."""
    data, n_clusters, starts = spec.data, spec.structure.n_clusters, []
    for classes in data.classes(n_clusters, rng)[: count // 2]:
        X = data.with_stand_ins(classes.labels).informative
        slopes = least_squares(X, data.design)
        labels = classes.labels[data.observations.is_informative]
        mixture = from_labels(X - data.design @ slopes, labels, n_clusters)
        effects = np.repeat(slopes[None], n_clusters, axis=0)
        start = mixture._replace(tail=np.full(n_clusters, np.inf), coefficients=effects)
        starts.append(inside_support(spec, start))
    return starts


def candidate_starts(
    spec: Specification, ecm: ECMResult, count: int, rng: np.random.Generator
) -> list[Mixture]:
    """The ECM's solutions, then fresh starts in place of those that collapsed."""
    solutions = map(spec.mixture, (ecm.params, *ecm.alternatives))
    if spec.data.is_levelled.any() and spec.structure.n_clusters > 1:
        return _from_classes(spec, count, rng)
    data, n_clusters = spec.data, spec.structure.n_clusters
    chosen = sample_rows(data.informative, n_clusters, rng)
    fresh = regression_starts(
        data.informative[chosen],
        data.design[chosen],
        spec.structure.cluster_effects,
        lambda residual: Starts(residual, n_clusters, rng).skewed(),
        rng,
    )
    starts = itertools.islice(itertools.chain(solutions, fresh), count)
    return [inside_support(spec, start) for start in starts]
