"""Short chains that settle in a mode and weigh it."""

import itertools
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from bayes_smsn.clustering.mass import log_mass
from bayes_smsn.clustering.records import RecordingChain
from bayes_smsn.model.observations import Observations
from bayes_smsn.model.specification import Specification
from bayes_smsn.sampling.chain import PrecisionError
from bayes_smsn.sampling.draws import stack
from bayes_smsn.sampling.relabel import ReferenceRows
from bayes_smsn.sampling.row_law import RowLaw
from bayes_smsn.sampling.starts import from_partition
from em_reference.arrays import Floats
from em_reference.coordinates import mean_and_root
from em_reference.ecm.regrouping import Regrouper, distinct
from em_reference.kernels.mixture import Mixture
from em_reference.parallel import thread_map

SWEEPS = 100
_RECORDS = 12


@dataclass(frozen=True, eq=False)
class ShortRun:
    mixture: Mixture
    """Where it ended."""
    log_mass: float
    memberships: Floats
    """The mean, for every fitted row."""
    distances: Floats
    """(G, G) Mahalanobis distances between the clusters' means, under each pair's covariance."""


def _distances(draws: Mixture) -> Floats:
    means, roots = mean_and_root(draws)
    means, weights = means.mean(axis=0), draws.weights.mean(axis=0)
    scatters = weights[:, None, None] * (roots @ roots.mT).mean(axis=0)
    out = np.full((len(means), len(means)), np.inf)
    for a, b in itertools.combinations(range(len(means)), 2):
        apart, pooled = means[a] - means[b], (scatters[a] + scatters[b]) / (weights[a] + weights[b])
        out[a, b] = out[b, a] = np.sqrt(apart @ np.linalg.solve(pooled, apart))
    return out


def _run(
    spec: Specification, start: Mixture, sweeps: int, rng: np.random.Generator
) -> ShortRun | None:
    n_records = min(_RECORDS * max(sweeps // (2 * SWEEPS), 1), sweeps // 2)
    try:
        chain = RecordingChain(spec, ReferenceRows(spec), start, rng)
        chain.advance(1, sweeps // 2)
        chain.advance(n_records, sweeps // (2 * n_records))
        late = chain.records[1:]
        mass, distances = log_mass(chain, late), _distances(stack([one.mixture for one in late]))
    except (PrecisionError, np.linalg.LinAlgError):
        return None
    memberships = np.mean([record.memberships for record in late], axis=0)
    return ShortRun(chain.mixture, mass, memberships, distances) if np.isfinite(mass) else None


def run_briefly(
    spec: Specification, starts: Iterable[Mixture], sweeps: int, rng: np.random.Generator
) -> list[ShortRun]:
    """One from each start, but for any that breaks down."""
    starts = list(starts)
    jobs = zip(starts, rng.spawn(len(starts)), strict=True)
    return list(filter(None, thread_map(lambda job: _run(spec, job[0], sweeps, job[1]), jobs)))


def regrouped(
    spec: Specification, mixture: Mixture, count: int, rng: np.random.Generator
) -> list[Mixture]:
    """Starts for `spec` from a mixture with one cluster fewer, as many, or one more: by splitting
    a cluster, merging two, or both.
    """
    data, structure = spec.data, spec.structure
    law = RowLaw(Observations(data.informative, data.design), structure.family.law, data.rows)
    drawn, X = law.once(structure.factors(mixture), rng), data.informative.copy()
    X[np.isnan(X)] = drawn.gaps[0]
    slopes = np.tensordot(mixture.weights, mixture.coefficients, 1)
    X -= data.design @ slopes
    labels = np.unique(drawn.z[0], return_inverse=True)[1]
    regrouper = Regrouper(X, spec.priors.standard.omega_scale, rng)
    while (missing := structure.n_clusters - 1 - labels.max()) > 1:  # some clusters were empty
        if not (splits := regrouper.splits(labels)):
            return []
        labels = splits[0][1]
    move = {1: regrouper.splits, 0: regrouper.exchanges, -1: regrouper.merges}[missing]
    chosen = distinct(move(labels), None if missing else labels, structure.n_clusters, count)
    return [from_partition(spec, X, one, slopes, float(mixture.tail.mean())) for one in chosen]
