"""Gibbs chains run side by side until they agree, or until more sweeps would not help."""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from bayes_smsn.clustering.effort import first_effort, fitted_effort
from bayes_smsn.clustering.progress import Progress
from bayes_smsn.clustering.records import Record, RecordingChain
from bayes_smsn.clustering.search import doubt_of_search
from bayes_smsn.clustering.settling import doubt_of_shares, judged
from bayes_smsn.clustering.stopping import APART, Outlook
from bayes_smsn.model.specification import Specification
from bayes_smsn.sampling.budget import sweep_work
from bayes_smsn.sampling.diagnostics import diagnose
from bayes_smsn.sampling.draws import CLUSTERS, Diagnostics, Sample, evenly, take
from bayes_smsn.sampling.mass import log_mass, negligible_gap
from bayes_smsn.sampling.relabel import ReferenceRows
from bayes_smsn.sampling.settings import SamplerSettings
from bayes_smsn.sampling.solutions import SOLUTION, arrange, solution_samples
from em_reference.arrays import Floats, Ints
from em_reference.kernels.mixture import Mixture
from em_reference.parallel import thread_map

_WORK_BETWEEN_UPDATES = 1e7  # a few tenths of a second, so that Ctrl-C is prompt
_WARM_UP = 0.1  # the chains begin where the search's runs had settled
_SWEEPS_FOR_JUMPS = 0.25  # of the draws, to which the first jumps are fitted
_OUT_OF_SWEEPS = (
    "The chains were stopped after {:,} sweeps each. Try a larger max_sweeps (--max-sweeps), "
    "fewer clusters, or logs of very skewed columns."
)
_NOT_CROSSING = "The chains were stopped after {:,} sweeps each, since more would not help."
_ONE_SOLUTION = (
    " They agree on the clusters and the gaps, so this is one solution. Those parameters have "
    "several modes, as a cluster's skewness often has."
)


def _kept(chain: RecordingChain, count: int) -> list[Record]:
    records = chain.records[int(_WARM_UP * len(chain.records)) :]
    return [records[index] for index in evenly(len(records), count)]


def _extend(chains: list[RecordingChain], count: int, thin: int, progress: Progress) -> None:
    """By so many records."""
    stride = max(int(_WORK_BETWEEN_UPDATES / (thin * sweep_work(chains[0].spec))), 1)
    progress.expect(count * thin)
    for first in range(0, count, stride):
        n_records = min(stride, count - first)
        thread_map(partial(RecordingChain.advance, n_records=n_records, thin=thin), chains)
        progress.add(n_records * thin)


def _relabelled(
    chains: list[RecordingChain], n_draws: int
) -> tuple[Mixture, Floats, dict[str, Ints]]:
    """The (chain, draw) draws, their log-likelihoods, and their solutions if there are several."""
    kept = [_kept(chain, n_draws) for chain in chains]
    log_likelihood = np.array([[record.log_likelihood for record in chain] for chain in kept])
    memberships = np.array([[record.memberships for record in chain] for chain in kept])
    draws = Mixture(*(np.empty(log_likelihood.shape + one.shape) for one in kept[0][0].mixture))
    for chain, draw in np.ndindex(log_likelihood.shape):
        for values, value in zip(draws, kept[chain][draw].mixture, strict=True):
            values[chain, draw] = value
    weights = chains[0].reference_rows.weights
    stats = arrange(chains[0].spec, draws, memberships, weights, log_likelihood)
    return draws, log_likelihood, stats


def _assess(chains: list[RecordingChain], settings: SamplerSettings) -> Sample:
    """The parameters' diagnostics are only of the first few that fail."""
    spec = chains[0].spec
    draws, log_likelihood, stats = _relabelled(chains, settings.draws)
    found = diagnose(spec, draws, log_likelihood, "", glance=True)
    sample = Sample("gibbs", draws, log_likelihood, found, stats)
    if doubt := doubt_of_shares(sample):
        return replace(sample, diagnostics=replace(found, problems=doubt))
    if settings.until == CLUSTERS:
        return judged(spec, sample, CLUSTERS, glance=True)
    if SOLUTION in stats and not found.problems:  # the summaries will rest on one solution alone
        own = solution_samples(sample)[0]
        found = diagnose(spec, own.draws, own.log_likelihood, "", glance=True)
        return replace(sample, diagnostics=found) if found.problems else sample
    return sample


