"""Generalised linear models with random effects, by Laplace's approximation, as in lme4."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.linalg import block_diag
from scipy.optimize import minimize
from statsmodels.tools.numdiff import approx_fprime

from bayes_smsn.outcomes.general import GeneralFamily
from bayes_smsn.pooling.crossing import CrossedElimination
from bayes_smsn.pooling.mixed import MixedFit, MixedModel, polished
from bayes_smsn.pooling.nesting import Elimination
from bayes_smsn.regression.conditioning import covariance_root
from em_reference.arrays import Floats

# Of Newton's method for the groups' modes.
_MOST_STEPS = 60
_LONGEST_STEP = 1.0
_SETTLED = 1e-7


class _Modes(NamedTuple):
    """The rows and groups at the modes of the random effects."""

    height: float
    """The log-likelihood, less that of a perfect fit."""
    mean: Floats
    weights: Floats
    curvature: Elimination | CrossedElimination


@dataclass(frozen=True, eq=False)
class GeneralMixedModel(MixedModel):
    offset: Floats
    family: GeneralFamily

    @cached_property
    def _last_modes(self) -> list[Floats]:
        """Of each tier's standard normals, kept as the next start."""
        return [np.zeros((tier.n_groups, tier.width, 1)) for tier in self.tiers]

    @cached_property
    def _perfect_fit(self) -> float:
        return self.family.saturated(self.endog)

    def _at_the_modes(self, coefficients: Floats, root: Floats) -> _Modes:
        modes = self._last_modes
        longest = np.inf
        fixed = self.fixed.lines @ coefficients + self.offset
        lines = self.random.lines @ root
        for _ in range(_MOST_STEPS):
            eta = (fixed + np.einsum("ij,ij->i", lines, self.of_rows(modes)[..., 0])).clip(max=100)
            mean = self.family.mean(eta)
            weights = self.family.information(mean)
            squares = self.group_sums(weights[:, None] * lines, lines)
            slopes = self.group_sums(lines, self.family.score(self.endog, mean)[:, None])
            curvature = self.eliminated(squares, slopes, [-own for own in modes])
            if longest < _SETTLED:
                break
            longest = self._move_modes(curvature.solution())
        penalty = sum((own**2).sum() for own in modes) / 2 + curvature.half_log_det
        height = -self.family.half_deviance(self.endog, eta) - penalty
        return _Modes(height, mean, weights, curvature)

    def _move_modes(self, steps: list[Floats]) -> float:
        """Effects that are tied to each other are shortened alike. Return the longest step."""
        tied = 0 * self.groups if self.is_crossed else self.tiers[-1].groups
        lengths = np.zeros(tied.max() + 1)
        np.maximum.at(lengths, tied, np.abs(self.of_rows(steps)).max(axis=(1, 2)))
        of_rows = 1 / np.maximum(lengths / _LONGEST_STEP, 1)[tied]
        for modes, step, tier in zip(self._last_modes, steps, self.tiers, strict=True):
            shares = np.empty(tier.n_groups)
            shares[tier.groups] = of_rows
            modes += shares[:, None, None] * step
        return float(lengths.max())

    def log_likelihood(self, coefficients: Floats, root: Floats, scale: float = 1.0) -> float:
        """In the terms' own units. The family fixes the scale."""
        return self._at_the_modes(*self.conditioned(coefficients, root)).height + self._perfect_fit

    def _working_root(self, weights: Floats, root: Floats) -> Floats:
        """Of the coefficients' covariance, in a linear mixed model whose rows have `weights`."""
        fixed = self.fixed.lines
        lines = self.random.lines @ root
        weighted = weights[:, None] * lines
        sums = self.group_sums(weighted, lines), self.group_sums(weighted, fixed)
        mimicked = self.eliminated(*sums).solution()
        left = fixed - np.einsum("ij,ijk->ik", lines, self.of_rows(mimicked))
        penalties = [own.reshape(-1, fixed.shape[1]) for own in mimicked]
        stacked = np.vstack([np.sqrt(weights)[:, None] * left, *penalties])
        return np.asarray(np.linalg.inv(np.linalg.qr(stacked, mode="r")))

    def _first_coefficients(self) -> Floats:
        """Least squares on the scale of the link."""
        linked = self.family.rough_eta(self.endog)
        return np.asarray(np.linalg.lstsq(self.fixed.lines, linked - self.offset)[0])

    def _steps(self, place: Floats) -> Floats:
        """Columns that each change the log-likelihood by a like amount. With large counts, a term
        that varies within groups is known a thousand times as well as one that does not.
        """
        k = self.exog.shape[1]
        root = self.root(place[k:])
        weights = self._at_the_modes(place[:k], root).weights
        counts = self.group_counts
        noise = np.sqrt(counts / weights.sum())
        spreads = np.hypot(np.linalg.norm(root, axis=1), noise)
        of_root = np.diag((spreads / np.sqrt(counts))[self.lower[0]])
        return np.asarray(block_diag(self._working_root(weights, root), of_root))

    def fit(self, names: Any = None, is_dispersed: bool = False) -> MixedFit:
        """If the outcome `is_dispersed`, the fixed effects' errors allow for Pearson's ratio."""
        n, k = self.exog.shape
        place = np.r_[self._first_coefficients(), self.first_root]
        steps = self._steps(place)

        def loss(free: Floats) -> float:
            at = place + steps @ free
            return -self._at_the_modes(at[:k], self.root(at[k:])).height

        def reported(at: Floats) -> Floats:
            return np.r_[
                self.fixed.to_terms @ at[:k], self.variances(self.root(at[k:]))[self.lower]
            ]

        origin = np.zeros(len(place))
        for tolerance in (1e-1, 1e-4):  # the steps suit the place, so they are renewed on the way
            found = minimize(loss, origin, method="BFGS", jac="3-point", tol=tolerance)
            place = place + steps @ found.x
            steps = self._steps(place)
        best = polished(loss, origin)
        place = place + steps @ best.place
        root = self.root(place[k:])
        modes = self._at_the_modes(place[:k], root)
        pearson = (
            (self.endog - modes.mean) ** 2 / (self.family.variance(modes.mean) + 1e-100)
        ).sum()
        df_of_modes = float((1 - modes.curvature.variances()).sum())

        inner = steps @ best.covariance @ steps.T
        of_effects = self.fixed.to_terms @ covariance_root(inner[:k, :k])
        slopes = approx_fprime(place, lambda at: reported(at)[k:], centered=True)
        slopes = slopes.reshape(-1, len(place))
        of_variances = slopes @ inner @ slopes.T
        if best.is_flat or self.is_singular(place[k:]):
            of_variances[:] = np.nan
        scale = 1.0
        if is_dispersed:
            scale = pearson / max(n - len(place) - df_of_modes, 1)
            of_effects = self.fixed.to_terms @ self._working_root(modes.weights / scale, root)
        return MixedFit(
            self,
            pd.Series(reported(place), names),
            block_diag(of_effects @ of_effects.T, of_variances),
            of_effects,
            self.variances(root),
            modes.height + self._perfect_fit,
            best.converged,
            scale,
            pearson,
            df_of_modes,
        )
