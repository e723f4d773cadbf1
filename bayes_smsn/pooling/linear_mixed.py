"""The linear mixed model, by REML or maximum likelihood, as in lme4."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy.linalg import block_diag
from scipy.optimize import minimize
from statsmodels.tools.numdiff import approx_fprime

from bayes_smsn.pooling.mixed import MixedFit, MixedModel, polished, summed_products
from bayes_smsn.pooling.nesting import membership
from bayes_smsn.pooling.regression import least_squares
from em_reference.arrays import Floats

_WIDEST = 10.0  # the free entries are the asinh of the root's


@dataclass(frozen=True, eq=False)
class LinearMixedModel(MixedModel):
    @cached_property
    def _plain(self) -> Floats:
        """The coefficients without random effects. The rest is fitted to their residuals."""
        return least_squares(self.fixed.lines, self.endog)

    @cached_property
    def _sums(self) -> tuple[Floats, Floats, Floats]:
        """With (X, residuals) = QR: each group's Z'Z and Z'Q, and R."""
        fixed = self.fixed.lines
        random = self.random.lines
        lines, upper = np.linalg.qr(np.c_[fixed, self.endog - fixed @ self._plain])
        return self.group_sums(random, random), self.group_sums(random, lines), upper

    @property
    def has_residuals(self) -> bool:
        """Whether some group has more rows than its own effects can fit exactly."""
        groups = self.tiers[0].groups
        alike = [tier.span for tier in self.tiers if np.array_equal(tier.groups, groups)]
        lines = np.hstack([self.random.lines[:, span] for span in alike])
        squares = summed_products(membership(groups), lines, lines)
        ranks = np.linalg.matrix_rank(squares, hermitian=True)
        return bool(ranks.sum() < len(self.endog))

    def _reduced(self, root: Floats) -> tuple[float, Floats]:
        """Where the outcome's covariance is its scale times V = I + Z root root' Z': half the log
        determinant of V, and an upper root of (X, residuals)' V^-1 (X, residuals).
        """
        squares, products, upper = self._sums
        solved = self.eliminated(root.T @ squares @ root, root.T @ products)
        explained = solved.explained
        left = np.linalg.cholesky(np.eye(len(upper)) - explained.T @ explained)
        return solved.half_log_det, left.T @ upper

    def _log_likelihood(self, change: Floats, relative_root: Floats, scale: float) -> float:
        half_log_det, upper = self._reduced(relative_root)
        squares = ((upper @ np.r_[change, -1]) ** 2).sum() / scale
        return float(-half_log_det - 0.5 * (len(self.exog) * np.log(2 * np.pi * scale) + squares))

    def log_likelihood(self, coefficients: Floats, root: Floats, scale: float) -> float:
        """In the terms' own units."""
        coefficients, root = self.conditioned(coefficients, root)
        return self._log_likelihood(coefficients - self._plain, root / np.sqrt(scale), scale)

    def fit(self, names: Any = None, reml: bool = True) -> MixedFit:
        n, k = self.exog.shape
        size = len(self.first_root)
        df = n - k if reml else n
        units = self._sums[2].diagonal()

        def root_at(free: Floats) -> Floats:
            return self.root(np.sinh(free[:size]))

        def loss(free: Floats) -> float:
            """The scale is profiled out, unless its log follows, in units of the residuals."""
            half_log_det, upper = self._reduced(root_at(free))
            logs = np.log(upper.diagonal() / units)
            scale = free[size] if len(free) > size else 2 * logs[k]
            fit = 0.5 * df * (scale + np.expm1(2 * logs[k] - scale))
            return float(half_log_det + reml * logs[:k].sum() + fit)

        def variances(free: Floats) -> Floats:
            return self.variances(root_at(free)) * np.exp(free[size]) * units[k] ** 2 / df

        near = minimize(
            lambda free: loss(free) / n,
            self.first_root,
            method="L-BFGS-B",
            jac="3-point",
            bounds=[(-_WIDEST, _WIDEST)] * size,
            options={"gtol": 1e-10, "ftol": 1e-15},
        ).x
        log_scale = 2 * np.log(self._reduced(root_at(near))[1][k, k] / units[k])
        best = polished(loss, np.r_[near, log_scale])
        root = root_at(best.place)
        upper = self._reduced(root)[1]
        inverse = np.linalg.inv(upper[:k, :k])
        scale = upper[k, k] ** 2 / df
        change = inverse @ upper[:k, k]
        effects = self.fixed.to_terms @ (self._plain + change)
        of_effects = np.sqrt(scale) * self.fixed.to_terms @ inverse
        of_variances = np.full((size, size), np.nan)
        if not (best.is_flat or self.is_singular(best.place[:size])):
            slopes = approx_fprime(best.place, lambda at: variances(at)[self.lower], centered=True)
            slopes = slopes.reshape(size, -1)
            of_variances = slopes @ best.covariance @ slopes.T
        return MixedFit(
            self,
            pd.Series(np.r_[effects, variances(best.place)[self.lower]], names),
            block_diag(of_effects @ of_effects.T, of_variances),
            of_effects,
            variances(best.place),
            self._log_likelihood(change, root, scale),
            best.converged,
            scale,
        )
