"""Logistic and Poisson models with random effects, by Laplace's approximation, as in lme4."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy.optimize import minimize
from scipy.special import expit, gammaln
from statsmodels.tools.numdiff import approx_fprime, approx_hess

from bayes_smsn.analysis.mixed import MixedFit, MixedModel, whitener
from bayes_smsn.formulas.families import POISSON
from em_reference.arrays import Floats

_MOST_STEPS, _LONGEST_STEP, _SETTLED = 60, 1.0, 1e-7


@dataclass(frozen=True, eq=False)
class GeneralMixedModel(MixedModel):
    offset: Floats
    family: str

    @cached_property
    def _modes(self) -> Floats:
        """Of the standard normals, kept as the next start."""
        return np.zeros((self.groups.max() + 1, self.exog_re.shape[1]))

    def _at_the_modes(self, coefficients: Floats, root: Floats) -> tuple[float, float]:
        """The log-likelihood, and Pearson's statistic."""
        y, modes, step = self.endog, self._modes, self._modes + np.inf
        fixed, lines = self.exog @ coefficients + self.offset, self.exog_re @ root
        for _ in range(_MOST_STEPS):
            eta = (fixed + np.einsum("ij,ij->i", lines, modes[self.groups])).clip(max=100)
            mean = np.exp(eta) if self.family == POISSON else expit(eta)
            weights = mean if self.family == POISSON else mean * (1 - mean)
            curvature = self.group_sums(weights[:, None] * lines, lines) + np.eye(len(root))
            if np.abs(step).max() < _SETTLED:
                break
            slopes = self.group_sums(lines, (y - mean)[:, None]) - modes[..., None]
            step = np.linalg.solve(curvature, slopes)[..., 0]
            modes += step / np.maximum(np.abs(step).max(axis=1, keepdims=True) / _LONGEST_STEP, 1)
        rest = mean + gammaln(y + 1) if self.family == POISSON else np.logaddexp(0, eta)
        penalty = (modes**2).sum() + np.linalg.slogdet(curvature)[1].sum()
        return (y * eta - rest).sum() - penalty / 2, ((y - mean) ** 2 / (weights + 1e-100)).sum()

    def log_likelihood(self, coefficients: Floats, root: Floats, scale: float = 1.0) -> float:
        """The random effects are `root` times standard normals. The family fixes the scale."""
        return self._at_the_modes(coefficients, root)[0]

    def fit(self, names: Any = None, start: Floats | None = None) -> MixedFit:
        """A good `start` is the fit without random effects."""
        (n, k), to_fixed = self.exog.shape, whitener(self.exog)

        def loss(free: Floats) -> float:
            return -self.log_likelihood(to_fixed @ free[:k], self.root(free[k:])) / n

        def reported(free: Floats) -> Floats:
            root = self.root(free[k:])
            return np.r_[to_fixed @ free[:k], (root @ root.T)[self.lower]]

        first = np.zeros(k) if start is None else np.linalg.solve(to_fixed, start)
        options = {"method": "BFGS", "jac": "3-point", "options": {"gtol": 1e-7}}
        found = minimize(loss, np.r_[first, self.first_root], **options)
        slopes, root = approx_fprime(found.x, reported, centered=True), self.root(found.x[k:])
        covariance = slopes @ np.linalg.pinv(n * approx_hess(found.x, loss)) @ slopes.T
        if self.is_singular(found.x[k:]):
            covariance[k:], covariance[:, k:] = np.nan, np.nan
        height, pearson = self._at_the_modes(to_fixed @ found.x[:k], root)
        params, converged = pd.Series(reported(found.x), names), np.abs(found.jac).max() < 1e-4
        return MixedFit(self, params, covariance, root @ root.T, height, converged, 1.0, pearson)
