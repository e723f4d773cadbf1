"""Logistic and Poisson models with random effects, by Laplace's approximation, as in lme4.

statsmodels has no maximum-likelihood fit of these. The result has the attributes of its MixedLM's.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.optimize import minimize
from scipy.sparse import csr_array
from scipy.special import expit, gammaln
from statsmodels.tools.numdiff import approx_fprime, approx_hess

from bayes_smsn.formulas.families import POISSON
from em_reference.arrays import Floats, Ints

_MOST_STEPS, _LONGEST_STEP, _SETTLED = 60, 1.0, 1e-7


@dataclass(frozen=True, eq=False)
class GeneralMixedModel:
    endog: Floats
    exog: Floats
    exog_re: Floats
    groups: Ints
    """Numbered from zero."""
    offset: Floats
    family: str

    def __post_init__(self) -> None:
        n = len(self.groups)
        vars(self)["_sums"] = csr_array((np.ones(n), (self.groups, np.arange(n))))
        vars(self)["_modes"] = np.zeros((self.groups.max() + 1, self.exog_re.shape[1]))

    def log_likelihood(self, coefficients: Floats, root: Floats) -> float:
        """The random effects are `root` times standard normals, whose modes are kept as a start."""
        y, sums, modes = self.endog, vars(self)["_sums"], vars(self)["_modes"]
        fixed, lines, size = self.exog @ coefficients + self.offset, self.exog_re @ root, len(root)
        squares, step = (lines[:, :, None] * lines[:, None]).reshape(len(y), -1), modes + np.inf
        for _ in range(_MOST_STEPS):
            eta = (fixed + np.einsum("ij,ij->i", lines, modes[self.groups])).clip(max=100)
            mean = np.exp(eta) if self.family == POISSON else expit(eta)
            weights = mean if self.family == POISSON else mean * (1 - mean)
            curvature = (sums @ (weights[:, None] * squares)).reshape(-1, size, size) + np.eye(size)
            if np.abs(step).max() < _SETTLED:
                break
            slopes = sums @ ((y - mean)[:, None] * lines) - modes
            step = np.linalg.solve(curvature, slopes[..., None])[..., 0]
            modes += step / np.maximum(np.abs(step).max(axis=1, keepdims=True) / _LONGEST_STEP, 1)
        rest = mean + gammaln(y + 1) if self.family == POISSON else np.logaddexp(0, eta)
        penalty = (modes**2).sum() + np.linalg.slogdet(curvature)[1].sum()
        return float((y * eta - rest).sum() - penalty / 2)

    def fit(self, start: Floats, names: Any = None) -> "GeneralMixedFit":
        """From the coefficients of the model without random effects."""
        (n, k), size = self.exog.shape, self.exog_re.shape[1]
        lower = np.tril_indices(size)
        to_fixed, to_random = (
            np.linalg.inv(np.linalg.cholesky(lines.T @ lines / n)).T
            for lines in (self.exog, self.exog_re)
        )

        def parts(free: Floats) -> tuple[Floats, Floats]:
            root = np.zeros((size, size))
            root[lower] = free[k:]
            return to_fixed @ free[:k], to_random @ root

        def loss(free: Floats) -> float:
            return -self.log_likelihood(*parts(free)) / n

        def reported(free: Floats) -> Floats:
            coefficients, root = parts(free)
            return np.r_[coefficients, (root @ root.T)[lower]]

        first = np.r_[np.linalg.solve(to_fixed, start), 0.5 * np.eye(size)[lower]]
        found = minimize(loss, first, method="BFGS", jac="3-point", options={"gtol": 1e-7})
        slopes, root = approx_fprime(found.x, reported, centered=True), parts(found.x)[1]
        covariance = slopes @ np.linalg.pinv(n * approx_hess(found.x, loss)) @ slopes.T
        if np.abs(found.x[k:][lower[0] == lower[1]]).min() < 1e-3:  # on the boundary
            covariance[k:], covariance[:, k:] = 0.0, 0.0
            covariance[k:, k:] = -np.eye(len(first) - k)
        self.log_likelihood(coefficients := parts(found.x)[0], root)
        own = (self.exog_re @ root * vars(self)["_modes"][self.groups]).sum(axis=1)
        eta = self.exog @ coefficients + self.offset + own
        params, converged = pd.Series(reported(found.x), names), np.abs(found.jac).max() < 1e-4
        return GeneralMixedFit(
            self, params, covariance, root @ root.T, -n * found.fun, converged, eta
        )


@dataclass(frozen=True, eq=False)
class GeneralMixedFit:
    model: GeneralMixedModel
    params: pd.Series
    covariance: Floats
    cov_re: Floats
    llf: float
    converged: bool
    eta: Floats
    """Each row's linear predictor, at the modes of the random effects."""
    scale = 1.0

    @property
    def k_fe(self) -> int:
        return int(self.model.exog.shape[1])

    @property
    def df_resid(self) -> int:
        return len(self.eta) - len(self.params)

    @property
    def pearson_chi2(self) -> float:
        mean = np.exp(self.eta) if self.model.family == POISSON else expit(self.eta)
        variance = mean if self.model.family == POISSON else mean * (1 - mean)
        return float(((self.model.endog - mean) ** 2 / variance).sum())

    def cov_params(self) -> Floats:
        return self.covariance
