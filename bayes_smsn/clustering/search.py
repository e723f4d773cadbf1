"""The search for the best mode and its rivals.

A short chain runs from each independent start. Further short chains then try splits and merges of
its clusters, and it moves to any mode that is clearly better. The search ends when several starts
have reached the best mode, or one too close to it to be dropped.

Rivals are sought in two more ways. From each good partition, whole blocks of rows are moved to
another cluster. And each partition that lags is started again several times: one short chain can
understate its mass, above all if a cluster's skewness has settled at the wrong end.
"""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Self

import numpy as np

from bayes_smsn.clustering.moves import Moves
from bayes_smsn.clustering.short_runs import SWEEPS, ShortRun, run_briefly
from bayes_smsn.model.specification import Specification
from bayes_smsn.sampling.chain import PrecisionError
from bayes_smsn.sampling.mass import lost_to_overlap, negligible_gap
from bayes_smsn.sampling.solutions import are_rivals
from em_reference.ecm.regrouping import disagreement
from em_reference.kernels.mixture import Mixture

_STARTS_A_ROUND = 4  # that run side by side
_FEWEST_STARTS = 8  # a mode that draws a third of the starts is then missed one time in 25
_STARTS_A_MODE = 4  # more, for each other mode in which a start has landed
_ENOUGH_STARTS = 20  # however many such modes there are
_MOST_STARTS = 40  # while too few have reached the best mode
_ENOUGH = 2  # independent starts that reach the best mode, for it to be trusted
_MOVES = 4  # splits and merges that are tried from any mode
_LAST_MOVES = 12  # and from the best one
_TRANSFERS = 16  # about all that seven groups in three clusters allow
_RESTARTS = 8  # each finds the better end of a skewness about half the time
_LAG = 3.0  # negligible gaps, by which a short run may trail the mass of its mode
_LONGER = 3  # times, for the runs that decide between rivals
_MOST_REVISITED = 6  # partitions, which bounds the cost where there are many
_MOST_CHAINS = 8  # unless more are asked for


@dataclass(eq=False)
class Mode:
    runs: list[ShortRun]
    neighbours: list[Self] | None = None
    is_probed: bool = False
    has_moved_blocks: bool = False
    is_restarted: bool = False
    is_settled: bool = False
    n_starts: int = 0
    """Whose climbs ended here."""

    @property
    def log_mass(self) -> float:
        return float(np.mean([run.log_mass for run in self.runs]))

    @property
    def best_run(self) -> ShortRun:
        return max(self.runs, key=lambda run: run.log_mass)


def doubt_of_search(found: int, tried: int) -> tuple[str, ...]:
    """A sentence, unless enough starts found the best mode."""
    if found >= _ENOUGH:
        return ()
    return (
        f"The best mode was reached from only one of {tried} independent starts, so a better one "
        "may have been missed. Compare other seeds, or try another number of clusters.",
    )


