"""The linear mixed model, by REML or maximum likelihood, as in lme4."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy.linalg import block_diag
from scipy.optimize import minimize
from statsmodels.tools.numdiff import approx_fprime, approx_hess

from bayes_smsn.analysis.mixed import MixedFit, MixedModel
from em_reference.arrays import Floats

_WIDEST = 10.0  # the free entries are the asinh of the root's


@dataclass(frozen=True, eq=False)
class LinearMixedModel(MixedModel):
    @cached_property
    def _sums(self) -> tuple[Floats, Floats, Floats]:
        """With (X, y) = QR: each group's Z'Z and Z'Q, and R."""
        lines, upper = np.linalg.qr(np.c_[self.exog, self.endog])
        return (
            self.group_sums(self.exog_re, self.exog_re),
            self.group_sums(self.exog_re, lines),
            upper,
        )

    def _reduced(self, root: Floats) -> tuple[float, Floats]:
        """Where the outcome's covariance is its scale times V = I + Z root root' Z': half the log
        determinant of V, and an upper root of (X, y)' V^-1 (X, y).
        """
        squares, products, upper = self._sums
        inner = np.linalg.cholesky(np.eye(len(root)) + root.T @ squares @ root)
        explained = np.concatenate(np.linalg.solve(inner, root.T @ products))
        left = np.linalg.cholesky(np.eye(len(upper)) - explained.T @ explained)
        return float(np.log(inner.diagonal(axis1=1, axis2=2)).sum()), left.T @ upper

    def log_likelihood(self, coefficients: Floats, root: Floats, scale: float) -> float:
        """The random effects are `root` times standard normals."""
        half_log_det, upper = self._reduced(root / np.sqrt(scale))
        squares = ((upper @ np.r_[coefficients, -1]) ** 2).sum() / scale
        return float(-half_log_det - 0.5 * (len(self.exog) * np.log(2 * np.pi * scale) + squares))

    def fit(self, names: Any = None, reml: bool = True) -> MixedFit:
        (n, k), size = self.exog.shape, len(self.first_root)
        df, units = n - k * reml, self._sums[2].diagonal()

        def loss(free: Floats) -> float:
            """Of a row. The scale is profiled out, unless its log follows, in units of y."""
            half_log_det, upper = self._reduced(self.root(np.sinh(free[:size])))
            logs = np.log(upper.diagonal() / units)
            scale = free[size] if len(free) > size else 2 * logs[k]
            fit = 0.5 * df * (scale + np.exp(2 * logs[k] - scale))
            return float(half_log_det + reml * logs[:k].sum() + fit) / n

        def variances(free: Floats) -> Floats:
            root = self.root(np.sinh(free[:size]))
            return np.asarray(root @ root.T * np.exp(free[size]) * units[k] ** 2 / df)

        options = {
            "bounds": [(-_WIDEST, _WIDEST)] * size,
            "options": {"gtol": 1e-10, "ftol": 1e-15},
        }
        found = minimize(loss, self.first_root, method="L-BFGS-B", jac="3-point", **options)
        upper = self._reduced(root := self.root(np.sinh(found.x)))[1]
        inverse, scale = np.linalg.inv(upper[:k, :k]), upper[k, k] ** 2 / df
        best, effects = np.r_[found.x, 2 * np.log(upper[k, k] / units[k])], inverse @ upper[:k, k]
        own = np.full((size, size), np.nan)
        if not self.is_singular(found.x):
            slopes = approx_fprime(best, lambda free: variances(free)[self.lower], centered=True)
            slopes = slopes.reshape(size, -1)
            own = slopes @ np.linalg.inv(n * approx_hess(best, loss, 1e-3)) @ slopes.T
        return MixedFit(
            self,
            pd.Series(np.r_[effects, variances(best)[self.lower]], names),
            block_diag(scale * inverse @ inverse.T, own),
            variances(best),
            self.log_likelihood(effects, root * np.sqrt(scale), scale),
            bool(np.abs(found.jac).max() < 1e-4),
            scale,
        )
