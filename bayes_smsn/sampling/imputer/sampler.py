"""Chains run longer, and in greater number, until the gaps' draws can be trusted."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from tqdm import tqdm

from bayes_smsn.model.links.coding import Coding
from bayes_smsn.sampling.draws import Diagnostics, copied, evenly, stack, take
from bayes_smsn.sampling.imputer.chain import Chain, Pilot
from bayes_smsn.sampling.imputer.diagnostics import diagnose_gaps
from bayes_smsn.sampling.imputer.gaps import GapReader
from bayes_smsn.sampling.imputer.new_rows import draw_new_rows
from bayes_smsn.sampling.workers import run_jobs
from bayes_smsn.tables.censoring import Limits
from bayes_smsn.tables.mixed.column import Column
from em_reference.arrays import Bools, Floats
from em_reference.kernels.mixture import Mixture
from em_reference.parallel import serial_blas, thread_map

# Chains, and the sweeps that each has made by the end of a round. Its last 60% are kept.
_ROUNDS = ((8, 250), (8, 625), (16, 625), (16, 1560), (32, 1560))
_KEPT_SHARE = 0.6
_SCORE_SHARES = (0.0, 0.5)  # the chains take these links in turn
_MOST_COMPONENTS, _ROWS_A_COMPONENT = 20, 15
_GAP_DRAWS, _FEWEST_GAP_DRAWS, _GAP_BYTES = 600, 160, 80_000_000
_PARAMETER_DRAWS = 64
_WORK_BUDGET = 6e11  # in the units of `_sweep_work`: a few minutes on two cores
_PROBE_ROWS, _PROBE_SHARE = 200, 0.2


@dataclass(frozen=True, eq=False)
class ImputerSample:
    codings: list[Coding]
    """Chain c has `codings[c % len(codings)]`."""
    draws: Mixture
    """(chain, draw, ...) on that coding's latent scale."""
    gap_draws: Floats
    """(chain, draw, gap) in the columns' own units, with the gaps row by row."""
    diagnostics: Diagnostics

    def coding(self, chain: int) -> Coding:
        return self.codings[chain % len(self.codings)]


@dataclass(frozen=True, eq=False)
class _Run:
    """A chain with what it is to do in this round, and then what it kept."""

    chain: Chain
    coding: Coding
    wanted: Bools
    n_sweeps: int = 0
    n_gap_draws: int = 0
    n_parameter_draws: int = 0
    gap_draws: Any = None
    draws: Any = None


def _advance(run: _Run) -> _Run:
    chain = run.chain
    if chain.n_sweeps == run.n_sweeps:
        return run
    first = max(round((1 - _KEPT_SHARE) * run.n_sweeps), chain.n_sweeps)
    stops = np.linspace(first, run.n_sweeps, run.n_gap_draws + 1)[1:].round().astype(int)
    with_parameters = evenly(run.n_gap_draws, run.n_parameter_draws)
    reader, latent, mixtures = GapReader(run.coding, chain.table, run.wanted), [], []
    for index, _ in enumerate(chain.sweeps(np.diff(stops, prepend=chain.n_sweeps).tolist())):
        latent.append(reader.latent())
        if index in with_parameters:
            mixtures.append(copied(chain.mixture))
    return replace(run, gap_draws=reader.values(latent, chain.rng), draws=stack(mixtures))


def _advance_all(runs: list[_Run], scheduler: str | None, bar: Any) -> list[_Run]:
    def counted(run: _Run) -> _Run:
        run = _advance(run)
        bar.update()
        return run

    if scheduler is None:
        return thread_map(counted, runs)
    done = dict(run_jobs(_advance, runs, scheduler=scheduler))
    bar.update(len(runs))
    return [done[index] for index in range(len(runs))]


def _sweep_work(latent: Floats, n_components: int) -> float:
    n, p = latent.shape
    return n_components * (n * (40 + p + p * p / 8) + 4 * p**3) + 40 * n * p


def _spread_within(limits: Limits, rng: np.random.Generator) -> Floats:
    """Rough values for censored cells."""
    lower, upper = (np.where(np.isinf(end), np.nan, end) for end in limits)
    low = np.where(np.isnan(lower), upper - 0.7 * np.abs(upper), lower)
    high = np.where(np.isnan(upper), lower + 0.7 * np.abs(lower), upper)
    return low + (high - low) * rng.random(low.shape)


