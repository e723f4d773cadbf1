"""The linear model of repeated measures, with any covariance between the visits, by REML.

It is fitted by EM, in which the coefficients have a flat prior and count as missing data. So the
covariance stays positive definite, and a table with every visit needs only a few steps.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from bayes_smsn.regression.conditioning import Conditioned, covariance_root
from bayes_smsn.regression.likelihood import RegressionFit
from em_reference.arrays import Floats, Ints

MOST_VISITS = 30  # whose covariance has 465 entries
_MOST_STEPS = 5000
_SETTLED = 1e-8  # a change of the covariance, beside the visits' standard deviations
_SINGULAR = 1e-10  # an eigenvalue, beside the largest


class _Solution(NamedTuple):
    coefficients: Floats
    covariance: Floats
    """Of those."""
    slope: Floats
    """Of twice the restricted log-likelihood in the visits' covariance, for each subject."""


class RepeatedFit(NamedTuple):
    coefficients: Floats
    root: Floats
    """Of their covariance."""
    covariance: Floats
    """Of the visits."""


class RepeatedMeasures:
    """`subjects` and `visits` are numbered from zero, and no two rows share both."""

    def __init__(self, y: Floats, design: Floats, subjects: Ints, visits: Ints) -> None:
        lines, self._to_terms = Conditioned.of(design)
        self._plain = lines.T @ y / len(y)
        shape = subjects.max() + 1, visits.max() + 1
        self._y = np.zeros(shape)
        self._y[subjects, visits] = y - lines @ self._plain
        self._lines = np.zeros((*shape, lines.shape[1]))
        self._lines[subjects, visits] = lines
        is_seen = np.zeros(shape, bool)
        is_seen[subjects, visits] = True
        self._patterns, of_subjects = np.unique(is_seen, axis=0, return_inverse=True)
        self._pattern_of = of_subjects.ravel()
        self._counts = is_seen.sum(axis=0)

    @property
    def df_resid(self) -> int:
        """The subjects, less the most terms that can be told apart at one visit. With every visit
        and a regression of its own at each, that is exact.
        """
        ranks = np.linalg.matrix_rank(self._lines.swapaxes(0, 1), rtol=1e-8)
        return max(len(self._y) - int(ranks.max()), 1)

    def _precisions(self, covariance: Floats) -> Floats:
        """(subjects, visits, visits), with zero for the visits that each lacks."""
        are_seen = self._patterns[:, :, None] & self._patterns[:, None, :]
        padded = np.where(are_seen, covariance, np.diag(covariance.diagonal()))
        return np.asarray((np.linalg.inv(padded) * are_seen)[self._pattern_of])

    def _solved(self, covariance: Floats) -> _Solution:
        precisions = self._precisions(covariance)
        weighted = precisions @ self._lines
        both = [0, 1], [0, 1]
        of_coefficients = np.linalg.inv(np.tensordot(self._lines, weighted, both))
        coefficients = of_coefficients @ np.tensordot(weighted, self._y, both)
        pulls = np.einsum("ijk,ik->ij", precisions, self._y - self._lines @ coefficients)
        slope = pulls.T @ pulls - precisions.sum(axis=0)
        slope += np.tensordot(weighted @ of_coefficients, weighted, ([0, 2], [0, 2]))
        return _Solution(coefficients, of_coefficients, slope / len(self._y))

    def maximum(self, floor: float = 0.0) -> RepeatedFit:
        """`floor` is the least variance of any combination of the visits, beside the largest."""
        variances = (self._y**2).sum(axis=0) / self._counts
        covariance = np.diag(np.maximum(variances, 1e-3 * variances.max()))
        for _ in range(_MOST_STEPS):
            found = self._solved(covariance)
            sizes, axes = np.linalg.eigh(covariance + covariance @ found.slope @ covariance)
            if not max(sizes[0], floor * sizes[-1]) > _SINGULAR * sizes[-1]:
                raise ValueError(
                    "the visits' covariance is singular (leave out a visit at which the terms "
                    "give the outcome exactly, such as the baseline)"
                )
            following = (axes * sizes.clip(floor * sizes[-1])) @ axes.T
            spreads = np.sqrt(following.diagonal().clip(1e-3 * sizes[-1]))
            change = np.abs(following - covariance) / np.outer(spreads, spreads)
            covariance = following
            if change.max() < _SETTLED:
                coefficients = self._to_terms @ (self._plain + found.coefficients)
                root = self._to_terms @ covariance_root(found.covariance)
                return RepeatedFit(coefficients, root, covariance)
        raise ValueError("the fit did not converge")

    def fit(self, names: list[str]) -> RegressionFit:
        best = self.maximum()
        return RegressionFit(self, pd.Series(best.coefficients, names), best.root, self.df_resid)
