"""Gibbs chains run side by side until they agree or the budget is spent."""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from bayes_smsn.clustering.budget import Budget, sweep_work
from bayes_smsn.clustering.effort import first_effort, fitted_effort
from bayes_smsn.clustering.mass import log_mass, negligible_gap
from bayes_smsn.clustering.progress import Progress
from bayes_smsn.clustering.records import Record, RecordingChain
from bayes_smsn.clustering.search import doubt_of_search
from bayes_smsn.clustering.settling import judged
from bayes_smsn.model.specification import Specification
from bayes_smsn.sampling.diagnostics import diagnose
from bayes_smsn.sampling.draws import CLUSTERS, Sample, evenly, take
from bayes_smsn.sampling.relabel import ReferenceRows, relabel
from bayes_smsn.sampling.settings import SamplerSettings
from em_reference.arrays import Floats
from em_reference.kernels.mixture import Mixture
from em_reference.parallel import thread_map

_WORK_BETWEEN_UPDATES = 1e7  # a few tenths of a second, so that Ctrl-C is prompt
_WARM_UP = 0.2
_APART = 1.1  # an R-hat that suggests different modes
_ADVICE = (
    "The chains were stopped after {:,} sweeps each. Try a larger max_sweeps, fewer clusters, or "
    "logs of very skewed columns."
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


def _relabelled(kept: list[list[Record]]) -> tuple[Mixture, Floats]:
    """The (chain, draw) draws, and their log-likelihoods."""
    log_likelihood = np.array([[record.log_likelihood for record in chain] for chain in kept])
    memberships = np.array([[record.memberships for record in chain] for chain in kept])
    draws = Mixture(*(np.empty(log_likelihood.shape + one.shape) for one in kept[0][0].mixture))
    for chain, draw in np.ndindex(log_likelihood.shape):
        for values, value in zip(draws, kept[chain][draw].mixture, strict=True):
            values[chain, draw] = value
    return relabel(draws, memberships, log_likelihood), log_likelihood


def _assess(chains: list[RecordingChain], n_draws: int, spent: int) -> Sample:
    """The parameters' diagnostics are only of the first few that fail."""
    draws, log_likelihood = _relabelled([_kept(chain, n_draws) for chain in chains])
    found = diagnose(chains[0].spec, draws, log_likelihood, _ADVICE.format(spent), glance=True)
    return Sample("gibbs", draws, log_likelihood, found)


def _rescue(spec: Specification, chains: list[RecordingChain]) -> int:
    """Move chains out of modes of negligible mass. All draws so far then count as warm-up."""
    late = [chain.records[len(chain.records) // 2 :] for chain in chains]
    masses = np.array(
        [
            log_mass(chain, one[:: len(one) // 100 + 1])
            for chain, one in zip(chains, late, strict=True)
        ]
    )
    stuck = np.flatnonzero(masses < masses.max() - negligible_gap(spec))
    for index in stuck:
        chains[index].restart(chains[masses.argmax()].mixture)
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
    budget = Budget.of(spec, settings.max_sweeps)
    base = math.ceil(settings.draws / (1 - _WARM_UP))  # records that give the draws
    reference_rows = ReferenceRows(spec, starts[0])
    chains = [
        RecordingChain(spec, reference_rows, *pair)
        for pair in zip(starts, rng.spawn(len(starts)), strict=True)
    ]
    for chain in chains:
        chain.spend(first_effort(spec))
    thin, spent, rescued, allowed = 1, 0, 0, budget.usual
    with settings.bar("Gibbs", min(base, allowed), " sweeps") as bar:
        progress = Progress(settings, bar, min(base, allowed), budget.usual)
        if rough is not None:
            _adapt(chains, rough, rng)
        elif allowed >= base:
            _extend(chains, spent := base - settings.draws, thin, progress)
            _adapt(chains, _relabelled([_kept(chain, spent) for chain in chains])[0], rng)
        while True:
            have = len(chains[0].records)
            count = min(base - have if have < base else (base + 1) // 2, (allowed - spent) // thin)
            _extend(chains, count, thin, progress)
            spent += count * thin
            if have + count >= 2 * base:  # a longer run is stored more sparsely
                for chain in chains:
                    chain.records = chain.records[::-2][::-1]
                thin *= 2
            sample = _assess(chains, settings.draws, spent)
            progress.checked(found := sample.diagnostics)
            if settings.until == CLUSTERS:
                found = judged(spec, sample, CLUSTERS).diagnostics
            allowed = max(allowed, budget.allowed(spent, found.ess))
            if not found.problems or allowed - spent < thin:
                break
            _adapt(chains, sample.draws, rng)
            if found.r_hat > _APART and allowed - spent >= max(spent, base * thin):
                rescued += _rescue(spec, chains)
            del sample  # or two sets of draws would be held at once
    if sample.diagnostics.problems:
        found = diagnose(spec, sample.draws, sample.log_likelihood, _ADVICE.format(spent))
        found = judged(spec, replace(sample, diagnostics=found), settings.until).diagnostics
    if rescued >= settings.chains - 1:  # one chain found what the whole search missed
        found = replace(found, problems=(*found.problems, *doubt_of_search(1, n_searched)))
    notes = [f"{rescued} chain(s) were moved out of a mode of negligible mass."] * bool(rescued)
    return replace(sample, diagnostics=replace(found, iterations=spent, notes=tuple(notes)))
