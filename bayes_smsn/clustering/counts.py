"""How well each number of clusters is supported.

The evidence alone finds ever more clusters as rows grow, because no real group is exactly of the
family, and cutting one into overlapping pieces fits it better. So a count's score is its log
evidence less a cost for each row whose cluster lies close to another.
"""

import itertools
from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
from tqdm import tqdm

from bayes_smsn.clustering.short_runs import SWEEPS, ShortRun, regrouped, run_briefly
from bayes_smsn.model.data import Data
from bayes_smsn.model.specification import Specification
from bayes_smsn.sampling.chain import PrecisionError
from bayes_smsn.sampling.starts import fresh_starts
from em_reference.checks import count_distinct_rows
from em_reference.kernels.mixture import Mixture
from em_reference.parallel import serial_blas, thread_map

USUAL_MOST, _MOST = 10, 30
_BEYOND = 2  # counts this far above the leader are searched as hard as it is
_FRESH, _MOVES, _LONGER = 2, 4, 4
_WITHIN_REACH = 25.0  # of the best score, a count is weighed again by longer short runs
_APART = 4.5  # standard deviations, from which two clusters cost nothing
CLOSE = 5.0
HALF_BIC = "half BIC"  # of a latent class model, in place of the evidence


def overlap_cost(run: ShortRun, p: int) -> float:
    """What a cut can gain grows with the entries of a covariance, and so does its cost. A small
    cluster pays for a third of the rows, or a curved cloud could be sliced ever finer for nothing.
    """
    shortfall = np.maximum(_APART - run.distances.min(axis=1), 0.0)
    by_row = (p * (p + 1) / 2 + 12) / 650 * np.minimum(shortfall, 2.7) ** 2
    return float(np.maximum(run.memberships.sum(axis=0), len(run.memberships) / 3) @ by_row)


def most_clusters(data: Data) -> int:
    n, p = data.informative.shape
    return max(min(n // (p + 2), count_distinct_rows(data.table.values), _MOST), 1)


@dataclass
class _CountSearch:
    """The best mode so far of each count. Each lends its splits and merges to its neighbours."""

    specify: Callable[[int], Specification]
    rng: np.random.Generator
    specs: dict[int, Specification] = field(default_factory=dict)
    best: dict[int, ShortRun] = field(default_factory=dict)

    def score(self, count: int) -> float:
        run = self.best[count]
        return run.log_mass - overlap_cost(run, run.mixture.mu.shape[1])

    @property
    def leader(self) -> int:
        return max(self.best, key=self.score)

    def moves(self, count: int, source: int, n_moves: int) -> list[Mixture]:
        if source not in self.best:
            return []
        return regrouped(self.specs[count], self.best[source].mixture, n_moves, self.rng)

    def attempt(self, count: int, starts: list[Mixture]) -> None:
        runs = run_briefly(self.specs[count], starts, SWEEPS, self.rng)
        if runs := runs + ([self.best[count]] if count in self.best else []):
            self.best[count] = max(runs, key=lambda run: run.log_mass)

    def add(self, count: int) -> None:
        self.specs[count] = self.specify(count)
        is_near = not self.best or count <= self.leader + _BEYOND
        starts = self.moves(count, count - 1, _MOVES if is_near else 1)
        fresh = fresh_starts(self.specs[count], self.rng)
        self.attempt(count, [*starts, *itertools.islice(fresh, _FRESH * (is_near or not starts))])

    def is_past_hope(self, count: int) -> bool:
        """Whether no higher count is worth a search. Up to the usual most, the evidence itself must
        have fallen: the score of a few clusters can be low where that of many is high.
        """
        if count < self.leader + _BEYOND:
            return False
        peak = max(run.log_mass for run in self.best.values())
        has_fallen = count in self.best and self.best[count].log_mass < peak - _WITHIN_REACH
        return has_fallen or count >= USUAL_MOST

    def glance(self, counts: range) -> None:
        """One shorter run for each of these, side by side."""

        def run(spec: Specification, rng: np.random.Generator) -> list[ShortRun]:
            return run_briefly(spec, [next(fresh_starts(spec, rng))], SWEEPS // 2, rng)

        jobs = zip(map(self.specify, counts), self.rng.spawn(len(counts)), strict=True)
        for count, runs in zip(counts, thread_map(lambda job: run(*job), jobs), strict=True):
            if runs:
                self.best[count] = runs[0]

    def polish(self) -> None:
        for count in range(min(self.leader + 1, max(self.best)), 1, -1):
            self.attempt(count, self.moves(count, count + 1, 2) + self.moves(count, count, 2))
        least = self.score(self.leader) - _WITHIN_REACH
        if len(rivals := [count for count in self.best if self.score(count) >= least]) > 1:
            for count in rivals:
                starts = [self.best[count].mixture] * 2
                if runs := run_briefly(self.specs[count], starts, _LONGER * SWEEPS, self.rng):
                    mass = float(np.mean([run.log_mass for run in runs]))
                    distances = np.mean([run.distances for run in runs], axis=0)
                    self.best[count] = replace(runs[0], log_mass=mass, distances=distances)


@serial_blas()
def weigh_counts(
    specify: Callable[[int], Specification], most: int, rng: np.random.Generator, progress: bool
) -> pd.DataFrame:
    """From 1 to 10 clusters, and on while the best is among the last. `most` is the limit."""
    search = _CountSearch(specify, rng)
    bar = tqdm(range(1, most + 1), "Counting", min(most, USUAL_MOST), False, disable=not progress)
    for count in bar:
        search.add(count)
        if not search.best:
            raise PrecisionError
        if search.is_past_hope(count):
            break
    search.polish()
    search.glance(range(max(search.specs) + 1, min(most, USUAL_MOST) + 1))
    best = dict(sorted(search.best.items()))
    p = best[1].mixture.mu.shape[1]
    return evidence_table(
        list(best),
        [run.log_mass for run in best.values()],
        [overlap_cost(run, p) for run in best.values()],
    )


def evidence_table(
    counts: list[int], log_evidence: list[float], overlap: list[float], method: str = "chains"
) -> pd.DataFrame:
    """A line for each count, with the evidence against one cluster's."""
    table = pd.DataFrame({"n_clusters": counts, "log_evidence": log_evidence, "overlap": overlap})
    table["log_evidence"] -= log_evidence[0]
    score = table["log_evidence"] - table["overlap"]
    table["score"] = score - score.max()
    table["support"] = np.where(table["score"] > -CLOSE, "close", "weak")
    table.loc[score.idxmax(), "support"] = "best"
    return table.assign(method=method)
