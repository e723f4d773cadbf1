"""The search for the best mode.

A short chain runs from each independent start. Further short chains then try splits and merges of
its clusters, and it moves to any mode that is clearly better. The search ends when several starts
have reached the best mode, or one too close to it to be dropped. From every such mode it also
moves whole blocks of rows, which is how rivals of like mass differ.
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
from bayes_smsn.sampling.mass import negligible_gap
from bayes_smsn.sampling.solutions import are_rivals
from em_reference.ecm.regrouping import disagreement
from em_reference.kernels.mixture import Mixture

_STARTS_A_ROUND = 4
_FEWEST_STARTS = 8
_STARTS_AN_END = 4  # more, for each other mode in which a climb has ended
_ENOUGH_STARTS = 20  # however many such modes there are
_MOST_STARTS = 40
_ENOUGH = 2  # independent starts that reach the best mode, for it to be trusted
_MOVES, _LAST_MOVES = 4, 12
SAME_MODE = 0.03  # the share of rows on which short runs of one mode may differ
_TRANSFERS = 16
_LAG = 3.0  # negligible gaps, by which a move that will catch up may trail after the heat
_LONGER, _MOST_REVISITED = 3, 6
_MOST_CHAINS = 8  # unless more are asked for


@dataclass(eq=False)
class Mode:
    runs: list[ShortRun]
    neighbours: list[Self] | None = None
    is_probed: bool = False
    has_moved_blocks: bool = False
    is_settled: bool = False
    n_starts: int = 0
    """Whose climbs ended here."""

    @property
    def log_mass(self) -> float:
        return float(np.mean([run.log_mass for run in self.runs]))

    def distance(self, run: ShortRun) -> float:
        return disagreement(self.runs[-1].memberships, run.memberships)


def doubt_of_search(found: int, tried: int) -> tuple[str, ...]:
    """A sentence, unless enough starts found the best mode."""
    sentence = (
        f"The best mode was reached from only one of {tried} independent starts, so a better one "
        "may have been missed. Compare other seeds, or try another number of clusters."
    )
    return (sentence,) * (found < _ENOUGH)


@dataclass(eq=False)
class Search:
    spec: Specification
    rng: np.random.Generator
    budget: int
    """Of sweeps, for all the short runs."""
    modes: list[Mode] = field(default_factory=list)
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

    @property
    def n_found(self) -> int:
        return sum(mode.n_starts for mode in self.contenders())

    def _wants_more_starts(self) -> bool:
        n_ends = sum(mode.n_starts > 0 for mode in self.modes)
        wanted = min(_FEWEST_STARTS + _STARTS_AN_END * (n_ends - 1), _ENOUGH_STARTS)
        return self.n_starts < wanted and self.spent < self.budget

    def run(self, starts: Iterator[Mixture], is_led: bool = False) -> Self:
        """If it `is_led`, the first starts are where an earlier search ended, so it needs only to
        confirm them.
        """
        is_mixture = self.spec.structure.n_clusters > 1
        while self.n_starts < (_ENOUGH_STARTS if is_led else _MOST_STARTS):
            for mode in self._visit(list(itertools.islice(starts, _STARTS_A_ROUND))):
                (self._climb(mode) if is_mixture else mode).n_starts += 1
            self.n_starts += _STARTS_A_ROUND
            if not self.modes:
                raise PrecisionError
            if is_mixture and not is_led and self._wants_more_starts():
                continue
            if is_mixture:
                self._probe_the_best()
                self._move_blocks()
            self._settle()
            if self.n_found >= _ENOUGH or self.spent >= self.budget:
                break
        return self

    def dispersed(self, count: int) -> list[Mixture]:
        """One from each rival mode, the best first. Up to `count`, more come from the runs that are
        most unlike those already chosen.
        """
        contenders = self.contenders()
        weights = np.full(len(self.spec.data.informative), 1 / len(self.spec.data.informative))
        chosen: list[ShortRun] = []
        for run in (mode.runs[-1] for mode in contenders):
            given = run.memberships, weights, self.spec.structure.n_classes
            if all(are_rivals(one.memberships, *given) for one in chosen):
                chosen.append(run)
        chosen = chosen[: max(count, _MOST_CHAINS)]
        rest = [run for mode in contenders for run in mode.runs[::-1][:count] if run not in chosen]

        def novelty(run: ShortRun) -> float:
            return min(disagreement(run.memberships, one.memberships) for one in chosen)

        while rest and len(chosen) < count:
            chosen.append(max(rest, key=novelty))
            rest.remove(chosen[-1])
        runs = itertools.islice(itertools.cycle(chosen), max(count, len(chosen)))
        return [run.mixture for run in runs]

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
        return Moves(self.spec, mode.runs[-1].mixture, self.rng)

    def _record(self, run: ShortRun) -> Mode:
        gap = negligible_gap(self.spec)
        for mode in self.modes:
            if mode.distance(run) < SAME_MODE and abs(mode.log_mass - run.log_mass) < gap:
                mode.runs.append(run)
                return mode
        self.modes.append(Mode([run]))
        return self.modes[-1]

    def _climb(self, mode: Mode) -> Mode:
        margin = negligible_gap(self.spec) / 3
        while True:
            if mode.neighbours is None and self.spent < self.budget:
                self._try_from(mode, self._moves(mode).splits_and_merges(_MOVES))
            best = max(mode.neighbours or [mode], key=lambda other: other.log_mass)
            if best.log_mass <= mode.log_mass + margin:
                return mode
            mode = best

    def _probe_the_best(self) -> None:
        """Try many more moves from it. Its starts go with it to any better mode."""
        while not (best := self.contenders()[0]).is_probed and self.spent < self.budget:
            self._try_from(best, self._moves(best).splits_and_merges(_LAST_MOVES))
            best.is_probed = True
            self._hand_on(best)

    def _move_blocks(self) -> None:
        """From each mode that contends, and then from each new one that does."""
        while self.spent < self.budget:
            good = self.contenders()[:_MOST_REVISITED]
            if not (mode := next((one for one in good if not one.has_moved_blocks), None)):
                return
            self._try_from(mode, self._moves(mode).transfers(_TRANSFERS))
            mode.has_moved_blocks = True
            self._hand_on(mode)

    def _hand_on(self, mode: Mode) -> None:
        if (better := self._climb(mode)) is not mode:
            better.n_starts += mode.n_starts
            mode.n_starts = 0

    def _settle(self) -> None:
        """Where several modes contend, run on in each: a short run may still be rising."""
        rivals = self.contenders(2.0)
        waiting = [mode for mode in rivals[:_MOST_REVISITED] if not mode.is_settled]
        if len(rivals) == 1 or self._sweeps < SWEEPS:
            return
        runs = self._send([mode.runs[-1].mixture for mode in waiting], _LONGER * SWEEPS)
        if len(runs) < len(waiting):  # one broke down
            return
        for mode, run in zip(waiting, runs, strict=True):
            has_stayed = mode.distance(run) < SAME_MODE and len(mode.runs) > 1
            mode.runs, mode.is_settled = [*mode.runs * has_stayed, run], True
