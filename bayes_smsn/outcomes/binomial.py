"""Yes or no, whose log odds are linear in the terms."""

from typing import Any, ClassVar

import numpy as np
from scipy.special import expit, logit

from bayes_smsn.outcomes.base import Observed
from bayes_smsn.outcomes.general import GeneralFamily
from em_reference.arrays import Floats
from em_reference.errors import InputError

USUAL_VARIANCE = 0.15  # p (1 - p), where the chance is about a fifth or four fifths


class Binomial(GeneralFamily):
    name = "binomial"
    aliases: ClassVar[tuple[str, ...]] = ("logistic", "logit")
    title = "logistic"
    ratio = "odds ratio"
    has_event = True
    largest = 1.0

    def suits(self, outcome: Observed) -> bool:
        return len(outcome.distinct) == 2 and outcome.n_labels <= 2

    def check(self, outcome: Observed) -> None:
        if len(outcome.distinct) > 2:
            raise InputError(
                f"The binomial family needs yes or no, and {outcome.name!r} has "
                f"{len(outcome.distinct):,} values. For counts out of trials, write "
                f"cbind({outcome.name}, trials - {outcome.name})."
            )

    def coded(self, values: Floats, highest: float) -> Floats:
        return 1.0 * (values == highest)

    def decoded(self, y: Any, support: Floats) -> Any:
        return support[0] + np.ptp(support) * y

    def mean(self, eta: Any) -> Any:
        return expit(eta)

    def link(self, mean: Floats) -> Floats:
        return logit(mean)

    def logistic_form(self, y: Floats, dispersion: float | None) -> tuple[Floats, float]:
        return np.ones(len(y)), 0.0

    def rough_curvature(self, y: Floats, w: Floats) -> Floats:
        return np.full(len(y), USUAL_VARIANCE)

    def draw(
        self, eta: Floats, dispersion: float | None, shape: Any, rng: np.random.Generator
    ) -> Floats:
        return np.asarray(rng.random(shape) < expit(eta), float)

    def variable(self, pm: Any, name: str, eta: Any, dispersion: Any, **options: Any) -> Any:
        return pm.Bernoulli(name, logit_p=eta, **options)

    def for_statsmodels(self, families: Any) -> Any:
        return families.Binomial()

    def variance(self, mean: Floats) -> Floats:
        return mean * (1 - mean)

    def half_deviance(self, y: Floats, eta: Floats) -> float:
        return float((np.logaddexp(0, eta) - y * eta).sum())

    def saturated(self, y: Floats) -> float:
        return 0.0

    def rough_eta(self, y: Floats) -> Floats:
        return 4 * (y - 0.5)  # the logit's tangent at a half

    def typical_eta(self, y: Floats) -> float:
        return 0.0
