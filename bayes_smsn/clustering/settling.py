"""Whether the clusters and the gaps have settled, which they do long before every parameter.

Both are judged on a sample of the rows, under evenly spaced draws of the parameters.
"""

from dataclasses import replace

import numpy as np

from bayes_smsn.imputation.diagnostics import diagnose_gaps
from bayes_smsn.model.specification import Specification
from bayes_smsn.sampling.draws import CLUSTERS, GAPS, PARAMETERS, Sample, each, evenly, take
from bayes_smsn.sampling.row_law import RowLaw
from bayes_smsn.sampling.solutions import SOLUTION, shares_of
from em_reference.arrays import Floats, Ints
from em_reference.kernels.mixture import Mixture
from em_reference.parallel import thread_map

HIGHEST_MEMBERSHIP_ERROR = 0.01  # the last digit of a probability in percent
_MOST_ROWS = 256  # enough for an average over rows
_FEWEST_ROWS = 40  # even if their cells must be simulated
_SIMULATED_CELLS = 600  # interval cells x clusters, under each draw
_DRAWS_A_CHAIN = 160  # few enough that a check costs less than the sweeps before it


def _sampled(spec: Specification, rows: Ints) -> Ints:
    simulated = spec.data.n_intervals / len(spec.data.points) * spec.structure.n_clusters
    count = np.clip(_SIMULATED_CELLS / (simulated + 1e-9), _FEWEST_ROWS, _MOST_ROWS)
    return rows[evenly(len(rows), int(count))]


def _by_chain(draws: Mixture) -> list[tuple[Mixture, np.random.Generator]]:
    n_chains, length = draws.weights.shape[:2]
    picks = evenly(length, _DRAWS_A_CHAIN)
    return [(take(draws, (c, picks)), np.random.default_rng(c)) for c in range(n_chains)]


def membership_error(spec: Specification, draws: Mixture) -> float:
    """The Monte Carlo error of a row's probabilities, in total variation and on average over the
    rows. It is measured by the spread between the halves of the chains.
    """
    seen = spec.data.observations
    structure = spec.structure
    law = RowLaw(seen[_sampled(spec, np.flatnonzero(seen.is_informative))], structure.family.law)

    def halves(job: tuple[Mixture, np.random.Generator]) -> list[Floats]:
        shares = [law.weigh(structure.factors(one), job[1])[1] for one in each(job[0])]
        return [half.mean(axis=0) for half in np.array_split(np.array(shares), 2)]

    means = np.concatenate(thread_map(halves, _by_chain(draws)))
    return float((means.std(axis=0, ddof=1) / np.sqrt(len(means))).sum(axis=1).mean() / 2)


def _doubt_of_clusters(spec: Specification, draws: Mixture) -> tuple[str, ...]:
    if spec.structure.n_clusters == 1:
        return ()
    if (error := membership_error(spec, draws)) <= HIGHEST_MEMBERSHIP_ERROR:
        return ()
    return (
        f"The chains differ on the clusters: the Monte Carlo error of a row's probabilities is "
        f"{error:.3f} on average, and at most {HIGHEST_MEMBERSHIP_ERROR} is wanted.",
    )


def _doubt_of_gaps(spec: Specification, draws: Mixture) -> tuple[str, ...]:
    """By the imputer's rule."""
    data = spec.data
    structure = spec.structure
    if not len(rows := _sampled(spec, np.flatnonzero(data.table.is_gap.any(axis=1)))):
        return ()
    law = RowLaw(data.observations[rows], structure.family.law)

    def values(job: tuple[Mixture, np.random.Generator]) -> Floats:
        own, rng = job
        out = law.allocate(len(job[0].weights))
        hidden = law.fill(map(structure.factors, each(own)), 1, rng, out).gaps
        return data.gap_values(data.restored(hidden, rows), rng, rows)

    gaps = thread_map(values, _by_chain(draws))
    columns = np.nonzero(data.table.is_gap[rows])[1]
    return diagnose_gaps(np.array(gaps), columns, list(data.table.columns)).problems


def doubt_of_shares(sample: Sample) -> tuple[str, ...]:
    if SOLUTION not in sample.stats or not np.isnan(shares_of(sample.stats[SOLUTION])).any():
        return ()
    return ("The chains crossed between rival solutions too rarely to tell their shares.",)


def judged(spec: Specification, sample: Sample, until: str, glance: bool = False) -> Sample:
    """A sample that was diagnosed by its parameters, with a verdict on the rest too. Where the
    parameters have settled, so has all that follows from them. With `glance`, the gaps are not
    judged once the clusters have failed.
    """
    found = sample.diagnostics
    shares = doubt_of_shares(sample)
    if not (found.problems or shares):
        return sample
    clusters = shares or _doubt_of_clusters(spec, sample.draws)
    gaps = () if glance and clusters else _doubt_of_gaps(spec, sample.draws)
    doubts = {CLUSTERS: clusters, GAPS: gaps}
    unsettled = (*(name for name, doubt in doubts.items() if doubt), PARAMETERS)
    problems = found.problems
    advice = found.problems[-1:]
    if shares:
        problems = (*shares, *found.problems)
    elif until == CLUSTERS and not found.divergences:
        problems = (*clusters, *gaps, *advice) if clusters or gaps else ()
    return replace(sample, diagnostics=replace(found, problems=problems, unsettled=unsettled))
