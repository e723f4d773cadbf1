"""Estimating equations that are corrected for misclassification, after Bolck, Croon and Hagenaars.

Let A hold the rows' assignments, which are their posterior memberships, and P their memberships
under one draw of the parameters. The classification table D is the mean of A in each true cluster,
as P tells it. The weights W = A D^-1 then average to one in a row's true cluster and to zero in
the others, so a row's score may be summed over the clusters with those weights.

The assignments stay the same under every draw. Were they drawn too, their noise would shrink every
difference, as that of any predictor does.
"""

from dataclasses import dataclass
from typing import NamedTuple, Protocol, Self

import numpy as np
import pandas as pd

from bayes_smsn.regression.conditioning import covariance_root
from em_reference.arrays import Floats

NO_SOLUTION = (
    "a corrected share or rate is zero or one, as when a cluster has hardly any rows with some "
    "outcome or level"
)
_MOST_STEPS = 60  # of Newton's method; a fit that needs more is diverging
_TOLERANCE = 1e-9  # relative, and far below any standard error
_LEAST_CURVATURE = 1e-9  # of the greatest; less is left only by an estimate that runs to infinity


class Weights(NamedTuple):
    corrected: Floats
    """(n, G) W."""
    memberships: Floats
    """(n, G) P."""

    @classmethod
    def of(cls, assignments: Floats, memberships: Floats) -> Self:
        table = memberships.T @ assignments / (memberships.sum(axis=0)[:, None] + 1e-300)
        if not np.linalg.cond(table) < 1 / _LEAST_CURVATURE:
            raise ValueError("a cluster is empty, or cannot be told from another")
        return cls(assignments @ np.linalg.inv(table), memberships)


class Equations(Protocol):
    """In conditioned coefficients, which `to_terms` turns into those of the terms."""

    start: Floats
    to_terms: Floats

    def scores(self, coefficients: Floats) -> Floats:
        """(n, G, k) each row's score, were it in each cluster."""

    def curvature(self, coefficients: Floats, weights: Floats) -> Floats:
        """(k, k) minus the slope of the weighted sum of the scores."""

    def shortened(self, step: Floats) -> Floats:
        """A step of Newton's method that does not overshoot."""


@dataclass(frozen=True, eq=False)
class WeightedFit:
    """One solution, with the attributes of a statsmodels result that pooling reads."""

    params: pd.Series
    covariance_root: Floats
    df_resid: float

    @property
    def bse(self) -> pd.Series:
        return pd.Series(np.linalg.norm(self.covariance_root, axis=1), self.params.index)

    def cov_params(self) -> pd.DataFrame:
        terms = self.params.index
        return pd.DataFrame(self.covariance_root @ self.covariance_root.T, terms, terms)


def _root(equations: Equations, weights: Floats) -> Floats:
    coefficients = equations.start
    for _ in range(_MOST_STEPS):
        curvature = equations.curvature(coefficients, weights)
        sizes = np.abs(np.linalg.eigvalsh(curvature))
        if not sizes.min() > _LEAST_CURVATURE * sizes.max():
            break
        total = np.tensordot(weights, equations.scores(coefficients), 2)
        step = np.linalg.solve(curvature, total)
        coefficients = coefficients + equations.shortened(step)
        if np.abs(step).max() < _TOLERANCE * (1 + np.abs(coefficients).max()):
            return coefficients
    raise ValueError(NO_SOLUTION)


def _influences(scores: Floats, weights: Weights) -> Floats:
    """(n, k) each row's weighted score, less what it takes back through its share in D. The usual
    sandwich holds D fixed, and so overstates the variance.
    """
    corrected, memberships = weights
    n_clusters = corrected.shape[1]
    mean_scores = np.tensordot(corrected.T, scores, 1) / memberships.sum(axis=0)[:, None, None]
    influences = np.einsum("ig,igk->ik", corrected, scores)
    for g, unit in enumerate(np.eye(n_clusters)):
        influences -= memberships[:, [g]] * ((corrected - unit) @ mean_scores[g])
    return np.asarray(influences)


def solve(equations: Equations, weights: Weights, names: list[str]) -> WeightedFit:
    coefficients = _root(equations, weights.corrected)
    influences = _influences(equations.scores(coefficients), weights)
    n, k = influences.shape
    if n <= k:
        raise ValueError(f"{n} rows are too few for {k} coefficients")
    changes = np.linalg.solve(equations.curvature(coefficients, weights.corrected), influences.T)
    root = covariance_root(changes @ changes.T * n / (n - k))
    # As in Hsu's bound for Welch's test, no more than the smallest cluster has.
    df = min(n - k, max(weights.memberships.sum(axis=0).min() - 1, 1))
    params = pd.Series(equations.to_terms @ coefficients, names)
    return WeightedFit(params, equations.to_terms @ root, float(df))
