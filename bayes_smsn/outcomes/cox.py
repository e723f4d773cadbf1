"""A time to an event, which may be censored, under proportional hazards.

A row's log-likelihood is d (log h(t) + eta) - H(t) exp(eta), for the event d and the baseline's
hazard h and cumulative hazard H. The imputer counts time by the Nelson-Aalen estimate of all the
fitted rows. On that clock the baseline changes slowly, whatever its shape in days, so it is taken
as constant in short intervals. Each stratum's rate in each has a gamma prior with mean one.
"""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from bayes_smsn.formulas.expressions import SURVIVAL
from bayes_smsn.outcomes.base import OutcomeFamily
from bayes_smsn.outcomes.law import (
    EXPONENTIAL,
    LARGEST_EXPONENT,
    Law,
    OutcomeRows,
    Parameters,
    Response,
    ScalarLaw,
)
from bayes_smsn.regression.cox import CoxLikelihood
from bayes_smsn.regression.likelihood import Likelihood, Sample
from em_reference.arrays import Bools, Floats, Ints
from em_reference.errors import InputError

BASELINE = "baseline_hazard"
# The first events are of the rows at highest risk, so the baseline changes fastest there. With
# intervals as long at the start as later, a square's coefficient would lose a fifth.
_GROWTH = 0.25  # the events in an interval, beside those before it
_LONGEST = 0.05  # and beside all the events
_LEAST_RATE = 1e-300  # a stratum's rate in an interval with no event may underflow


class Cox(OutcomeFamily):
    name = "cox"
    title = "Cox"
    call = SURVIVAL
    ratio = "hazard ratio"
    has_mean = False
    has_own_law = True
    has_own_likelihood = True

    def faults(self, pairs: Floats) -> Iterator[tuple[Bools, str]]:
        yield pairs[:, 0] < 0, "a negative time"

    def law(self, rows: OutcomeRows, learned: dict[str, Floats], dispersion_sd: float) -> Law:
        if "clock" not in learned:
            learned |= _learn(rows)
        return CoxLaw(rows, learned)

    def likelihood(self, sample: Sample, n_levels: int) -> Likelihood:
        return CoxLikelihood(sample)

    def names(self, terms: list[str], outcome: str, levels: list[str]) -> list[str]:
        return terms[1:]


def _last_of_each_interval(n_events: int) -> Ints:
    counts = [1]
    while counts[-1] < n_events:
        counts.append(counts[-1] + math.ceil(min(_GROWTH * counts[-1], _LONGEST * n_events)))
    return np.array(counts[:-1], np.int64) - 1


def _learn(rows: OutcomeRows) -> dict[str, Floats]:
    """The clock has a line for each time of an event: that time, and the clock's reading for its
    events and for its censored rows. Tied events are put in a row, and share their mean reading, as
    in Efron's rule.
    """
    times, events = rows.values.T
    order = np.lexsort((-events, times))
    readings = np.cumsum(events[order] / np.arange(len(order), 0, -1))
    is_event = events[order] == 1
    tied = pd.Series(readings[is_event]).groupby(times[order][is_event])
    clock = tied.agg(["mean", "max"]).reset_index().to_numpy()
    ends = tied.transform("max").to_numpy()[_last_of_each_interval(int(is_event.sum()))]
    return {
        "clock": clock if clock[0, 0] == 0 else np.vstack([np.zeros(3), clock]),
        "interval ends": np.unique(ends[ends < readings[-1]]),
        "strata": np.unique(rows.strata, axis=0),
    }


class CoxLaw(ScalarLaw):
    """Its y is the event."""

    has_intercept = False

    def __init__(self, rows: OutcomeRows, learned: dict[str, Floats]) -> None:
        times, self.given = rows.values.T
        knots, of_events, of_censored = learned["clock"].T
        self._readings = np.where(
            self.given == 1,
            np.interp(times, knots, of_events),
            np.interp(times, knots, of_censored),
        )
        ends = learned["interval ends"]
        starts = np.r_[0.0, ends]
        lengths = np.diff(starts, append=np.inf)
        self._exposures = (self._readings[:, None] - starts).clip(0, lengths)
        self._intervals = np.searchsorted(
            ends, self._readings * (1 - 1e-12)
        )  # a reading may end one
        known = pd.MultiIndex.from_arrays(learned["strata"].T)
        self._strata = known.get_indexer(pd.MultiIndex.from_arrays(rows.strata.T))
        if (self._strata < 0).any():
            raise InputError("Some rows lie in a stratum that the fitted rows lacked.")
        self._shape = len(known), len(starts)
        self._prior_events = 1 / len(starts)  # so that the prior is worth one event in a stratum

    @property
    def axes(self) -> dict[str, int]:
        return dict(zip(self.stored[BASELINE], self._shape, strict=True))

    @property
    def stored(self) -> dict[str, tuple[str, ...]]:
        return {BASELINE: ("stratum", "hazard_interval")}

    def start(self) -> Parameters:
        return {BASELINE: np.ones(self._shape)}

    def terms(self, y: Any, rows: Any, module: Any = np) -> list[Any]:
        return [y, 0 * y + self._readings[rows]]

    def response(self, y: Floats, parameters: Parameters) -> Response:
        cumulative = (parameters[BASELINE][self._strata] * self._exposures).sum(axis=1)
        return Response.of(y, cumulative, 0.0, EXPONENTIAL)

    def rough_curvature(self, response: Response) -> Floats:
        return (response.value + response.weight) / 2

    def draw_parameters(
        self, y: Floats, eta: Floats, parameters: Parameters, rng: np.random.Generator
    ) -> Parameters:
        events = np.full(self._shape, self._prior_events)
        exposures = events.copy()
        np.add.at(events, (self._strata, self._intervals), y)
        hazards = np.exp(eta.clip(max=LARGEST_EXPONENT))
        np.add.at(exposures, self._strata, hazards[:, None] * self._exposures)
        return {BASELINE: (rng.standard_gamma(events) / exposures).clip(_LEAST_RATE)}

    def add_parameters(self, pm: Any) -> Parameters:
        prior = np.array(self._prior_events)
        return {BASELINE: pm.Gamma(BASELINE, prior, prior, dims=self.stored[BASELINE])}

    def variable(
        self, pm: Any, name: str, eta: Any, rows: Ints, parameters: Parameters, **options: Any
    ) -> Any:
        rates = parameters[BASELINE]
        strata = self._strata[rows]
        log_hazard = pm.math.log(rates[strata, self._intervals[rows]]) + eta
        cumulative = (rates[strata] * self._exposures[rows]).sum(axis=1) * pm.math.exp(eta)
        return pm.Potential(name, self.given[rows] * log_hazard - cumulative)
