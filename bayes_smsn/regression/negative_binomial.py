"""Counts with the variance mean + alpha mean^2. The coefficients and alpha are fitted in turn, and
their errors take each other as known, as in R's glm.nb: the two are orthogonal.
"""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.optimize import brentq
from scipy.special import digamma, gammaln, polygamma

from bayes_smsn.regression.conditioning import Conditioned
from bayes_smsn.regression.likelihood import (
    SEPARATED,
    Likelihood,
    Maximum,
    RegressionFit,
    Sample,
    Slopes,
    maximise,
)
from em_reference.arrays import Floats, Ints

ALPHA = "alpha"
_MOST_TURNS = 100
_SETTLED = 1e-6  # a relative change of alpha; the next is about its square
_LEAST_ALPHA = 1e-7  # below which the gamma functions' differences are mostly rounding
_MOST_ALPHA = 1e7


class NegativeBinomialLikelihood(Likelihood):
    """`at` and `scores` hold alpha at its latest estimate."""

    def __init__(self, sample: Sample) -> None:
        self._lines, self.to_terms = Conditioned.of(sample.design.to_numpy())
        self._y = sample.y
        self._offset = sample.offset
        self._weights = sample.weights
        self._alpha = _LEAST_ALPHA
        rough = np.log(sample.y.mean() + 0.5) - sample.offset.mean()
        self.start = rough * self._lines.mean(axis=0)
        self.df_resid = max(len(sample.y) - len(self.start), 1)

    def _means(self, place: Floats) -> Floats:
        return np.exp(self._lines @ place + self._offset)

    def _height(self, means: Floats, alpha: float) -> float:
        """Less what does not depend on the means."""
        y = self._y
        return float(
            self._weights @ (y * np.log(means) - (y + 1 / alpha) * np.log1p(alpha * means))
        )

    def scores(self, place: Floats) -> Floats:
        means = self._means(place)
        residuals = self._weights * (self._y - means) / (1 + self._alpha * means)
        return np.asarray(residuals[:, None] * self._lines)

    def _information(self, means: Floats, y: Floats) -> Floats:
        bend = means * (1 + self._alpha * y) / (1 + self._alpha * means) ** 2
        return np.asarray((self._lines.T * self._weights * bend) @ self._lines)

    def at(self, place: Floats) -> Slopes:
        means = self._means(place)
        gradient = self.scores(place).sum(axis=0)
        return Slopes(self._height(means, self._alpha), gradient, self._information(means, self._y))

    def log_likelihood(self, estimates: Floats) -> float:
        """With alpha last."""
        y = self._y
        alpha = max(estimates[-1], _LEAST_ALPHA)
        means = self._means(np.linalg.solve(self.to_terms, estimates[:-1]))
        constants = gammaln(y + 1 / alpha) - gammaln(1 / alpha) - gammaln(y + 1) + y * np.log(alpha)
        return self._height(means, alpha) + float(self._weights @ constants)

    def _best_alpha(self, means: Floats) -> float:
        y = self._y

        def slope_in_size(log_alpha: float) -> float:
            size = np.exp(-log_alpha)
            slopes = digamma(y + size) - digamma(size) - np.log1p(means / size)
            return float(self._weights @ (slopes + (means - y) / (size + means)))

        ends = np.log([_LEAST_ALPHA, _MOST_ALPHA])
        if self._weights @ ((y - means) ** 2 - y) <= 0:  # the slope in alpha at zero
            return _LEAST_ALPHA
        grid = np.linspace(ends[0], ends[1], 15)
        rising = [one for one in grid if slope_in_size(one) < 0]
        if not rising:
            return _LEAST_ALPHA
        return float(np.exp(brentq(slope_in_size, rising[-1], ends[1])))

    def _maximum(self, basis: Floats) -> Maximum:
        place: Floats = basis @ (self.start @ basis)
        for _ in range(_MOST_TURNS):
            best = maximise(self.at, place, basis)
            if best.is_infinite:
                raise ValueError(SEPARATED)
            place = best.place
            before = self._alpha
            self._alpha = self._best_alpha(self._means(place))
            if abs(self._alpha - before) < _SETTLED * (before + 1e-3):
                return best
        raise ValueError("the fit did not converge")

    def estimates_without(self, zero: Ints) -> Floats:
        best = self._maximum(self._holding_at_zero(zero))
        return np.r_[self.to_terms @ best.place, self._alpha]

    def _variance_of_alpha(self, means: Floats) -> float:
        """It has none on the boundary."""
        if self._alpha == _LEAST_ALPHA:
            return np.nan
        y = self._y
        size = 1 / self._alpha
        bends = polygamma(1, size) - polygamma(1, y + size) - 1 / size
        bends += 2 / (size + means) - (y + size) / (size + means) ** 2
        information = float(self._weights @ bends)
        return self._alpha**4 / information if information > 0 else np.nan

    def fit(self, names: list[str]) -> RegressionFit:
        place = self._maximum(np.eye(len(self.start))).place
        means = self._means(place)
        found = self._result(place, self._information(means, means), names)
        alpha = 0.0 if self._alpha == _LEAST_ALPHA else self._alpha
        params = pd.Series(np.r_[found.params, alpha], [*names, ALPHA])
        return replace(
            found,
            params=params,
            llf=self.log_likelihood(params.to_numpy()),
            further_variances=np.array([self._variance_of_alpha(means)]),
        )
