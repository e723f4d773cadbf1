"""Ordered grades under proportional odds: P(y <= j) = expit(threshold j - eta).

In the imputer, the grades' chances at eta = 0 have a flat Dirichlet prior. So the thresholds are
sorted logistic variates.
"""

from itertools import pairwise
from typing import Any

import numpy as np
from scipy.special import expit, log_expit, logit
from scipy.stats import multivariate_t

from bayes_smsn.outcomes.base import Observed
from bayes_smsn.outcomes.law import (
    LOGISTIC,
    NO_SHIFT,
    Law,
    OutcomeRows,
    Parameters,
    Response,
    ScalarLaw,
)
from bayes_smsn.outcomes.levelled import LevelledFamily, LevelledLaw, draw_levels
from bayes_smsn.regression.likelihood import Likelihood, Sample, Slopes, maximise
from bayes_smsn.regression.ordinal import Grades, OrdinalLikelihood, chances_of_grades
from em_reference.arrays import Floats, Ints
from em_reference.errors import InputError

SHARES = "outcome_shares"
_USUAL_CURVATURE = 0.3  # that of many grades tends to a third
_PROPOSAL_DF = 8.0  # and one more for each threshold, as for the coefficients


class Ordinal(LevelledFamily):
    name = "ordinal"
    aliases = ("proportional-odds",)
    title = "proportional odds"

    def suits(self, outcome: Observed) -> bool:
        return bool(outcome.n_labels) and outcome.kind == "ordinal"

    def check(self, outcome: Observed) -> None:
        super().check(outcome)
        if outcome.n_labels > 2 and outcome.kind != "ordinal":
            raise InputError(
                f"The order of the levels of {outcome.name!r} is unknown. List them, from the "
                "lowest, as its kind (kinds=, --kind)."
            )

    def law(self, rows: OutcomeRows, learned: dict[str, Floats], dispersion_sd: float) -> Law:
        return OrdinalLaw(rows, learned)

    def likelihood(self, sample: Sample, n_levels: int) -> Likelihood:
        return OrdinalLikelihood(sample, n_levels)

    def names(self, terms: list[str], outcome: str, levels: list[str]) -> list[str]:
        thresholds = [f"{below}|{above}" for below, above in pairwise(levels)]
        return terms[1:] + thresholds

    def expected(self, coefficients: Floats, lines: Floats, offset: Floats) -> Floats:
        k = lines.shape[1] - 1
        return chances_of_grades(lines[:, 1:] @ coefficients[:k] + offset, coefficients[k:])


def _thresholds(shares: Floats) -> Floats:
    return np.log(np.cumsum(shares)[:-1] / np.cumsum(shares[::-1])[::-1][1:])


class OrdinalLaw(LevelledLaw, ScalarLaw):
    has_intercept = False

    @property
    def stored(self) -> dict[str, tuple[str, ...]]:
        return {SHARES: ("outcome_level",)}

    def start(self) -> Parameters:
        counts = 1 + (self.given[:, None] == np.arange(self.n_levels)).sum(axis=0)
        return {SHARES: counts / counts.sum()}

    def terms(self, y: Any, rows: Any, module: Any = np) -> list[Any]:
        return [y, y**2]

    def response(self, y: Floats, parameters: Parameters) -> Response:
        cuts = np.r_[NO_SHIFT, _thresholds(parameters[SHARES]), NO_SHIFT]
        shifts = cuts[y.astype(np.int64)[:, None] + [0, 1]]
        return Response(1.0 * (y > 0), np.ones(len(y)), shifts, LOGISTIC)

    def rough_curvature(self, response: Response) -> Floats:
        return _USUAL_CURVATURE * response.weight

    def draw(
        self, eta: Floats, rows: Ints, parameters: Parameters, count: int, rng: np.random.Generator
    ) -> Floats:
        return draw_levels(chances_of_grades(eta, _thresholds(parameters[SHARES])), count, rng)

    def draw_parameters(
        self, y: Floats, eta: Floats, parameters: Parameters, rng: np.random.Generator
    ) -> Parameters:
        """A t about the thresholds' conditional mode is proposed. The mode is that with one more
        row in each grade, since two thresholds would meet around an empty one.
        """
        count = self.n_levels
        padded = np.r_[y, np.arange(count)]
        offset = np.r_[eta, np.zeros(count)]

        def likelihood(of_padding: float) -> Grades:
            weights = np.r_[np.ones(len(y)), np.full(count, of_padding)]
            return Grades(padded, count, np.zeros((len(padded), 0)), weights)

        guide = likelihood(1.0)

        def guide_at(cuts: Floats) -> Slopes:
            return guide.at(cuts, offset)

        upto = np.cumsum(np.bincount(padded.astype(np.int64)))
        mode = maximise(guide_at, logit(upto[:-1] / upto[-1]) + eta.mean()).place
        spread = np.linalg.inv(guide_at(mode).information)
        proposal = multivariate_t(mode, spread, _PROPOSAL_DF + len(mode), allow_singular=True)
        exact = likelihood(0.0)

        def log_weight(cuts: Floats) -> float:
            prior = (log_expit(cuts) + log_expit(-cuts)).sum()
            return float(exact.at(cuts, offset).height + prior - proposal.logpdf(cuts))

        proposed = np.atleast_1d(proposal.rvs(random_state=rng))
        gain = log_weight(proposed) - log_weight(_thresholds(parameters[SHARES]))
        shares = np.diff(expit(proposed), prepend=0.0, append=1.0)
        is_accepted = -gain < rng.standard_exponential() and (shares > 0).all()
        return {SHARES: shares} if is_accepted else {}

    def add_parameters(self, pm: Any) -> Parameters:
        return {SHARES: pm.Dirichlet(SHARES, np.ones(self.n_levels), dims="outcome_level")}

    def variable(
        self, pm: Any, name: str, eta: Any, rows: Ints, parameters: Parameters, **options: Any
    ) -> Any:
        thresholds = pm.math.logit(parameters[SHARES].cumsum()[:-1])
        return pm.OrderedLogistic(name, eta, thresholds, compute_p=False, **options)
