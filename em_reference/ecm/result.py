"""What the ECM returns."""

import math
import re
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import entr

from em_reference.arrays import Bools, Floats, Ints
from em_reference.distribution import impute, responsibilities
from em_reference.ecm.iterate import LARGEST_SKEW
from em_reference.ecm.problem import Problem
from em_reference.kernels.mixture import Mixture, squared_skew
from em_reference.known import as_known, is_informative
from em_reference.parameters import Parameters, has_cluster_effects

_SUSPECT_SKEW = LARGEST_SKEW / 3


@dataclass(frozen=True, eq=False, kw_only=True)
class ECMResult:
    """The best solution found. Clusters are ordered by their mean in the first column,
    unless the fit began from `init`. Known classes keep their numbers.

    Attributes
    ----------
    params : the estimates.
    log_likelihood : of the observed cells, at `params`.
    history : the objective after each accepted iteration of the winning start.
    converged : whether Aitken's criterion was met.
    at_bound : whether a tail parameter or the skewness ended at its limit.
    penalised : true only in a Bayesian fit whose likelihood had no maximum to find.
    problems : a sentence for each reason to doubt the result; empty if there is none.
    n_parameters : the free parameters, P in the BIC.
    n_iter : the E-steps that the winning start took.
    n_failed_starts : starts set aside because they collapsed.
    alternatives : where the other surviving starts ended, best first.
    """

    params: Parameters = field(repr=False)
    log_likelihood: float
    history: Floats = field(repr=False)
    converged: bool
    at_bound: bool
    penalised: bool
    problems: tuple[str, ...]
    n_parameters: int
    n_iter: int
    n_failed_starts: int
    alternatives: tuple[Parameters, ...] = field(repr=False)
    X: Floats = field(repr=False)
    covariates: Floats | None = field(default=None, repr=False)
    known: Ints | None = field(default=None, repr=False)

    @property
    def _is_informative(self) -> Bools:
        return is_informative(self.X, as_known(self.known, len(self.X), self.params.n_clusters))

    def _repr_html_(self) -> str:
        state = "converged" if self.converged else "did not converge"
        title = f"The ECM {state}: {self.params.n_clusters} {self.params.family} cluster(s)"
        fit = f"Log-likelihood {self.log_likelihood:,.2f}; BIC {self.bic:,.2f} (larger is better)."
        return self.params._card(title, [fit, *self.problems])

    @property
    def bic(self) -> float:
        """The paper's 2 log L - P log n: larger is better. Empty rows do not count in n."""
        n = self._is_informative.sum()
        return 2 * self.log_likelihood - self.n_parameters * math.log(n)

    @property
    def icl(self) -> float:
        """The BIC less twice the entropy of the memberships: larger is better."""
        return self.bic - 2 * float(entr(self.responsibilities[self._is_informative]).sum())

    @cached_property
    def responsibilities(self) -> Floats:
        """(n, G) the probability of each cluster."""
        return responsibilities(self.X, self.params, covariates=self.covariates, known=self.known)

    @property
    def labels(self) -> Ints:
        """(n,) the most probable cluster."""
        return self.responsibilities.argmax(axis=1)

    @cached_property
    def imputed(self) -> Floats:
        """(n, p) the table with each gap at its conditional mean."""
        return impute(self.X, self.params, covariates=self.covariates, known=self.known)


def reordered(result: ECMResult, order: Ints) -> ECMResult:
    """The same result with cluster `order[g]` renamed g."""
    old = result.params
    new_name = np.argsort(order)
    arrays = old.weights, old.mu, old.sigma, old.skew, old.tail
    effects = old.coefficients
    effects = effects[order] if effects is not None and has_cluster_effects(old) else effects
    renamed: Any = (None if a is None else a[order] for a in arrays)
    params = Parameters(old.family, *renamed, coefficients=effects)  # type: ignore[misc]
    problems = (
        re.sub(r"(?<=cluster )\d+", lambda found: str(new_name[int(found[0])]), sentence)
        for sentence in result.problems
    )
    return replace(result, params=params, problems=tuple(problems))


def skew_at_bound(mixture: Mixture) -> Bools:
    return squared_skew(mixture) > _SUSPECT_SKEW**2


def tail_at_bound(mixture: Mixture, problem: Problem) -> Bools:
    rules = problem.rules
    inside = (mixture.tail > 1.005 * rules.lowest_tail) & (
        mixture.tail < 0.995 * rules.highest_tail
    )
    return ~inside & (not rules.fixed_tail)


def bounds_reached(mixture: Mixture, problem: Problem) -> list[str]:
    messages = [
        f"The skewness of cluster {g} runs to infinity and was stopped at its bound: the "
        "likelihood has no interior maximum. A Bayesian fit keeps it finite."
        for g in np.flatnonzero(skew_at_bound(mixture))
    ]
    if tail := problem.family.tail:
        messages += [
            f"The tail parameter {tail.symbol} of cluster {g} is at its bound, "
            f"{mixture.tail[g]:.3g}."
            for g in np.flatnonzero(tail_at_bound(mixture, problem))
        ]
    return messages
