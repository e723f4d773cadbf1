"""Gibbs chains run side by side until they agree or the budget is spent."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from bayes_smsn.clustering.budget import default_budget, sweep_work
from bayes_smsn.clustering.mass import log_mass, negligible_gap
from bayes_smsn.clustering.records import Record, RecordingChain
from bayes_smsn.clustering.search import Search, doubt_of_search
from bayes_smsn.model.specification import Specification
from bayes_smsn.sampling.diagnostics import LOWEST_ESS, diagnose
from bayes_smsn.sampling.draws import Sample, evenly, take
from bayes_smsn.sampling.metropolis.jumps import MOST_PARAMETERS
from bayes_smsn.sampling.metropolis.moves import SWEEPS_ALONE, Moves, suits_early_jumps
from bayes_smsn.sampling.relabel import ReferenceRows, relabel
from bayes_smsn.sampling.settings import SamplerSettings
from em_reference.arrays import Floats
from em_reference.kernels.mixture import Mixture
from em_reference.parallel import thread_map

_WORK_BETWEEN_UPDATES = 1e7  # about a tenth of a second, so that Ctrl-C is prompt
_FIRST_THIN = 4
_WARM_UP = 0.2
_ADAPTING_SWEEPS, _TRIAL_SWEEPS = 550, 50
_LEAST_ACCEPTANCE = 0.1  # for jumps to lead
_EXTENSION = 3  # of the default budget, for chains that are on course to converge within that
_APART = 1.1  # an R-hat that suggests different modes


def _kept(chain: RecordingChain, count: int) -> list[Record]:
    records = chain.records[int(_WARM_UP * len(chain.records)) :]
    return [records[index] for index in evenly(len(records), count)]


def _extend(
    chains: list[RecordingChain], n_records: int, thin: int, moves: Moves, bar: Any
) -> None:
    stride = max(int(_WORK_BETWEEN_UPDATES / (thin * sweep_work(chains[0].spec))), 1)
    bar.total = bar.n + (n_records - len(chains[0].records)) * thin
    while (count := min(stride, n_records - len(chains[0].records))) > 0:
        thread_map(lambda chain: chain.advance(count, thin, moves), chains)
        bar.update(count * thin)


def _relabelled(kept: list[list[Record]]) -> tuple[Mixture, Floats]:
    """The (chain, draw) draws, and their log-likelihoods."""
    log_likelihood = np.array([[record.log_likelihood for record in chain] for chain in kept])
    memberships = np.array([[record.memberships for record in chain] for chain in kept])
    draws = Mixture(*(np.empty(log_likelihood.shape + one.shape) for one in kept[0][0].mixture))
    for chain, draw in np.ndindex(log_likelihood.shape):
        for values, value in zip(draws, kept[chain][draw].mixture, strict=True):
            values[chain, draw] = value
    return relabel(draws, memberships, log_likelihood), log_likelihood


def _assess(spec: Specification, kept: list[list[Record]], budget: int, last: bool) -> Sample:
    draws, log_likelihood = _relabelled(kept)
    advice = (
        f"The budget of {budget:,} sweeps a chain is spent. Try a larger max_sweeps, fewer "
        "clusters, or logs of very skewed columns."
    )
    diagnostics = diagnose(spec, draws, log_likelihood, advice, glance=not last)
    return Sample("gibbs", draws, log_likelihood, diagnostics)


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


def _align(chains: list[RecordingChain], draws: Mixture) -> None:
    """Give the chains the labels that the moves know."""
    for index, chain in enumerate(chains):
        chain.move_to(take(draws, (index, -1)))


def _adapt_jumps(
    chains: list[RecordingChain], n_kept: int, rng: np.random.Generator, bar: Any
) -> Moves:
    """Fit jumps to a short run, and try whether enough are accepted for them to lead."""
    spec, first = chains[0].spec, _ADAPTING_SWEEPS - _TRIAL_SWEEPS
    _extend(chains, first, 1, SWEEPS_ALONE, bar)
    draws = _relabelled([_kept(chain, first) for chain in chains])[0]
    moves = SWEEPS_ALONE.refitted(spec, draws, chains[0].rows, False, rng)
    _align(chains, draws)
    _extend(chains, _ADAPTING_SWEEPS, 1, leading := moves.led_by_jumps(spec), bar)
    for chain in chains:
        del chain.records[: _ADAPTING_SWEEPS - n_kept]
    accepted = sum(chain.n_accepted for chain in chains) / sum(chain.n_jumps for chain in chains)
    return leading if accepted >= _LEAST_ACCEPTANCE else moves


def sample_gibbs(
    spec: Specification, search: Search, settings: SamplerSettings, rng: np.random.Generator
) -> Sample:
    budget = settings.max_sweeps or default_budget(spec)
    base = math.ceil(settings.draws / (1 - _WARM_UP))
    thin, spent, rescued = _FIRST_THIN if budget >= _FIRST_THIN * base else 1, 0, 0
    with settings.bar("Gibbs", min(base * thin, budget), " sweeps") as bar:
        starts = search.dispersed(settings.chains)
        reference_rows, streams = ReferenceRows(spec, starts[0]), rng.spawn(len(starts))
        chains = [
            RecordingChain(spec, reference_rows, *pair)
            for pair in zip(starts, streams, strict=True)
        ]
        moves = SWEEPS_ALONE
        if suits_early_jumps(spec) and budget >= _ADAPTING_SWEEPS + _FIRST_THIN * settings.draws:
            moves = _adapt_jumps(chains, min(base - settings.draws, _ADAPTING_SWEEPS), rng, bar)
            spent, thin = _ADAPTING_SWEEPS, moves.n_sweeps or thin
        may_extend, is_on_course = settings.max_sweeps is None, False
        while True:
            have = len(chains[0].records)
            count = min(base - have if have < base else (base + 1) // 2, (budget - spent) // thin)
            _extend(chains, have + count, thin, moves, bar)
            spent += count * thin
            if have + count >= 2 * base:  # a longer run is stored more sparsely
                for chain in chains:
                    chain.records = chain.records[::-2][::-1]
                thin *= 2
            if may_extend and budget - spent < thin and is_on_course:
                budget, may_extend = _EXTENSION * budget, False
            last = budget - spent < thin
            sample = _assess(spec, [_kept(chain, settings.draws) for chain in chains], budget, last)
            found = sample.diagnostics
            bar.set_postfix_str(f"R-hat {found.r_hat:.3f}, ESS {found.ess:.0f}")
            is_on_course = found.ess * _EXTENSION * budget / spent >= LOWEST_ESS
            if last or not found.problems:
                break
            has_time = budget - spent >= max(spent, base * thin)
            are_apart = has_time and found.r_hat > _APART
            n_kinds, rows = moves.n_kinds, chains[0].rows
            moves = moves.refitted(spec, sample.draws, rows, are_apart, rng)
            if moves.n_kinds:
                _align(chains, sample.draws)
            if are_apart:
                rescued += _rescue(spec, chains)
            is_wide = spec.structure.n_parameters > MOST_PARAMETERS
            if are_apart and is_wide and moves.n_kinds > n_kinds:
                for chain in chains:  # until now they could not change mode
                    chain.records.clear()
            del sample  # or two sets of draws would be held at once
    if rescued >= settings.chains - 1:  # one chain found what the whole search missed
        found = replace(found, problems=(*found.problems, *doubt_of_search(1, search.n_starts)))
    notes = [f"{rescued} chain(s) were moved out of a mode of negligible mass."] * bool(rescued)
    return replace(sample, diagnostics=replace(found, iterations=spent, notes=tuple(notes)))
