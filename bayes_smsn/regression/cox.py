"""Cox's partial likelihood, and the survival curves that follow from a fit."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bayes_smsn.regression.conditioning import Conditioned
from bayes_smsn.regression.likelihood import Likelihood, RegressionFit, Sample, Slopes, maximise
from bayes_smsn.regression.risk_sets import RiskSets
from em_reference.arrays import Floats

_NO_INFORMATION = 1e-10  # for each event, where a conditioned term has about one


class Hazards(NamedTuple):
    """Relative hazards are divided by exp(`scale`), and the baseline is multiplied by it."""

    scale: float
    relative: Floats
    """Of each row."""
    at_risk: Floats
    """For each event, the weighted sum of those over its risk set."""
    jumps: Floats
    """Of the cumulative baseline hazard, at each event."""
    means: Floats
    """(events, terms) of the risk sets, weighted by the hazards."""


class CoxLikelihood(Likelihood):
    """The design begins with an intercept, whose place the baseline hazard takes."""

    def __init__(self, sample: Sample) -> None:
        self.sample = sample
        self._conditioned = Conditioned.of(sample.design.to_numpy())
        self._lines = self._conditioned.lines[:, 1:]
        self.to_terms = self._conditioned.to_terms[1:, 1:]
        self.start = np.zeros(len(self.to_terms))
        self.sets = RiskSets(sample.y[:, 0], sample.y[:, 1] == 1, sample.strata)
        if not len(self.sets.events):
            raise ValueError("there is no event")
        self._event_weights = self.sets.mean_of_tied(sample.weights[self.sets.events])
        self.df_resid = max(len(self.sets.events) - len(self.start), 1)

    def centred(self, design: Floats) -> Floats:
        """Other rows' terms, conditioned as the fitted ones are."""
        return np.asarray(design @ self._conditioned.to_terms[:, 1:])

    def hazards(self, place: Floats) -> Hazards:
        eta = self._lines @ place + self.sample.offset
        scale = (eta.max() + eta.min()) / 2
        relative = np.exp(eta - scale)
        weighted = self.sample.weights * relative
        sums = self.sets.at_risk(np.column_stack([weighted, weighted[:, None] * self._lines]))
        at_risk = sums[:, 0]
        means = sums[:, 1:] / at_risk[:, None]
        return Hazards(scale, relative, at_risk, self._event_weights / at_risk, means)

    def at(self, place: Floats) -> Slopes:
        lines = self._lines
        weights = self.sample.weights
        events = self.sets.events
        found = self.hazards(place)
        expected = weights * found.relative * self.sets.met(found.jumps)
        height = weights[events] @ np.log(found.relative[events])
        height -= self._event_weights @ np.log(found.at_risk)
        gradient = weights[events] @ lines[events] - self._event_weights @ found.means
        information = (lines.T * expected) @ lines
        information -= (found.means.T * self._event_weights) @ found.means
        return Slopes(float(height), gradient, information)

    def scores(self, place: Floats) -> Floats:
        sets = self.sets
        found = self.hazards(place)
        met = self._lines * sets.met(found.jumps)[:, None]
        met -= sets.met(found.jumps[:, None] * found.means)
        residuals = -found.relative[:, None] * met
        residuals[sets.events] += self._lines[sets.events] - sets.mean_of_tied(found.means)
        return np.asarray(self.sample.weights[:, None] * residuals)

    def _check_informed(self, names: list[str]) -> None:
        information = self.at(self.start).information
        least = _NO_INFORMATION * len(self.sets.events)
        for count, name in enumerate(names, 1):
            if np.linalg.eigvalsh(information[:count, :count])[0] < least:
                raise ValueError(
                    f"{name} does not vary among the rows at risk, beside the strata and the "
                    "terms before it"
                )

    def fit(self, names: list[str]) -> RegressionFit:
        """As in R, an infinite coefficient, such as that of a level with no events, leaves the
        others as they should be. It gets a large value with a far larger error.
        """
        self._check_informed(names)
        best = maximise(self.at, self.start)
        found = self._result(best.place, self.at(best.place).information, names)
        if not best.is_infinite:
            return found
        moved = np.abs(self.to_terms @ best.last_step) / found.bse.to_numpy()
        return replace(found, infinite=tuple(np.array(names)[moved > moved.max() / 2].tolist()))