@dataclass(eq=False)
class Search:
    spec: Specification
    rng: np.random.Generator
    budget: int
    """Of sweeps, for all the short runs."""
    modes: list[Mode] = field(default_factory=list)
    landings: set[Mode] = field(default_factory=set)
    """The modes in which the starts' own runs ended."""
    spent: int = 0
    n_starts: int = 0

    @property
    def _sweeps(self) -> int:
        return int(np.clip(self.budget // 20, 10, SWEEPS))  # a small budget asks for a quick answer

    def contenders(self, widening: float = 1.0) -> list[Mode]:
        """The modes whose mass is not negligible, best first."""
        ranked = sorted(self.modes, key=lambda mode: -mode.log_mass)
        least = ranked[0].log_mass - widening * negligible_gap(self.spec)
        return [mode for mode in ranked if mode.log_mass >= least]

    def partitions(self, widening: float = 1.0) -> list[Mode]:
        """Those contenders that part the rows otherwise than any better one."""
        found: list[Mode] = []
        for mode in self.contenders(widening):
            if all(self._is_rival(mode.best_run, other) for other in found):
                found.append(mode)
        return found

    @property
    def n_found(self) -> int:
        return sum(mode.n_starts for mode in self.contenders())

    def _wants_more_starts(self) -> bool:
        wanted = _FEWEST_STARTS + _STARTS_A_MODE * (len(self.landings) - 1)
        return self.n_starts < min(wanted, _ENOUGH_STARTS) and self.spent < self.budget

    def run(self, starts: Iterator[Mixture], is_led: bool = False) -> Self:
        """If it `is_led`, the first starts are where an earlier search ended, so it needs only to
        confirm them.
        """
        is_mixture = self.spec.structure.n_clusters > 1
        while self.n_starts < (_ENOUGH_STARTS if is_led else _MOST_STARTS):
            for mode in self._visit(list(itertools.islice(starts, _STARTS_A_ROUND))):
                self.landings.add(mode)
                end = self._climb(mode) if is_mixture else mode
                end.n_starts += 1
            self.n_starts += _STARTS_A_ROUND
            if not self.modes:
                raise PrecisionError
            if is_mixture and not is_led and self._wants_more_starts():
                continue
            if is_mixture:
                self._probe_the_best()
                self._seek_rivals()
            self._settle()
            if self.n_found >= _ENOUGH or self.spent >= self.budget:
                break
        return self

    def dispersed(self, count: int) -> list[Mixture]:
        """One from each rival mode, the best first. Up to `count`, more come from partitions whose
        mass may be understated, and then from the runs that are most unlike those already chosen.
        """
        chosen = [mode.best_run for mode in self.partitions()][: max(count, _MOST_CHAINS)]
        least = self.contenders()[0].log_mass - negligible_gap(self.spec)
        for mode in self.partitions(2.0)[len(chosen) : count]:
            if mode.log_mass + lost_to_overlap(self.spec, mode.best_run.memberships) >= least:
                chosen.append(mode.best_run)
        late_runs = (run for mode in self.contenders() for run in mode.runs[::-1][:count])
        rest = [run for run in late_runs if run not in chosen]

        def novelty(run: ShortRun) -> float:
            return min(disagreement(run.memberships, one.memberships) for one in chosen)

        while rest and len(chosen) < count:
            chosen.append(max(rest, key=novelty))
            rest.remove(chosen[-1])
        runs = itertools.islice(itertools.cycle(chosen), max(count, len(chosen)))
        return [run.mixture for run in runs]

    def _is_rival(self, run: ShortRun, mode: Mode) -> bool:
        n_rows = len(run.memberships)
        weights = np.full(n_rows, 1 / n_rows)
        n_classes = self.spec.structure.n_classes
        return are_rivals(mode.best_run.memberships, run.memberships, weights, n_classes)

    def _send(
        self, starts: list[Mixture], sweeps: int, keep: int | None = None, floor: float = -math.inf
    ) -> list[ShortRun]:
        self.spent += len(starts) * sweeps
        return run_briefly(self.spec, starts, sweeps, self.rng, keep, floor)

    def _visit(self, starts: list[Mixture]) -> list[Mode]:
        return list(map(self._record, self._send(starts, self._sweeps)))

    def _try_from(self, mode: Mode, starts: list[Mixture]) -> None:
        """The better half of these moves become its neighbours, unless they lag far behind it."""
        floor = mode.log_mass - _LAG * negligible_gap(self.spec)
        runs = self._send(starts, self._sweeps, max(len(starts) // 2, 2), floor)
        mode.neighbours = [*(mode.neighbours or ()), *map(self._record, runs)]

    def _moves(self, mode: Mode) -> Moves:
        return Moves(self.spec, mode.best_run.mixture, self.rng)

    def _record(self, run: ShortRun) -> Mode:
        """With the mode of the same partition and the nearest mass, or as a new one."""

        def apart(mode: Mode) -> float:
            return abs(mode.log_mass - run.log_mass)

        for mode in sorted(self.modes, key=apart):
            if apart(mode) < negligible_gap(self.spec) and not self._is_rival(run, mode):
                mode.runs.append(run)
                return mode
        self.modes.append(Mode([run]))
        return self.modes[-1]

    def _is_clearly_above(self, log_mass: float, mode: Mode) -> bool:
        return log_mass > mode.log_mass + negligible_gap(self.spec) / 3

    def _climb(self, mode: Mode) -> Mode:
        while True:
            if mode.neighbours is None and self.spent < self.budget:
                self._try_from(mode, self._moves(mode).splits_and_merges(_MOVES))
            best = max(mode.neighbours or [mode], key=lambda other: other.log_mass)
            if not self._is_clearly_above(best.log_mass, mode):
                return mode
            mode = best

    def _hand_on(self, mode: Mode) -> None:
        """Its starts go with it to any better mode."""
        better = self._climb(mode)
        if better is not mode:
            better.n_starts += mode.n_starts
            mode.n_starts = 0

    def _probe_the_best(self) -> None:
        """Try many more moves from it."""
        while not (best := self.contenders()[0]).is_probed and self.spent < self.budget:
            self._try_from(best, self._moves(best).splits_and_merges(_LAST_MOVES))
            best.is_probed = True
            self._hand_on(best)

    def _move_blocks(self, mode: Mode) -> None:
        self._try_from(mode, self._moves(mode).transfers(_TRANSFERS))
        mode.has_moved_blocks = True
        self._hand_on(mode)

    def _restart(self, mode: Mode) -> None:
        """A clearly better run is a mode of its own, so that poorer ones do not lower its mass."""
        starts = self._moves(mode).restart() * _RESTARTS
        floor = mode.log_mass - negligible_gap(self.spec)
        for run in self._send(starts, self._sweeps, keep=1, floor=floor):
            if self._is_clearly_above(run.log_mass, mode):
                self.modes.append(Mode([run], is_restarted=True))
        mode.is_restarted = True

    def _seek_rivals(self) -> None:
        """From each good partition, and then from each new one that is as good."""
        while self.spent < self.budget:
            good = self.partitions()[:_MOST_REVISITED]
            lagging = self.partitions(_LAG)[len(good) : _MOST_REVISITED]
            unmoved = [mode for mode in good if not mode.has_moved_blocks]
            untried = [mode for mode in lagging if not mode.is_restarted]
            if unmoved:
                self._move_blocks(unmoved[0])
            elif untried:
                self._restart(untried[0])
            else:
                return

    def _settle(self) -> None:
        """Where several partitions contend, run on in each: a short run may still be rising."""
        rivals = self.partitions(2.0)[:_MOST_REVISITED]
        if len(rivals) == 1 or self._sweeps < SWEEPS:
            return
        waiting = [mode for mode in rivals if not mode.is_settled]
        for run in self._send([mode.best_run.mixture for mode in waiting], _LONGER * SWEEPS):
            mode = waiting[run.origin]
            mode.is_settled = True
            if self._is_rival(run, mode):  # it has left, which says nothing of the mode's mass
                self._record(run)
            elif self._is_clearly_above(run.log_mass, mode):
                mode.runs = [run]
            else:
                mode.runs.append(run)
