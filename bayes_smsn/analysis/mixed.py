"""What the mixed models share. They are fitted here because statsmodels has no logistic or Poisson
one, and its linear one often stops short of the maximum under a random slope or in large units.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy.sparse import csr_array

from em_reference.arrays import Floats, Ints

_ON_THE_BOUNDARY = 1e-3


@dataclass(frozen=True, eq=False)
class MixedModel:
    """Under the names that statsmodels uses. The `groups` are numbered from zero."""

    endog: Floats
    exog: Floats
    exog_re: Floats
    groups: Ints

    @cached_property
    def _membership(self) -> csr_array:
        return csr_array((np.ones(n := len(self.groups)), (self.groups, np.arange(n))))

    def group_sums(self, left: Floats, right: Floats) -> Floats:
        """(groups, a, b) of the products of (n, a) and (n, b)."""
        products = (left[:, :, None] * right[:, None]).reshape(len(left), -1)
        return np.asarray(self._membership @ products).reshape(-1, left.shape[1], right.shape[1])

    @cached_property
    def lower(self) -> Any:
        """The free entries of the random effects' root."""
        return np.tril_indices(self.exog_re.shape[1])

    @cached_property
    def _to_random(self) -> Floats:
        return whitener(self.exog_re)

    @property
    def first_root(self) -> Floats:
        return 0.7 * np.eye(self.exog_re.shape[1])[self.lower]

    def root(self, free: Floats) -> Floats:
        """From entries that have no units."""
        root = np.zeros(self._to_random.shape)
        root[self.lower] = free
        return self._to_random @ root

    def is_singular(self, free: Floats) -> bool:
        return bool(np.abs(free[self.lower[0] == self.lower[1]]).min() < _ON_THE_BOUNDARY)


def whitener(lines: Floats) -> Floats:
    """Times it, the columns are orthogonal with a mean square of one."""
    return np.asarray(np.linalg.inv(np.linalg.qr(lines).R) * np.sqrt(len(lines)))


@dataclass(frozen=True, eq=False)
class MixedFit:
    model: Any
    params: pd.Series
    """The fixed effects, and then the lower half of `cov_re`."""
    covariance: Floats
    """Of those, with NaN for the variances of a singular fit."""
    cov_re: Floats
    llf: float
    converged: bool
    scale: float = 1.0
    """The residual variance."""
    pearson_chi2: float = np.nan

    @property
    def k_fe(self) -> int:
        return int(self.model.exog.shape[1])

    @property
    def df_resid(self) -> int:
        return len(self.model.exog) - len(self.params)

    def cov_params(self) -> Floats:
        return self.covariance
