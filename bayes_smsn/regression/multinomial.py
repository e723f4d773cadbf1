"""Multinomial logistic regression. Level zero is the reference, and coefficients go by level."""

import numpy as np
from scipy.special import log_softmax

from bayes_smsn.regression.conditioning import Conditioned
from bayes_smsn.regression.likelihood import Likelihood, Sample, Slopes
from em_reference.arrays import Floats


def log_chances_of_levels(lines: Floats, coefficients: Floats) -> Floats:
    """(n, levels)."""
    eta = lines @ coefficients.reshape(-1, lines.shape[1]).T
    return np.asarray(log_softmax(np.column_stack([np.zeros(len(lines)), eta]), axis=1))


class MultinomialLikelihood(Likelihood):
    def __init__(self, sample: Sample, n_levels: int) -> None:
        self._lines, to_terms = Conditioned.of(sample.design.to_numpy())
        self._weights = sample.weights
        self._is_level = sample.y[:, None] == np.arange(n_levels)
        self.to_terms = np.kron(np.eye(n_levels - 1), to_terms)
        self.start = np.zeros(len(self.to_terms))
        self.df_resid = max(len(sample.y) - len(self.start), 1)

    def _by_level(self, values: Floats) -> Floats:
        """(n, coefficients) the terms times each of (n, levels) values but the reference's."""
        return (values[:, 1:, None] * self._lines[:, None]).reshape(len(values), -1)

    def scores(self, place: Floats) -> Floats:
        chances = np.exp(log_chances_of_levels(self._lines, place))
        return self._by_level(self._weights[:, None] * (self._is_level - chances))

    def at(self, place: Floats) -> Slopes:
        logs = log_chances_of_levels(self._lines, place)
        expected = self._by_level(np.exp(logs))
        weighted = self._weights[:, None] * expected
        information = -weighted.T @ expected
        k = self._lines.shape[1]
        for first in range(0, len(place), k):
            own = slice(first, first + k)
            information[own, own] += weighted[:, own].T @ self._lines
        height = float(self._weights @ logs[self._is_level])
        return Slopes(height, self.scores(place).sum(axis=0), information)
