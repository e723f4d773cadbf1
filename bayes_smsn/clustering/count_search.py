"""The best mode of each number of clusters. Each lends splits and merges to its neighbours."""

import itertools
from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from bayes_smsn.clustering.moves import Moves
from bayes_smsn.clustering.short_runs import HEAT, SWEEPS, ShortRun, run_briefly
from bayes_smsn.model.cluster_model import resolve_priors
from bayes_smsn.model.data import Data
from bayes_smsn.model.specification import Specification
from bayes_smsn.sampling.chain import PrecisionError
from bayes_smsn.sampling.mass import negligible_gap
from bayes_smsn.sampling.starts import fresh_starts, from_partition
from em_reference.arrays import Ints
from em_reference.ecm.partitions import k_means
from em_reference.ecm.regression import least_squares
from em_reference.kernels.mixture import Mixture
from em_reference.parallel import thread_map

_BEYOND = 2  # counts this far above the leader are searched too, since the evidence can dip
FRESH_STARTS = 2  # k-means, and the same after some steps of EM
_MOVES = 4  # splits of the count below
_FINALISTS = 2  # that run on after the heat, one for each of two cores
_LONGER = 3  # times, for the counts that short runs cannot tell apart


def start_from(spec: Specification, labels: Ints) -> Mixture:
    X = spec.data.informative
    design = spec.data.design
    slopes = least_squares(X, design)
    return from_partition(spec, X - design @ slopes, labels, slopes)


@dataclass
class CountSearch:
    single: Specification
    """The model with one cluster."""
    data_for: Callable[[int], Data]
    rng: np.random.Generator
    specs: dict[int, Specification] = field(default_factory=dict)
    best: dict[int, ShortRun] = field(default_factory=dict)
    fresh: dict[int, list[ShortRun]] = field(default_factory=dict)
    """The runs that owe nothing to any other."""

    @property
    def leader(self) -> int:
        return max(self.best, key=lambda count: self.best[count].log_mass)

    def specify(self, data: Data, count: int, guide: Ints | None = None) -> Specification:
        """With the labels of a `guide`, the default prior is found more quickly and roughly."""
        structure = replace(self.single.structure, n_clusters=count)
        priors = resolve_priors(self.single.priors.requested, data, structure, guide=guide)
        return Specification(data, structure, priors)

    def leads(self, count: int) -> list[Mixture]:
        """Where independent searches of this count ended, the best first."""
        best = self.best[count]
        if best.origin < FRESH_STARTS:  # those are too much alike to count twice
            return [best.mixture]
        return [run.mixture for run in (best, *self.fresh.get(count, [])[:1])]

    def _moves(self, spec: Specification, source: int, n_moves: int) -> list[Mixture]:
        if source not in self.best:
            return []
        return Moves(spec, self.best[source].mixture, self.rng).splits_and_merges(n_moves)

    def _keep(self, count: int, runs: list[ShortRun]) -> None:
        known = [self.best[count]] if count in self.best else []
        if runs:
            self.best[count] = max(known + runs, key=lambda run: run.log_mass)

    def add(self, count: int) -> None:
        spec = self.specs[count] = self.specify(self.data_for(count), count)
        splits = self._moves(spec, count - 1, _MOVES)
        starts = [*itertools.islice(fresh_starts(spec, self.rng), FRESH_STARTS), *splits]
        runs = run_briefly(spec, starts, SWEEPS, self.rng, keep=_FINALISTS)
        self.fresh[count] = [run for run in runs if run.origin < FRESH_STARTS]
        self._keep(count, runs)
        if not self.best:
            raise PrecisionError

    def is_past_the_peak(self, count: int) -> bool:
        """Whether the evidence has fallen, by more than its error or for several counts."""
        if count not in self.best or count > self.leader + _BEYOND:
            return count >= self.leader + _BEYOND
        fall = self.best[self.leader].log_mass - self.best[count].log_mass
        return count >= self.leader + _BEYOND and fall > negligible_gap(self.specs[count])

    def _improve(self, count: int) -> bool:
        """By merges of the next count's clusters, and by exchanges. Return whether it rose much."""
        spec = self.specs[count]
        before = self.best[count]
        gap = negligible_gap(spec)
        starts = self._moves(spec, count + 1, 2) + self._moves(spec, count, 2)
        runs = run_briefly(spec, starts, SWEEPS, self.rng, _FINALISTS, before.log_mass - 2 * gap)
        self._keep(count, [replace(run, origin=before.origin) for run in runs])
        return self.best[count].log_mass > before.log_mass + gap

    def polish(self) -> None:
        """From just above the leader downwards, for as long as the counts improve."""
        for count in range(min(self.leader + 1, max(self.best)), 1, -1):
            if count in self.best and not self._improve(count) and count < self.leader:
                break

    def weigh_again(self) -> None:
        """Counts that are close to the leader get longer runs."""
        least = self.best[self.leader].log_mass - 1.5 * negligible_gap(self.specs[self.leader])
        close = [count for count, run in self.best.items() if run.log_mass >= least]
        for count in close if len(close) > 1 else ():
            spec = self.specs[count]
            starts = [self.best[count].mixture] * 2
            if runs := run_briefly(spec, starts, _LONGER * SWEEPS, self.rng):
                mass = float(np.mean([run.log_mass for run in runs]))
                self.best[count] = replace(runs[0], log_mass=mass, origin=self.best[count].origin)

    def glance(self, counts: range) -> None:
        """One very short run for each of these, side by side."""

        def run(job: tuple[Data, int, np.random.Generator]) -> tuple[Specification, list[ShortRun]]:
            data, count, rng = job
            labels = k_means(data.informative, count, rng)
            spec = self.specify(data, count, labels)
            return spec, run_briefly(spec, [start_from(spec, labels)], HEAT, rng)

        jobs = zip(map(self.data_for, counts), counts, self.rng.spawn(len(counts)), strict=True)
        for count, (spec, runs) in zip(counts, thread_map(run, jobs), strict=True):
            self.specs[count] = spec
            self._keep(count, runs)