def _rescue(chains: list[RecordingChain], sample: Sample) -> int:
    """Move chains out of modes of negligible mass. All draws so far then count as warm-up."""
    length = sample.log_likelihood.shape[1]
    late = length // 2 + evenly(length - length // 2, 100)
    masses = np.empty(len(chains))
    for index, chain in enumerate(chains):
        draws = take(sample.draws, (index, late))
        masses[index] = log_mass(chain.spec, draws, sample.log_likelihood[index, late], chain.rng)
    stuck = np.flatnonzero(masses < masses.max() - negligible_gap(chains[0].spec))
    for place in stuck:
        chains[place].restart(chains[masses.argmax()].mixture)
    if len(stuck):
        for chain in chains:
            chain.records.clear()
    return len(stuck)


def _adapt(chains: list[RecordingChain], draws: Mixture, rng: np.random.Generator) -> None:
    """The chains also take the labels of `draws`, which the effort knows."""
    effort = fitted_effort(chains[0].spec, draws, rng)
    for index, chain in enumerate(chains):
        chain.spend(effort)
        chain.move_to(take(draws, (index, -1)))


def _final_diagnostics(spec: Specification, sample: Sample, until: str, advice: str) -> Diagnostics:
    """Of every parameter, if the run falls short."""
    if not sample.diagnostics.problems:
        return sample.diagnostics
    found = diagnose(spec, sample.draws, sample.log_likelihood, advice)
    return judged(spec, replace(sample, diagnostics=found), until).diagnostics


def sample_gibbs(
    spec: Specification,
    starts: list[Mixture],
    n_searched: int,
    settings: SamplerSettings,
    rng: np.random.Generator,
    rough: Mixture | None = None,
) -> Sample:
    """A chain from each of the `starts`, which a search chose among `n_searched`. The first effort
    is fitted to `rough` (chain, draw) draws, if there are any, and otherwise to the warm-up.
    """
    budget = settings.budget.sweeps(spec, len(starts))
    base = math.ceil(settings.draws / (1 - _WARM_UP))  # records that give the draws
    reference_rows = ReferenceRows(spec, starts[0])
    chains = [
        RecordingChain(spec, reference_rows, *pair)
        for pair in zip(starts, rng.spawn(len(starts)), strict=True)
    ]
    thin = 1
    spent = 0
    rescued = 0
    allowed = budget.usual
    advice = _OUT_OF_SWEEPS
    with settings.bar("Gibbs", min(base, allowed), " sweeps") as bar:
        progress = Progress(settings, bar, min(base, allowed), budget.usual)
        if rough is not None:
            _adapt(chains, rough, rng)
        elif settings.until != CLUSTERS:  # which plain sweeps usually settle by the first check
            for chain in chains:
                chain.spend(first_effort(spec))
            if allowed >= base:
                spent = math.ceil(_SWEEPS_FOR_JUMPS * settings.draws)
                _extend(chains, spent, thin, progress)
                _adapt(chains, _relabelled(chains, spent)[0], rng)
        while True:
            have = len(chains[0].records)
            count = min(base - have if have < base else (base + 1) // 2, (allowed - spent) // thin)
            _extend(chains, count, thin, progress)
            spent += count * thin
            if have + count >= 2 * base:  # a longer run is stored more sparsely
                for chain in chains:
                    chain.records = chain.records[::-2][::-1]
                thin *= 2
            sample = _assess(chains, settings)
            found = sample.diagnostics
            progress.checked(found)
            allowed = max(allowed, budget.allowed(spent, found.ess))
            if not found.problems or allowed - spent < thin:
                break
            _adapt(chains, sample.draws, rng)
            has_time = allowed - spent >= max(spent, base * thin)
            moved = _rescue(chains, sample) if found.r_hat > APART and has_time else 0
            rescued += moved
            if not moved and Outlook(spec, settings.until, spent).is_hopeless(sample):
                advice = _NOT_CROSSING + ("" if SOLUTION in sample.stats else _ONE_SOLUTION)
                break
            del sample  # or two sets of draws would be held at once
    found = _final_diagnostics(spec, sample, settings.until, advice.format(spent))
    if rescued >= len(chains) - 1:  # one chain found what the whole search missed
        found = replace(found, problems=(*found.problems, *doubt_of_search(1, n_searched)))
    notes = []
    if len(chains) > settings.chains:
        notes.append(f"{len(chains)} chains were run, so that each rival mode had one.")
    if rescued:
        notes.append(f"{rescued} chain(s) were moved out of a mode of negligible mass.")
    return replace(sample, diagnostics=replace(found, iterations=spent, notes=tuple(notes)))
