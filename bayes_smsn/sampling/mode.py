"""The posterior mode, by a gradient optimiser."""

import math
from dataclasses import dataclass, field

import numpy as np

from bayes_smsn.model.posterior import Posterior
from bayes_smsn.model.specification import Specification
from em_reference.ecm.iterate import LARGEST_SKEW
from em_reference.ecm.problem import Problem, constraints
from em_reference.ecm.quasi_newton import Objective, climb
from em_reference.ecm.result import bounds_reached
from em_reference.kernels.health import extremes
from em_reference.kernels.mixture import Mixture
from em_reference.parallel import serial_blas
from em_reference.parameters import Parameters

_MOST_ROUNDS = 8  # each renews the coordinates about the latest point
_EVALUATIONS_A_ROUND = 600  # after which those no longer suit
_GAIN_A_ROW = 1e-9  # in log density, close to the integrals' own error


@dataclass(frozen=True, eq=False)
class MAPResult:
    """The mode of the density in (pi, mu, Delta, Omega, tail), with no Jacobian.

    Attributes
    ----------
    params : the mode, in the paper's parameters.
    log_likelihood : of the observed cells at `params`, without the prior.
    converged : whether the optimiser came to rest.
    problems : a sentence for each reason to doubt the result.
    """

    params: Parameters = field(repr=False)
    log_likelihood: float
    converged: bool
    problems: tuple[str, ...]

    def _repr_html_(self) -> str:
        title = f"The MAP: {self.params.n_clusters} {self.params.family} cluster(s)"
        fit = f"Log-likelihood {self.log_likelihood:,.2f}."
        return self.params._card(title, [fit, *self.problems])


@dataclass(frozen=True)
class LocalMode:
    mixture: Mixture
    height: float
    converged: bool


def _runs_away(mixture: Mixture) -> bool:
    return extremes(mixture)[2] > LARGEST_SKEW


def ascend(
    posterior: Posterior, start: Mixture, flat: bool = False, slack: float = 0.0
) -> LocalMode:
    """Climb in rounds, each centred on the last, until one gains no more than `slack`."""
    spec = posterior.spec
    floor = spec.priors.standard.tail_floor
    allowed = max(_GAIN_A_ROW * len(spec.data.informative), slack)
    objective: Objective = posterior.slope
    around = posterior.coordinates
    bounds = (floor + 1e-6, floor + 1e4)
    if flat:
        problem = likelihood_problem(spec)
        objective = problem.slope
        around = problem.coordinates
        bounds = problem.rules.lowest_tail, problem.rules.highest_tail
    mixture = start
    height = objective(start)[0]
    for _ in range(_MOST_ROUNDS):
        flat_enough = math.sqrt(allowed) / 10
        mixture = climb(
            objective, around(mixture), bounds, _EVALUATIONS_A_ROUND, flat_enough, _runs_away
        )[0]
        previous = height
        height = objective(mixture)[0]
        if _runs_away(mixture) or not height - previous > allowed:
            return LocalMode(mixture, height, math.isfinite(height) and not _runs_away(mixture))
    return LocalMode(mixture, height, False)


def likelihood_problem(spec: Specification) -> Problem:
    rules = constraints(
        spec.structure.family,
        spec.structure.n_columns,
        fixed_tail=spec.structure.fixed_tail is not None,
        cluster_effects=spec.structure.cluster_effects,
        scale=spec.structure.likelihood_scale if spec.structure.form else "free",
    )
    return Problem(spec.data.rows, spec.structure.family, rules)


@serial_blas()
def best_mode(spec: Specification, starts: list[Mixture], flat: bool = False) -> MAPResult:
    posterior = Posterior(spec)
    modes = [ascend(posterior, start, flat) for start in starts]
    best = max(modes, key=lambda mode: np.nan_to_num(mode.height, nan=-np.inf))
    problems = bounds_reached(best.mixture, likelihood_problem(spec)) if flat else []
    if not (best.converged or problems):
        problems.append("The optimiser did not come to rest, so this may not be the mode.")
    return MAPResult(
        params=spec.parameters(best.mixture),
        log_likelihood=posterior.likelihood_slope(best.mixture)[0] + spec.data.log_jacobian,
        converged=best.converged,
        problems=tuple(problems),
    )
