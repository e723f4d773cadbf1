"""The scores of the regressions: an outcome on the clusters, and the clusters on predictors."""

import numpy as np
from scipy.special import softmax

from bayes_smsn.outcomes.general import GeneralFamily
from bayes_smsn.regression.conditioning import Conditioned
from em_reference.arrays import Floats

_LONGEST_STEP = 2.0  # in a typical row's log odds or log rate, beyond which a step overshoots


def _shortened(step: Floats) -> Floats:
    """Conditioned lines have a mean square of one, so its length is a typical row's change."""
    return step * min(1.0, _LONGEST_STEP / (float(np.linalg.norm(step)) + 1e-300))


class LinearEquations:
    def __init__(self, design: Floats, y: Floats, offset: Floats) -> None:
        """`design` is (n, G, k), and `offset` (n, G): each row as it would be in each cluster."""
        lines, to_terms = Conditioned.of(design.reshape(-1, design.shape[-1]))
        unit = float((y[:, None] - offset).std()) or 1.0
        self._lines = lines.reshape(design.shape)
        self._y = (y[:, None] - offset) / unit
        self.to_terms = unit * to_terms
        self.start: Floats = np.zeros(design.shape[-1])

    def scores(self, coefficients: Floats) -> Floats:
        return self._lines * (self._y - self._lines @ coefficients)[..., None]

    def curvature(self, coefficients: Floats, weights: Floats) -> Floats:
        return np.tensordot(self._lines * weights[..., None], self._lines, ([0, 1], [0, 1]))

    def shortened(self, step: Floats) -> Floats:
        return step


class GeneralEquations:
    """Of a generalised linear model. The arguments are those of `LinearEquations`."""

    def __init__(self, design: Floats, y: Floats, offset: Floats, family: GeneralFamily) -> None:
        lines, self.to_terms = Conditioned.of(design.reshape(-1, design.shape[-1]))
        self._lines = lines.reshape(design.shape)
        self._y = y[:, None]
        self._offset = offset
        self._family = family
        level = family.typical_eta(y) - offset.mean()
        self.start = level * lines.mean(axis=0)  # the projection of a constant

    def _means(self, coefficients: Floats) -> Floats:
        predictor = self._lines @ coefficients + self._offset
        return np.asarray(self._family.mean(predictor))

    def scores(self, coefficients: Floats) -> Floats:
        return self._lines * self._family.score(self._y, self._means(coefficients))[..., None]

    def curvature(self, coefficients: Floats, weights: Floats) -> Floats:
        information = self._family.information(self._means(coefficients))
        weighted = self._lines * (weights * information)[..., None]
        return np.tensordot(weighted, self._lines, ([0, 1], [0, 1]))

    def shortened(self, step: Floats) -> Floats:
        return _shortened(step)


def chances_of(design: Floats, coefficients: Floats, contrasts: Floats) -> Floats:
    """(n, G) under a multinomial model, whose coefficients go by cluster and then by term."""
    log_odds = design @ coefficients.reshape(-1, design.shape[1]).T
    return np.asarray(softmax(log_odds @ contrasts.T, axis=1))


class MultinomialEquations:
    def __init__(self, design: Floats, contrasts: Floats) -> None:
        """`design` is (n, k). `contrasts` is the identity, less the reference cluster's column."""
        self._lines, to_terms = Conditioned.of(design)
        self._contrasts = contrasts
        self.to_terms = np.kron(np.eye(contrasts.shape[1]), to_terms)
        self.start: Floats = np.zeros(len(self.to_terms))

    def _chances(self, coefficients: Floats) -> Floats:
        return chances_of(self._lines, coefficients, self._contrasts) @ self._contrasts

    def scores(self, coefficients: Floats) -> Floats:
        residuals = self._contrasts - self._chances(coefficients)[:, None]
        products = residuals[..., None] * self._lines[:, None, None]
        return products.reshape(*residuals.shape[:2], -1)

    def curvature(self, coefficients: Floats, weights: Floats) -> Floats:
        """A row's weights sum to one, so they do not enter."""
        chances = self._chances(coefficients)
        k = self._lines.shape[1]
        products = (chances[..., None] * self._lines[:, None]).reshape(len(chances), -1)
        total = -products.T @ products
        for first in range(0, len(total), k):
            own = slice(first, first + k)
            total[own, own] += products[:, own].T @ self._lines
        return np.asarray(total)

    def shortened(self, step: Floats) -> Floats:
        return _shortened(step)
