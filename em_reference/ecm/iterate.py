"""One start of the ECM, run until Aitken's criterion is met."""

import math
from dataclasses import dataclass, field
from enum import Enum, auto

from em_reference.ecm.problem import Problem
from em_reference.ecm.quasi_newton import climb
from em_reference.kernels.health import extremes
from em_reference.kernels.mixture import FREE, Mixture
from em_reference.scale_forms import conformed

LARGEST_SKEW = 300.0  # beyond this a cluster is a half-normal for every purpose
_BROKEN_SKEW = 1e6  # Omega is singular to working precision
_LEAST_VARIANCE = 1e-20  # in standard units
_LEAST_UNEXPLAINED = 1e-11  # of a column's variance, below which Omega is singular but for rounding
_LARGEST_FALL = 1e-7  # a row
_PLAIN_STEPS = 15  # before the first climb
_SHORTEST_CLIMB = 8  # steps that must be left, for a quasi-Newton climb to pay


class Status(Enum):
    RUNNING = auto()
    CONVERGED = auto()
    RUNAWAY = auto()
    COLLAPSED = auto()


def aitken_gap(first: float, second: float, third: float, noise: float = 0.0) -> float:
    """The paper's l_infinity - l^(k+1): what is left to gain after the second value."""
    earlier = second - first
    later = third - second
    if later <= noise:  # the gain is lost in rounding
        return 0.0
    return later / (1 - later / earlier) if later < earlier else math.inf


@dataclass(eq=False)
class Run:
    """`history[-1]` is the objective at `mixture`, and `following` its next iterate."""

    problem: Problem
    mixture: Mixture
    following: Mixture = field(init=False)
    history: list[float] = field(default_factory=list)
    status: Status = Status.RUNNING
    n_steps: int = 0

    def __post_init__(self) -> None:
        start = conformed(self.mixture, self.problem.rules.form)
        self._move_to(start, *self.problem.step(start))

    @property
    def objective(self) -> float:
        return -math.inf if self.status is Status.COLLAPSED else self.history[-1]

    def advance(self, max_steps: int, tolerance: float, accelerate: bool = True) -> None:
        """Iterate until the gain left is below `tolerance` a row, or `max_steps` in all."""
        allowed = tolerance * len(self.problem.rows.order)
        while self.status is Status.RUNNING and self.n_steps < max_steps:
            climbs = accelerate and _PLAIN_STEPS <= self.n_steps <= max_steps - _SHORTEST_CLIMB
            before = self.history[-1]
            if climbs:
                self._climb(max_steps - self.n_steps - 4, math.sqrt(allowed) / 10)
                self._iterate()
            self._iterate()
            # After a climb, Aitken's ratio sees only the fast directions. So an accelerated
            # run ends only when a fresh climb has found nothing either.
            settled = not accelerate or (climbs and self.history[-1] - before < allowed)
            if self.status is Status.RUNNING and settled and self._gain_left(allowed) < allowed:
                self.status = Status.CONVERGED

    def _gain_left(self, allowed: float) -> float:
        if len(self.history) < 3:
            return math.inf
        return aitken_gap(self.history[-3], self.history[-2], self.history[-1], 1e-3 * allowed)

    def _iterate(self) -> None:
        if self.status is not Status.RUNNING:
            return
        self.n_steps += 1
        objective, following = self.problem.step(self.following)
        if objective < self.history[-1] - _LARGEST_FALL * len(self.problem.rows.order):
            self.status = Status.COLLAPSED  # only a loss of precision lets the objective fall
        else:
            self._move_to(self.following, objective, following)

    def _climb(self, max_evaluations: int, flat_enough: float) -> None:
        problem = self.problem
        bounds = problem.rules.lowest_tail, problem.rules.highest_tail
        reached, spent = climb(
            problem.slope,
            problem.coordinates(self.mixture),
            bounds,
            max_evaluations,
            flat_enough,
            should_stop=lambda mixture: self._health(mixture) is not Status.RUNNING,
        )
        self.n_steps += spent + 1
        if problem.rules.fixed_tail:  # exactly as given, not through a logarithm and back
            reached = reached._replace(tail=self.mixture.tail)
        objective, following = problem.step(reached)
        if objective >= self.history[-1]:
            self._move_to(reached, objective, following)

    def _move_to(self, mixture: Mixture, objective: float, following: Mixture) -> None:
        self.mixture = mixture
        self.following = following
        self.history.append(objective)
        self.status = self._health(following) if math.isfinite(objective) else Status.COLLAPSED

    def _health(self, mixture: Mixture) -> Status:
        variance, unexplained, skewness = extremes(mixture)
        smallest_size = mixture.weights.min() * len(self.problem.rows.order)
        rules = self.problem.rules
        p = mixture.mu.shape[1]
        fewest_rows: float = p + 1 if rules.form == FREE else 2
        if rules.ridge_rows:
            fewest_rows = 0.5
        full_rank = variance > _LEAST_VARIANCE and unexplained > _LEAST_UNEXPLAINED
        if not (full_rank and smallest_size >= fewest_rows and skewness < _BROKEN_SKEW):
            return Status.COLLAPSED
        if skewness > LARGEST_SKEW and self.n_steps >= _PLAIN_STEPS:
            return Status.RUNAWAY
        return Status.RUNNING
