"""Chains run longer, and in greater number, until the gaps' draws can be trusted."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from tqdm import tqdm

from bayes_smsn.blocks.variables import stored_dimensions
from bayes_smsn.encoding.settled import SettledTable
from bayes_smsn.groups.keys import whole_groups
from bayes_smsn.imputation.diagnostics import diagnose_gaps
from bayes_smsn.imputation.fitted import ChainDraws, FittedImputer
from bayes_smsn.imputation.new_rows import draw_new_rows
from bayes_smsn.imputation.specify import Specified, fitted_rows, specify_imputer
from bayes_smsn.imputation.starts import from_ecm
from bayes_smsn.model.data import Data
from bayes_smsn.model.specification import Specification
from bayes_smsn.sampling.budget import KEPT_SHARE, Budget
from bayes_smsn.sampling.chain import Chain
from bayes_smsn.sampling.draws import Diagnostics, evenly
from bayes_smsn.sampling.streams import Stream, stream
from bayes_smsn.sampling.workers import run_jobs
from em_reference.kernels.mixture import Mixture
from em_reference.parallel import serial_blas, thread_map

_INTEGRATE_EVERY = 8  # sweeps; one that integrates the gaps out costs several others
_GAP_DRAWS = 600  # far more than are independent
_FEWEST_GAP_DRAWS = 160  # which leave eight beyond each end of a 90% interval
_GAP_BYTES = 80_000_000  # so that a saved imputer stays small, as with the parameters' bytes
_FEWEST_PARAMETER_DRAWS = 64  # as many as new rows use
_PARAMETER_BYTES = 20_000_000  # for all their draws
_PROBE_ROWS = 200  # whose cells are hidden, to judge a table with no gaps
_PROBE_SHARE = 0.2  # of those cells, as in a typical table with gaps


class _Round(NamedTuple):
    n_chains: int
    n_sweeps: int
    n_parameter_draws: int  # of each chain
    stride: int  # draws of the gaps for each of those


@dataclass(frozen=True, eq=False)
class _Run:
    """A chain with what it is to do in this round, and then what it kept, as one chain."""

    specified: Specified
    rng: np.random.Generator
    plan: _Round
    chain: Chain | None = None
    kept: ChainDraws | None = None


def _thinned(kept: ChainDraws, count: int) -> ChainDraws:
    """To `count` draws of the parameters, each with its draws of the gaps."""
    chosen = evenly(kept.n_parameter_draws, count)
    stride = kept.gaps.shape[1] // kept.n_parameter_draws
    parameters = {name: values[:, chosen] for name, values in kept.parameters.items()}
    return ChainDraws(
        parameters, kept.gaps[:, (chosen[:, None] * stride + np.arange(stride)).ravel()]
    )


def _advance(run: _Run) -> _Run:
    specified = run.specified
    plan = run.plan
    chain = run.chain
    if chain is None:
        start = from_ecm(specified.spec, specified.residuals, run.rng)
        chain = specified.chain(start, run.rng, _INTEGRATE_EVERY)
    if run.kept and chain.n_sweeps == plan.n_sweeps:
        return replace(run, kept=_thinned(run.kept, plan.n_parameter_draws))
    first = round((1 - KEPT_SHARE) * plan.n_sweeps)
    count = plan.n_parameter_draws * plan.stride
    stops = (
        np.linspace(max(first, chain.n_sweeps), plan.n_sweeps, count + 1)[1:].round().astype(int)
    )
    gaps = specified.spec.data.open_gaps
    with_parameters = evenly(count, plan.n_parameter_draws)
    names = {*stored_dimensions(specified.spec), *Mixture._fields}
    cells = []
    draws = []
    for index, _ in enumerate(chain.sweeps(np.diff(stops, prepend=chain.n_sweeps).tolist())):
        cells.append(chain.latent_gaps())
        if index in with_parameters:
            draws.append({name: one for name, one in chain.draw.items() if name in names})
    parameters = {name: np.array([[draw[name] for draw in draws]]) for name in draws[0]}
    kept = ChainDraws(parameters, gaps.values(np.array(cells), chain.rng)[None])
    return replace(run, chain=chain, kept=kept)


def _advance_all(runs: list[_Run], scheduler: str | None, progress: bool) -> list[_Run]:
    def counted(run: _Run) -> _Run:
        run = _advance(run)
        bar.update()
        return run

    title = f"{runs[0].plan.n_sweeps:,} sweeps"
    with tqdm(
        desc=title, total=len(runs), unit=" chains", leave=False, disable=not progress
    ) as bar:
        if scheduler is None:
            return thread_map(counted, runs)
        done = dict(run_jobs(_advance, runs, scheduler=scheduler))
        return [done[index] for index in range(len(runs))]


def _rounds(specified: Specified, budget: Budget) -> Iterator[_Round]:
    spec = specified.spec
    further = specified.further
    n_gap_draws = _GAP_BYTES // (8 * len(spec.data.open_gaps.rows) + 1)
    n_gap_draws = int(np.clip(n_gap_draws, _FEWEST_GAP_DRAWS, _GAP_DRAWS))
    size = 8 * (spec.structure.n_clusters + 2) * (spec.structure.n_columns + 1) ** 2
    size += sum(further[name].nbytes for name in stored_dimensions(spec) if name in further)
    stride = -(-n_gap_draws // max(_PARAMETER_BYTES // size, _FEWEST_PARAMETER_DRAWS))
    for n_chains, n_sweeps in budget.rounds(spec):
        length = min(max(n_gap_draws // n_chains, 10), int(KEPT_SHARE * n_sweeps))
        yield _Round(n_chains, n_sweeps, max(length // stride, 1), stride)


def _with_probes(data: Data, rng: np.random.Generator) -> SettledTable:
    """Some of its rows, with cells hidden."""
    settled = data.settled
    if settled.grouping:
        rows = whole_groups(settled.groups, _PROBE_ROWS, rng, 2)[: 10 * _PROBE_ROWS]
    else:
        rows = evenly(len(settled.groups), _PROBE_ROWS)
    reading = settled.table.reading.take(rows)
    groups = settled.outermost[rows]
    hidden = rng.random(reading.raw.shape) < _PROBE_SHARE
    hidden[settled.groups[rows] == settled.groups[rows[0]] if settled.rules.traits else 0] = True
    hidden[np.ix_(groups == groups[0], list(settled.grouping.heights))] = True
    hidden &= ~np.isin(range(hidden.shape[1]), data.terms.needed_columns if data.terms else ())
    reading = reading._replace(raw=np.where(hidden, np.nan, reading.raw), is_empty=hidden)
    return settled.with_reading(reading, settled.nest[rows])


def _diagnose(spec: Specification, draws: ChainDraws, rng: np.random.Generator) -> Diagnostics:
    """A table with no gaps is fitted for new rows, so it is judged on some of its own rows with
    cells hidden.
    """
    data = spec.data
    gaps = draws.gaps
    if not gaps.size:
        spec = spec.like(_with_probes(data, rng))
        few = draws.for_new_rows()
        data = spec.data

        def probe(job: tuple[int, np.random.Generator]) -> Any:
            return draw_new_rows(spec, few.of_chain(job[0]), draws.gaps.shape[1], job[1])

        gaps = np.array(thread_map(probe, enumerate(rng.spawn(len(gaps)))))
    return diagnose_gaps(gaps, data.open_gaps.columns, data.settled.rules.columns)


def _joined(runs: list[_Run]) -> ChainDraws:
    kept = [run.kept for run in runs if run.kept]
    parameters = {
        name: np.concatenate([one.parameters[name] for one in kept]) for name in kept[0].parameters
    }
    return ChainDraws(parameters, np.concatenate([one.gaps for one in kept]))


@serial_blas()
def sample_imputer(
    settled: SettledTable, budget: Budget, seed: int, progress: bool, scheduler: str | None = None
) -> FittedImputer:
    rows = fitted_rows(settled, stream(seed, Stream.ECM))
    rng = stream(seed, Stream.SAMPLER)
    specified = specify_imputer(settled.take(rows), rng)
    runs = list[_Run]()
    for plan in _rounds(specified, budget):
        fresh = [_Run(specified, own, plan) for own in rng.spawn(plan.n_chains - len(runs))]
        runs = _advance_all([replace(run, plan=plan) for run in runs] + fresh, scheduler, progress)
        draws = _joined(runs)
        diagnostics = replace(_diagnose(specified.spec, draws, rng), iterations=plan.n_sweeps)
        if not diagnostics.problems:
            break
    return FittedImputer(settled, rows, [specified.spec], draws, diagnostics, seed, budget)
