"""Unordered labels, whose log chances are linear in the terms, up to a constant in each row.

A fit holds the first level's coefficients at zero. The imputer gives every level its own, so that
its prior favours none.
"""

from typing import Any

import numpy as np
from scipy.special import log_softmax, logsumexp, softmax

from bayes_smsn.outcomes.base import Observed
from bayes_smsn.outcomes.law import LOGISTIC, Law, OutcomeRows, Parameters, Response
from bayes_smsn.outcomes.levelled import LevelledFamily, LevelledLaw, draw_levels
from bayes_smsn.regression.likelihood import Likelihood, Sample
from bayes_smsn.regression.multinomial import MultinomialLikelihood, log_chances_of_levels
from em_reference.arrays import Floats, Ints


class Multinomial(LevelledFamily):
    name = "multinomial"
    title = "multinomial logistic"
    has_one_predictor = False

    def suits(self, outcome: Observed) -> bool:
        return bool(outcome.n_labels)

    def law(self, rows: OutcomeRows, learned: dict[str, Floats], dispersion_sd: float) -> Law:
        return MultinomialLaw(rows, learned)

    def likelihood(self, sample: Sample, n_levels: int) -> Likelihood:
        return MultinomialLikelihood(sample, n_levels)

    def names(self, terms: list[str], outcome: str, levels: list[str]) -> list[str]:
        return [f"{outcome}[{level}]:{term}" for level in levels[1:] for term in terms]

    def expected(self, coefficients: Floats, lines: Floats, offset: Floats) -> Floats:
        return np.exp(log_chances_of_levels(lines, coefficients))


class MultinomialLaw(LevelledLaw):
    """Its eta has a last axis of levels."""

    def terms(self, y: Any, rows: Any, module: Any = np) -> list[Any]:
        return [1.0 * module.isclose(y, level) for level in range(1, self.n_levels)]

    def response_of(self, level: int, y: Floats, eta: Floats) -> Response:
        """For one level's eta, given the others'."""
        others = logsumexp(np.delete(eta, level, axis=1), axis=1)
        return Response.of(1.0 * (y == level), 1.0, others, LOGISTIC)

    def log_likelihood(self, y: Floats, eta: Floats) -> Floats:
        """(options, rows)."""
        return np.asarray(log_softmax(eta, axis=-1)[..., np.arange(len(y)), y.astype(np.int64)])

    def draw(
        self, eta: Floats, rows: Ints, parameters: Parameters, count: int, rng: np.random.Generator
    ) -> Floats:
        return draw_levels(softmax(eta, axis=1), count, rng)

    def variable(
        self, pm: Any, name: str, eta: Any, rows: Ints, parameters: Parameters, **options: Any
    ) -> Any:
        return pm.Categorical(name, logit_p=eta, **options)
