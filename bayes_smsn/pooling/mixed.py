"""What the mixed models share. They are fitted here because statsmodels has no logistic or Poisson
one, and its linear one often stops short of the maximum under a random slope or in large units.

Both work on conditioned columns. A `root` is lower triangular, and the random effects of those
columns are it times standard normals.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.linalg import block_diag
from scipy.sparse import csr_array
from statsmodels.tools.numdiff import approx_fprime, approx_hess

from bayes_smsn.pooling.crossing import CrossedElimination, are_crossed, places_of_effects
from bayes_smsn.pooling.nesting import Elimination, Tier, membership
from bayes_smsn.regression.conditioning import Conditioned
from em_reference.arrays import Floats, Ints

_ON_THE_BOUNDARY = 1e-3  # a standard deviation of conditioned random effects that counts as zero
# Steps of the numerical derivatives, which balance rounding against truncation.
_SLOPE_STEP = 1e-4
_CURVATURE_STEP = 1e-3
_NEWTON_STEPS = 3
_FLAT = 1e-7  # a curvature this far below the largest is rounding
_NEAR_ENOUGH = 1e-2  # standard errors from the maximum


def summed_products(members: csr_array, left: Floats, right: Floats) -> Floats:
    """(groups, a, b) of (n, a) and (n, b), over the groups of a `membership`."""
    products = (left[:, :, None] * right[:, None]).reshape(len(left), -1)
    return np.asarray(members @ products).reshape(-1, left.shape[1], right.shape[1])


@dataclass(frozen=True, eq=False)
class MixedModel:
    """Under the names that statsmodels uses. The `groups` are numbered from zero."""

    endog: Floats
    exog: Floats
    exog_re: Floats
    groups: Ints
    bars: list[Tier] | None = field(default=None, kw_only=True)
    """If there are several, from the one with most groups. `groups` are their combinations."""

    @cached_property
    def tiers(self) -> list[Tier]:
        parents = np.zeros(self.groups.max() + 1, np.int64)
        return self.bars or [Tier(slice(0, self.exog_re.shape[1]), self.groups, parents)]

    @property
    def group_counts(self) -> Ints:
        """For each random term, the number of its bar's groups."""
        return np.concatenate([[tier.n_groups] * tier.width for tier in self.tiers])

    @cached_property
    def is_crossed(self) -> bool:
        return are_crossed(self.tiers)

    @cached_property
    def _places(self) -> Ints:
        return places_of_effects(self.tiers, self.groups)

    def eliminated(
        self, squares: Floats, products: Floats, pulls: list[Floats] | None = None
    ) -> Elimination | CrossedElimination:
        """The random effects' normal equations, from the sums of each of `groups`."""
        if self.is_crossed:
            return CrossedElimination(self.tiers, self._places, squares, products, pulls)
        return Elimination(self.tiers, squares, products, pulls)

    @cached_property
    def fixed(self) -> Conditioned:
        return Conditioned.of(self.exog)

    @cached_property
    def random(self) -> Conditioned:
        """Each tier's by themselves."""
        parts = [Conditioned.of(self.exog_re[:, tier.span]).to_terms for tier in self.tiers]
        to_terms = block_diag(*parts)
        return Conditioned(self.exog_re @ to_terms, to_terms)

    @cached_property
    def _membership(self) -> csr_array:
        return membership(self.groups)

    def group_sums(self, left: Floats, right: Floats) -> Floats:
        """(groups, a, b) of the products of (n, a) and (n, b)."""
        return summed_products(self._membership, left, right)

    def of_rows(self, effects: list[Floats]) -> Floats:
        """(n, random terms, ...) from each tier's (groups, width, ...)."""
        pairs = zip(effects, self.tiers, strict=True)
        return np.concatenate([own[tier.groups] for own, tier in pairs], axis=1)

    @cached_property
    def lower(self) -> Any:
        """The free entries of the root."""
        return np.nonzero(block_diag(*(np.tri(tier.width) for tier in self.tiers)))

    @property
    def first_root(self) -> Floats:
        return 0.7 * np.eye(self.exog_re.shape[1])[self.lower]

    def root(self, entries: Floats) -> Floats:
        root = np.zeros(self.random.to_terms.shape)
        root[self.lower] = entries
        return root

    def variances(self, root: Floats) -> Floats:
        """The random effects' covariance, in their terms' own units."""
        own = self.random.to_terms @ root
        return np.asarray(own @ own.T)

    def conditioned(self, coefficients: Floats, root: Floats) -> tuple[Floats, Floats]:
        """From the terms' own units."""
        return (
            np.linalg.solve(self.fixed.to_terms, coefficients),
            np.linalg.solve(self.random.to_terms, root),
        )

    def is_singular(self, entries: Floats) -> bool:
        return bool(np.abs(self.root(entries).diagonal()).min() < _ON_THE_BOUNDARY)


class Minimum(NamedTuple):
    place: Floats
    covariance: Floats
    """The inverse curvature, without any direction that is flat."""
    is_flat: bool
    converged: bool


def polished(loss: Callable[[Floats], float], start: Floats) -> Minimum:
    """Newton's steps on a negative log-likelihood, from near its minimum. An optimiser alone ends
    at a place that depends on the order of the rows.
    """
    sizes, axes = np.linalg.eigh(approx_hess(start, loss, _CURVATURE_STEP))
    is_curved = sizes > _FLAT * sizes[-1]
    covariance = (axes[:, is_curved] / sizes[is_curved]) @ axes[:, is_curved].T
    place = start
    for _ in range(_NEWTON_STEPS):
        slope = np.ravel(approx_fprime(place, loss, _SLOPE_STEP, centered=True))
        step = -covariance @ slope
        distance = np.sqrt(abs(step @ slope))
        if loss(place + step) > loss(place) + _NEAR_ENOUGH**2:
            break
        place = place + step
    is_level = np.abs(slope @ axes[:, ~is_curved]).max(initial=0) < _NEAR_ENOUGH
    converged = bool(distance < _NEAR_ENOUGH and is_level)
    if converged and np.abs(place - start).max() > _CURVATURE_STEP:
        return polished(loss, place)  # with the curvature of the new place
    return Minimum(place, covariance, not is_curved.all(), converged)


@dataclass(frozen=True, eq=False)
class MixedFit:
    model: Any
    params: pd.Series
    """The fixed effects, and then the lower half of each bar's block of `cov_re`."""
    covariance: Floats
    """Of those, with NaN for the variances of a singular fit."""
    covariance_root: Floats
    """Of the fixed effects."""
    cov_re: Floats
    llf: float
    converged: bool
    scale: float = 1.0
    """The residual variance, or the dispersion that a count's errors allow for."""
    pearson_chi2: float = np.nan
    df_of_modes: float = 0.0
    """What the groups' own effects take from the degrees of freedom of Pearson's statistic."""

    @property
    def k_fe(self) -> int:
        return int(self.model.exog.shape[1])

    @property
    def df_resid(self) -> int:
        return len(self.model.exog) - len(self.params)

    def cov_params(self) -> Floats:
        return self.covariance
