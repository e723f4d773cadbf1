"""Successes out of a known number of trials, whose log odds are linear in the terms."""

from collections.abc import Iterator
from typing import Any, Self

import numpy as np
from scipy.special import expit, gammaln, xlog1py, xlogy

from bayes_smsn.formulas.expressions import TRIALS
from bayes_smsn.outcomes.binomial import USUAL_VARIANCE, Binomial
from bayes_smsn.outcomes.law import LOGISTIC, Law, OutcomeRows, Parameters, Response, ScalarLaw
from em_reference.arrays import Bools, Floats, Ints


class Trials(Binomial):
    """A fit takes y as the share of successes."""

    name = "binomial-trials"
    aliases = (Binomial.name, *Binomial.aliases)
    title = "binomial"
    call = TRIALS
    has_event = False
    may_be_overdispersed = True

    def __init__(self, sizes: Floats | float = 1.0) -> None:
        self.sizes = sizes

    def faults(self, pairs: Floats) -> Iterator[tuple[Bools, str]]:
        successes, trials = pairs.T
        yield (successes % 1 > 0) | (trials % 1 > 0), "a count that is no whole number"
        yield (successes < 0) | (trials < 0), "a negative count"
        yield successes > trials, "more successes than trials"

    def coded(self, values: Floats, highest: float) -> Floats:
        return values

    def law(self, rows: OutcomeRows, learned: dict[str, Floats], dispersion_sd: float) -> Law:
        return TrialsLaw(rows)

    def for_rows(self, y: Floats) -> tuple[Self, Floats]:
        return type(self)(y[:, 1]), y[:, 0] / y[:, 1]

    def variance(self, mean: Floats) -> Floats:
        return mean * (1 - mean) / self.sizes

    @staticmethod
    def _entropy(y: Floats) -> Floats:
        return np.asarray(-xlogy(y, y) - xlog1py(1 - y, -y))

    def half_deviance(self, y: Floats, eta: Floats) -> float:
        return float((self.sizes * (np.logaddexp(0, eta) - y * eta - self._entropy(y))).sum())

    def saturated(self, y: Floats) -> float:
        n = self.sizes
        ways = gammaln(n + 1) - gammaln(n * y + 1) - gammaln(n * (1 - y) + 1)
        return float((ways - n * self._entropy(y)).sum())


class TrialsLaw(ScalarLaw):
    def __init__(self, rows: OutcomeRows) -> None:
        self.given, self._trials = rows.values.T
        self.largest = self._trials

    def terms(self, y: Any, rows: Any, module: Any = np) -> list[Any]:
        trials = self._trials[rows]
        share = (y + 0.5) / (trials + 1)
        return [share, module.log(share / (1 - share)), 0 * y + np.log1p(trials)]

    def response(self, y: Floats, parameters: Parameters) -> Response:
        return Response.of(y, self._trials, 0.0, LOGISTIC)

    def rough_curvature(self, response: Response) -> Floats:
        return USUAL_VARIANCE * response.weight

    def draw(
        self, eta: Floats, rows: Ints, parameters: Parameters, count: int, rng: np.random.Generator
    ) -> Floats:
        trials = self._trials[rows, None].astype(np.int64)
        return np.asarray(rng.binomial(trials, expit(eta[:, None]), (len(rows), count)), float)

    def variable(
        self, pm: Any, name: str, eta: Any, rows: Ints, parameters: Parameters, **options: Any
    ) -> Any:
        return pm.Binomial(name, self._trials[rows].astype(np.int64), logit_p=eta, **options)
