"""The proportional odds model: P(y <= j) = expit(threshold j - eta), for grades from zero."""

import numpy as np
from scipy.linalg import block_diag
from scipy.special import expit, log_expit, logit

from bayes_smsn.regression.conditioning import Conditioned
from bayes_smsn.regression.likelihood import IMPOSSIBLE, Likelihood, Sample, Slopes
from em_reference.arrays import Floats


def chances_of_grades(eta: Floats, thresholds: Floats) -> Floats:
    """(..., grades)."""
    return np.diff(expit(thresholds - eta[..., None]), prepend=0.0, append=1.0)


class Grades:
    """The log-likelihood in the coefficients of some `lines`, and then the thresholds.

    With a and b the thresholds above and below a row, less its eta, its chance is
    expit(a) expit(-b) (1 - exp(b - a)). That form loses no digits in the tails.
    """

    def __init__(self, y: Floats, n_grades: int, lines: Floats, weights: Floats) -> None:
        self._y = y.astype(np.int64)
        self._lines = lines
        self._weights = weights
        self._n_terms = lines.shape[1]
        self._above = np.hstack([-lines, np.eye(n_grades, n_grades - 1)[self._y]])
        self._below = np.hstack([-lines, np.eye(n_grades, n_grades - 1, -1)[self._y]])

    def _ends(self, place: Floats, offset: Floats) -> tuple[Floats, Floats]:
        eta = self._lines @ place[: self._n_terms] + offset
        cuts = np.r_[-np.inf, place[self._n_terms :], np.inf]
        return cuts[self._y + 1] - eta, cuts[self._y] - eta

    def scores(self, place: Floats, offset: Floats) -> Floats:
        a, b = self._ends(place, offset)
        apart = 1 / np.expm1(a - b)
        of_above = self._weights * (expit(-a) + apart)
        of_below = self._weights * (expit(b) + apart)
        return np.asarray(of_above[:, None] * self._above - of_below[:, None] * self._below)

    def at(self, place: Floats, offset: Floats) -> Slopes:
        if not (np.diff(place[self._n_terms :]) > 0).all():
            return IMPOSSIBLE
        a, b = self._ends(place, offset)
        heights = log_expit(a) + log_expit(-b) + np.log(-np.expm1(b - a))
        apart = 1 / np.expm1(a - b)
        parts = [
            (self._above, expit(a) * expit(-a)),
            (self._below, expit(b) * expit(-b)),
            (self._above - self._below, apart * (1 + apart)),
        ]
        information = sum((lines.T * self._weights * bend) @ lines for lines, bend in parts)
        gradient = self.scores(place, offset).sum(axis=0)
        return Slopes(float(self._weights @ heights), gradient, np.asarray(information))


class OrdinalLikelihood(Likelihood):
    """The design begins with an intercept, whose place the thresholds take."""

    def __init__(self, sample: Sample, n_grades: int) -> None:
        lines, to_terms = Conditioned.of(sample.design.to_numpy())
        k = lines.shape[1] - 1
        self._offset = sample.offset
        self._grades = Grades(sample.y, n_grades, lines[:, 1:], sample.weights)
        self.to_terms = block_diag(to_terms[1:, 1:], np.eye(n_grades - 1))
        self.to_terms[k:, :k] = -to_terms[0, 1:]
        totals = np.bincount(sample.y.astype(np.int64), sample.weights, n_grades)
        thresholds = logit(np.cumsum(totals)[:-1] / totals.sum()) + sample.offset.mean()
        self.start = np.r_[np.zeros(k), thresholds]
        self.df_resid = max(len(lines) - len(self.start), 1)

    def at(self, place: Floats) -> Slopes:
        return self._grades.at(place, self._offset)

    def scores(self, place: Floats) -> Floats:
        return self._grades.scores(place, self._offset)
