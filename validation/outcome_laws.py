"""Each family's law of an outcome, drawn and weighed with SciPy alone.

An outcome's `columns` are (n, any), with the one that may have gaps first. `rows` holds the terms
(n, k), each row's random part, and its stratum.
"""

from typing import NamedTuple

import numpy as np
from scipy import stats
from scipy.special import expit, logit, softmax

from bayes_smsn.model.terms import TermPriors
from bayes_smsn.table.column import Column

PRIORS = TermPriors(effect_sd=0.8, coefficient_sd=0.6, intercept_sd=0.5, dispersion_sd=0.5)
BETA = "outcome_coefficients"


class Rows(NamedTuple):
    terms: np.ndarray
    random_part: np.ndarray
    strata: np.ndarray


def _count(name):
    return Column(name, "count", low=0.0, decimals=0)


class Binomial:
    left = "y"
    right = ""
    columns = (Column("y", "ordinal", (0.0, 1.0)),)
    n_terms = 1
    n_intercepts = 1
    may_have_gaps = True

    def learned(self):
        return {}

    def _sd(self, k):
        return np.r_[[PRIORS.intercept_sd] * self.n_intercepts, [PRIORS.coefficient_sd] * k]

    def draw_parameters(self, k, rng):
        return {BETA: rng.normal(0, self._sd(k))}

    def log_prior(self, draw):
        beta = draw[BETA]
        return stats.norm.logpdf(beta.T, 0, self._sd(len(beta) - self.n_intercepts)).sum()

    def eta(self, draw, rows):
        lines = np.column_stack([np.ones((len(rows.terms), self.n_intercepts)), rows.terms])
        return (lines @ draw[BETA]).T + rows.random_part

    def law(self, draw, rows):
        return stats.bernoulli(expit(self.eta(draw, rows)))

    def draw(self, draw, rows, rng):
        return 1.0 * self.law(draw, rows).rvs(random_state=rng)[:, None]

    def log_likelihood(self, draw, rows, columns):
        return self.law(draw, rows).logpmf(columns[:, 0]).sum()

    def terms(self, columns):
        """By which it moves the other columns."""
        return columns

    def summary(self, draw):
        """Of its further parameters, with a variance."""
        return 0.0


class Poisson(Binomial):
    columns = (_count("y"),)
    n_terms = 2

    def draw_parameters(self, k, rng):
        dispersion = np.array(abs(rng.normal(0, PRIORS.dispersion_sd)))
        return super().draw_parameters(k, rng) | {"dispersion": dispersion}

    def log_prior(self, draw):
        return super().log_prior(draw) + stats.norm.logpdf(
            draw["dispersion"], 0, PRIORS.dispersion_sd
        )

    def law(self, draw, rows):
        size = draw["dispersion"] ** -2
        return stats.nbinom(size, size / (size + np.exp(self.eta(draw, rows))))

    def terms(self, columns):
        return np.column_stack([columns, np.log1p(columns)])

    def summary(self, draw):
        return draw["dispersion"]


class Trials(Binomial):
    left = "cbind(y, n - y)"
    columns = (_count("y"), _count("n"))
    n_terms = 3

    def _trials(self, rows):
        return 1 + np.arange(len(rows.terms)) % 5

    def law(self, draw, rows):
        return stats.binom(self._trials(rows), expit(self.eta(draw, rows)))

    def draw(self, draw, rows, rng):
        return np.column_stack([super().draw(draw, rows, rng), self._trials(rows)])

    def terms(self, columns):
        y, n = columns.T
        share = (y + 0.5) / (n + 1)
        return np.column_stack([share, logit(share), np.log1p(n)])


class Multinomial(Binomial):
    columns = (Column("y", "ordinal", (0.0, 1.0, 2.0)),)
    n_terms = 2

    def learned(self):
        return {"outcome levels": np.arange(3.0)}

    def draw_parameters(self, k, rng):
        return {BETA: rng.normal(0, self._sd(k), (3, k + 1)).T}

    def chances(self, draw, rows):
        return softmax(self.eta(draw, rows), axis=0).T

    def draw(self, draw, rows, rng):
        return np.array([[rng.choice(3, p=line)] for line in self.chances(draw, rows)], float)

    def log_likelihood(self, draw, rows, columns):
        return np.log(np.take_along_axis(self.chances(draw, rows), columns.astype(int), 1)).sum()

    def terms(self, columns):
        return 1.0 * (columns == [1, 2])

    def summary(self, draw):
        return (draw[BETA].mean(axis=1) ** 2).sum()


class Ordinal(Multinomial):
    n_intercepts = 0

    def draw_parameters(self, k, rng):
        return {BETA: rng.normal(0, self._sd(k)), "outcome_shares": rng.dirichlet(np.ones(3))}

    def chances(self, draw, rows):
        thresholds = np.r_[-np.inf, logit(draw["outcome_shares"].cumsum()[:-1]), np.inf]
        return np.diff(stats.logistic.cdf(thresholds, self.eta(draw, rows)[:, None]))

    def terms(self, columns):
        return np.column_stack([columns, columns**2])

    def summary(self, draw):
        return np.log(draw["outcome_shares"]) @ [1, 2, 0.5]


class Cox(Binomial):
    """On a clock that reads the time itself, with two intervals in each of three strata."""

    left = "Surv(y, event)"
    right = " + strata(grade)"
    columns = (Column("y", "continuous", low=0.0), Column("event", "ordinal", (0.0, 1.0)))
    n_terms = 2
    n_intercepts = 0
    may_have_gaps = False
    _BREAK = 0.5
    _PRIOR = stats.gamma(0.5, scale=2)

    def learned(self):
        return {
            "clock": np.array([[0.0] * 3, [100.0] * 3]),
            "interval ends": np.array([self._BREAK]),
            "strata": np.column_stack([np.zeros(3), [1.0, 2.0, 3.0]]),
            "event of `event`": np.ones(1),
        }

    def draw_parameters(self, k, rng):
        baseline = self._PRIOR.rvs((3, 2), random_state=rng)
        return super().draw_parameters(k, rng) | {"baseline_hazard": baseline}

    def log_prior(self, draw):
        return super().log_prior(draw) + self._PRIOR.logpdf(draw["baseline_hazard"]).sum()

    def _waits(self, draw, rows):
        """Before the break, and after it."""
        rates = draw["baseline_hazard"][rows.strata].T * np.exp(self.eta(draw, rows))
        return stats.expon(0, 1 / rates[0]), stats.expon(self._BREAK, 1 / rates[1])

    def draw(self, draw, rows, rng):
        early, late = (one.rvs(random_state=rng) for one in self._waits(draw, rows))
        failure = np.where(early < self._BREAK, early, late)
        censoring = rng.uniform(0, 3, len(failure))
        return np.column_stack([np.minimum(failure, censoring), failure < censoring])

    def log_likelihood(self, draw, rows, columns):
        time, event = columns.T
        early, late = (
            np.where(event, one.logpdf(time), one.logsf(time)) for one in self._waits(draw, rows)
        )
        passed = self._waits(draw, rows)[0].logsf(self._BREAK)
        return np.where(time < self._BREAK, early, passed + late).sum()

    def terms(self, columns):
        return columns[:, ::-1]

    def summary(self, draw):
        return np.log1p(draw["baseline_hazard"]).mean()


LAWS = {
    "binomial": Binomial(),
    "poisson": Poisson(),
    "binomial-trials": Trials(),
    "ordinal": Ordinal(),
    "multinomial": Multinomial(),
    "cox": Cox(),
}
"""The imputer takes a negative binomial as it does a Poisson."""
