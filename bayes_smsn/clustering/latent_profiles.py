"""Latent profiles: normal clusters whose columns are independent, scored by half their BIC.

With diagonal covariances a step of EM is three products of matrices, whatever the gaps. That is
many times quicker than the general ECM, which the tests hold it to.
"""

import math
from typing import NamedTuple

import numpy as np

from bayes_smsn.model.data import Data
from bayes_smsn.model.within_scale import rounding_variance
from em_reference.arrays import Floats
from em_reference.ecm.partitions import k_means
from em_reference.ecm.regression import least_squares

_MOST_STEPS = 100  # of EM, beyond which a count with superfluous clusters only creeps
_LEAST_GAIN = 0.02  # of a step; the scores that are compared differ by whole units
_N_STARTS = 2  # from k-means, beside the partition that is given


class Profiles(NamedTuple):
    half_bic: float
    """In standard units."""
    scale: str
    memberships: Floats


class ProfileModel:
    def __init__(self, data: Data) -> None:
        slopes = least_squares(data.informative, data.design)
        self._residuals = data.informative - data.design @ slopes
        self._n_effects = slopes.size
        self._least_variance = rounding_variance(data.informative).diagonal()
        cells = np.nan_to_num(self._residuals)
        self._powers = np.hstack([~np.isnan(self._residuals), cells, cells**2])

    def _step(self, shares: Floats, is_shared: bool) -> tuple[float, Floats]:
        """Shares are (clusters, rows)."""
        sizes, sums, squares = np.hsplit(shares @ self._powers, 3)
        means = sums / (sizes + 1e-9)
        squares = squares - means * sums
        variances = np.broadcast_to(squares.sum(axis=0) / sizes.sum(axis=0), sizes.shape)
        if not is_shared:  # one row of the pooled variance stops a cluster from closing on a point
            variances = (squares + variances) / (sizes + 1)
        variances = np.maximum(variances, self._least_variance)
        constants = means**2 / variances + np.log(2 * np.pi * variances)
        joint = (
            -0.5 * np.hstack([constants, -2 * means / variances, 1 / variances]) @ self._powers.T
        )
        joint += np.log(shares.mean(axis=1, keepdims=True) + 1e-300)
        top = joint.max(axis=0)
        odds = np.exp(joint - top)
        totals = odds.sum(axis=0)
        return float((top + np.log(totals)).sum()), odds / totals

    def _climb(self, shares: Floats, scale: str) -> Profiles:
        is_shared = scale == "shared-diagonal"
        height = -math.inf
        for _ in range(_MOST_STEPS):
            previous = height
            height, shares = self._step(shares, is_shared)
            if height - previous < _LEAST_GAIN:
                break
        n, p = self._residuals.shape
        n_variances = p if is_shared else p * len(shares)
        n_parameters = len(shares) * (1 + p) - 1 + n_variances + self._n_effects
        return Profiles(height - n_parameters * math.log(n) / 2, scale, shares.T)

    def best(self, memberships: Floats, rng: np.random.Generator) -> Profiles:
        """With as many clusters as `memberships`, and with variances that are shared or not."""
        n_clusters = memberships.shape[1]
        starts = [memberships.T]
        for _ in range(_N_STARTS if n_clusters > 1 else 0):
            starts.append(np.eye(n_clusters)[k_means(self._residuals, n_clusters, rng)].T)
        shared = max((self._climb(one, "shared-diagonal") for one in starts), key=_score)
        own = [self._climb(one, "diagonal") for one in (memberships.T, shared.memberships.T)]
        return max([shared, *own], key=_score)


def _score(profiles: Profiles) -> float:
    return float(np.nan_to_num(profiles.half_bic, nan=-np.inf))
