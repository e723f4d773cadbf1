"""A count, whose log mean is linear in the terms.

The imputer takes it as negative binomial, with the variance mean + (dispersion mean)^2. Under the
Poisson alone, counts that vary more would seem to tell far too much about their predictors.
"""

from typing import Any

import numpy as np
from scipy.special import gammaln, xlogy

from bayes_smsn.outcomes.base import Observed
from bayes_smsn.outcomes.general import GeneralFamily
from em_reference.arrays import Floats
from em_reference.errors import InputError

_THIN_TOP = 0.02  # a scale of grades has its top in use, and a count does not
_LARGEST_ETA = 30.0  # NumPy draws no Poisson count with a much larger mean


def _size(dispersion: Any) -> Any:
    return dispersion**-2


def _is_small_count(outcome: Observed) -> bool:
    counts = outcome.counts
    falls = counts.argmax() < len(counts) / 2 and counts[-1] < _THIN_TOP * counts.sum()
    return bool(outcome.distinct[0] == 0 and falls and not (outcome.distinct % 1).any())


class Poisson(GeneralFamily):
    name = "poisson"
    title = "Poisson"
    ratio = "rate ratio"
    has_dispersion = True
    may_be_overdispersed = True

    def suits(self, outcome: Observed) -> bool:
        return outcome.kind == "count" or (outcome.kind == "ordinal" and _is_small_count(outcome))

    def check(self, outcome: Observed) -> None:
        if outcome.distinct[0] < 0 or (outcome.distinct % 1).any():
            raise InputError(
                f"The {self.name} family needs counts, and {outcome.name!r} has negative or broken "
                "numbers."
            )

    def mean(self, eta: Any) -> Any:
        return np.exp(eta)

    def link(self, mean: Floats) -> Floats:
        return np.log(mean)

    def terms(self, y: Any, module: Any = np) -> list[Any]:
        return [y, module.log1p(y)]

    def logistic_form(self, y: Floats, dispersion: float | None) -> tuple[Floats, float]:
        size = _size(dispersion)
        return y + size, float(np.log(size))

    def rough_curvature(self, y: Floats, w: Floats) -> Floats:
        return (y + 0.5) * (1 - y / w)

    def draw(
        self, eta: Floats, dispersion: float | None, shape: Any, rng: np.random.Generator
    ) -> Floats:
        size = _size(dispersion)
        means = np.exp(eta.clip(max=_LARGEST_ETA)) * rng.gamma(size, 1 / size, shape)
        return np.asarray(rng.poisson(means), float)

    def log_likelihoods(self, y: Floats, eta: Floats, dispersions: Floats) -> Floats:
        size = _size(dispersions[:, None])
        odds = eta - np.log(size)
        terms = gammaln(y + size) - gammaln(size) + y * odds - (y + size) * np.logaddexp(0.0, odds)
        return np.asarray(terms.sum(axis=1))

    def variable(self, pm: Any, name: str, eta: Any, dispersion: Any, **options: Any) -> Any:
        return pm.NegativeBinomial(name, mu=pm.math.exp(eta), alpha=_size(dispersion), **options)

    def for_statsmodels(self, families: Any) -> Any:
        return families.Poisson()

    def variance(self, mean: Floats) -> Floats:
        return mean

    def half_deviance(self, y: Floats, eta: Floats) -> float:
        """Large counts would lose it between the log-likelihood's terms."""
        excess = eta - np.log(np.maximum(y, 1))
        return float(np.where(y > 0, y * (np.expm1(excess) - excess), np.exp(eta)).sum())

    def saturated(self, y: Floats) -> float:
        return float((xlogy(y, y) - gammaln(y + 1) - y).sum())

    def rough_eta(self, y: Floats) -> Floats:
        return np.log(y + 0.5)

    def typical_eta(self, y: Floats) -> float:
        return float(np.log(y.mean() + 1e-300))
