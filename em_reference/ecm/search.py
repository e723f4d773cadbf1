"""Many starts raced against each other, with the collapsed ones set aside."""

import itertools
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from em_reference.arrays import Floats, Ints
from em_reference.ecm.iterate import Run, Status
from em_reference.ecm.problem import Problem
from em_reference.kernels.mixture import SHARED, Mixture, factorise_mixture, squared_skew
from em_reference.kernels.rows import Rows
from em_reference.known import count_classes
from em_reference.parallel import thread_map
from em_reference.passes import weigh_rows

_HEAT_STEPS = 45  # after which the starts are ranked
_STAGE_STEPS = 250  # between looks for a slow collapse
_FINALISTS = 3  # that are then run to the end
_MODERATE_SKEW = 20.0  # a |lambda| from which a run can still turn
_SAMPLE_ROWS = 3000  # on which the starts of a large table are ranked
_CELLS_PER_COLUMN = 300  # in that sample, however sparse the column
_ROWS_A_CLASS = 100  # enough to hold a cluster in its place, however rare its labels are
_THREADED_CELLS = 4000  # from which a step outweighs the cost of a thread


@dataclass(frozen=True)
class Stopping:
    max_iter: int
    tolerance: float
    accelerate: bool

    def finish(self, run: Run) -> None:
        while run.status is not Status.COLLAPSED:
            if _is_spurious(run):
                run.status = Status.COLLAPSED
            elif run.status is not Status.RUNNING or run.n_steps >= self.max_iter:
                return
            else:
                stage = min(run.n_steps + _STAGE_STEPS, self.max_iter)
                run.advance(stage, self.tolerance, self.accelerate)


def _is_spurious(run: Run) -> bool:
    """Whether a cluster is very thin in a direction that very few rows vouch for.

    With gaps it is the complete rows that count: a hyperplane through p of them has
    unbounded likelihood, however many partial rows the cluster holds.
    """
    rows = run.problem.rows
    law = run.problem.family.law
    if run.problem.rules.ridge_rows or run.problem.rules.form & SHARED:
        return False
    weights = run.mixture.weights
    delta = run.mixture.delta
    omega = run.mixture.omega
    p = delta.shape[1]
    sigma = omega + delta[:, :, None] * delta[:, None, :]
    whitener = np.linalg.inv(np.linalg.cholesky(np.tensordot(weights, sigma, 1)))
    spreads = np.linalg.eigvalsh(whitener @ sigma @ whitener.T)
    thinness = spreads[:, 0] / spreads[:, -1]
    pivots = np.linalg.cholesky(sigma).diagonal(axis1=1, axis2=2)
    unexplained = (pivots**2 / sigma.diagonal(axis1=1, axis2=2)).min(axis=1)
    shares = weigh_rows(rows, factorise_mixture(run.mixture, law), law)[1]
    few_rows = shares.sum(axis=0) < 3 * (p + 1)
    few_complete = shares[rows.order[rows.cells == p]].sum(axis=0) < 2 * (p + 1)
    flat = (thinness < 1e-4) | (unexplained < 1e-7)
    return bool(((few_rows & (thinness < 1e-3)) | (few_complete & flat)).any())


def _with_moderate_skew(mixture: Mixture) -> Mixture:
    """Pull |lambda| back from the boundary, where more rows may not leave it."""
    delta = mixture.delta
    squared = squared_skew(mixture)
    extra = 1 / _MODERATE_SKEW**2 - 1 / np.maximum(squared, _MODERATE_SKEW**2)
    return mixture._replace(
        omega=mixture.omega + extra[:, None, None] * delta[:, :, None] * delta[:, None, :]
    )


def sample_rows(
    X: Floats,
    n_clusters: int,
    rng: np.random.Generator,
    fewest: int = _SAMPLE_ROWS,
    known: Ints | None = None,
) -> Any:
    """The index of enough rows to tell good starts from bad, with every column well observed
    and every `known` class present.
    """
    size = max(fewest, 50 * n_clusters * X.shape[1])
    if len(X) <= 2 * size:
        return slice(None)
    order = rng.permutation(len(X))
    chosen = [order[~np.isnan(column[order])][:_CELLS_PER_COLUMN] for column in X.T]
    if known is not None:
        chosen += [order[known[order] == g][:_ROWS_A_CLASS] for g in range(count_classes(known))]
    return np.unique(np.concatenate([order[:size], *chosen]))


def race(
    problem: Problem, sample: Rows, starts: Iterable[Mixture], n_starts: int, stopping: Stopping
) -> list[Run]:
    """Run every start briefly on `sample`, and the leaders to the end on all the rows.

    Returns every run with the winner first, or none if all collapsed.
    """
    sampled = len(sample.order) < len(problem.rows.order)
    heat = replace(problem, rows=sample)
    mixtures = list(itertools.islice(starts, n_starts))
    runs = [Run(heat, mixture) for mixture in mixtures]
    steps = min(_HEAT_STEPS, stopping.max_iter)
    _each(lambda run: run.advance(steps, stopping.tolerance, stopping.accelerate), runs)
    finalists = _finish_leaders(runs, stopping, _FINALISTS)
    if sampled:
        # If every start collapsed on the sample, all the rows may yet hold one up.
        leaders = [(run, run.mixture) for run in _ranked(finalists)]
        for leader, mixture in leaders or [(runs[0], mixtures[0])]:
            runs[runs.index(leader)] = whole = Run(problem, _with_moderate_skew(mixture))
            if finalists := _finish_leaders([whole], stopping, 1):
                break
    others = [run for run in _ranked(runs) if run not in finalists]
    return _ranked(finalists) + others if finalists else []


def _each(work: Callable[[Run], None], runs: list[Run]) -> None:
    """In threads where the kernels outweigh the interpreter, and do not share out the rows."""
    n = len(runs[0].problem.rows.order)
    p = runs[0].mixture.mu.shape[1]
    if n * p >= _THREADED_CELLS and n < _SAMPLE_ROWS * 2:
        thread_map(work, runs)
    else:
        for run in runs:
            work(run)


def _ranked(runs: list[Run]) -> list[Run]:
    return sorted(runs, key=lambda run: -run.objective)


def _finish_leaders(runs: list[Run], stopping: Stopping, count: int) -> list[Run]:
    finished: list[Run] = []
    waiting = _ranked(runs)
    while leaders := waiting[: count - len(finished)]:
        _each(stopping.finish, leaders)
        finished += [run for run in leaders if run.status is not Status.COLLAPSED]
        waiting = waiting[len(leaders) :]
    return finished