def _pilots(
    X: Floats,
    limits: Limits,
    columns: list[Column],
    powers: dict[int, float],
    rng: np.random.Generator,
) -> list[Pilot]:
    """The links are chosen with a value in each censored cell: a rough one, then a pilot's."""
    filled, is_censored = X.copy(), limits.is_censored
    filled[is_censored] = _spread_within(limits.at(is_censored), rng)
    first = Pilot.run(Coding.first(filled, columns), X, limits, rng)
    for j in np.flatnonzero(is_censored.any(axis=0)).tolist():
        latent = first.latent[is_censored[:, j], first.coding.spans[j]]
        filled[is_censored[:, j], j] = first.coding.values(j, latent, rng)
    coding = first.coding.refined(filled, first.latent, powers)
    jobs = zip(_SCORE_SHARES, rng.spawn(len(_SCORE_SHARES)), strict=True)
    return thread_map(
        lambda job: Pilot.run(coding.with_scores(filled, job[0], powers), X, limits, job[1]), jobs
    )


def _diagnose(
    runs: list[_Run], gap_draws: Floats, X: Floats, rng: np.random.Generator
) -> Diagnostics:
    """A table with no gaps is fitted for new rows, so some of its own stand in for them."""
    if not gap_draws.size:
        X = X[evenly(len(X), _PROBE_ROWS)]
        hidden = rng.random(X.shape) < _PROBE_SHARE
        hidden[0, 0] = True
        X, count = np.where(hidden, np.nan, X), gap_draws.shape[1]
        jobs = zip(runs, rng.spawn(len(runs)), strict=True)
        gap_draws = np.array(
            thread_map(
                lambda job: draw_new_rows(job[0].coding, job[0].draws, X, count, job[1]), jobs
            )
        )
    columns = [link.column for link in runs[0].coding.links]
    return diagnose_gaps(gap_draws, np.nonzero(np.isnan(X))[1], columns)


@serial_blas()
def sample_imputer(
    X: Floats,
    limits: Limits,
    columns: list[Column],
    powers: dict[int, float],
    rng: np.random.Generator,
    progress: bool,
    scheduler: str | None,
) -> ImputerSample:
    """For (n, p) values with NaN for gaps. `powers` fixes the curves of some columns."""
    pilots, wanted = _pilots(X, limits, columns, powers, rng), np.isnan(X)
    n_components = int(np.clip(len(X) // _ROWS_A_COMPONENT, 2, _MOST_COMPONENTS))
    work = _sweep_work(pilots[0].latent, n_components)
    rounds = [_ROUNDS[0], *(one for one in _ROUNDS[1:] if np.prod(one) * work <= _WORK_BUDGET)]
    n_kept = int(np.clip(_GAP_BYTES // (8 * wanted.sum() + 1), _FEWEST_GAP_DRAWS, _GAP_DRAWS))
    runs: list[_Run] = []
    for n_chains, n_sweeps in rounds:
        for index in range(len(runs), n_chains):
            pilot = pilots[index % len(pilots)]
            runs.append(_Run(pilot.chain(n_components, rng.spawn(1)[0]), pilot.coding, wanted))
        sizes: dict[str, Any] = {
            "n_gap_draws": max(n_kept // n_chains, 10),
            "n_parameter_draws": _PARAMETER_DRAWS // n_chains,
        }
        runs = [replace(run, n_sweeps=n_sweeps, **sizes) for run in runs]
        with tqdm(
            desc=f"{n_sweeps:,} sweeps",
            total=n_chains,
            unit=" chains",
            leave=False,
            disable=not progress,
        ) as bar:
            runs = _advance_all(runs, scheduler, bar)
        gap_draws = np.array(
            [run.gap_draws[evenly(len(run.gap_draws), run.n_gap_draws)] for run in runs]
        )
        diagnostics = replace(_diagnose(runs, gap_draws, X, rng), iterations=n_sweeps)
        if not diagnostics.problems:
            break
    draws = stack(
        [take(run.draws, evenly(len(run.draws.weights), run.n_parameter_draws)) for run in runs]
    )
    return ImputerSample([pilot.coding for pilot in pilots], draws, gap_draws, diagnostics)
