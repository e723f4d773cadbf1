"""The survival curve of a population under a fitted Cox model, with its variance."""

from typing import NamedTuple

import numpy as np

from bayes_smsn.regression.cox import CoxLikelihood
from bayes_smsn.regression.likelihood import RegressionFit, Sample
from em_reference.arrays import Floats


class Curve(NamedTuple):
    """Each has a last axis of times."""

    survival: Floats
    by_coefficient: Floats
    """Its slope in each."""
    by_baseline: Floats
    """Its slope in each stratum's cumulative hazard."""


class Baseline:
    """The cumulative hazards of a fit's strata at some times, by Efron's rule."""

    def __init__(self, fit: RegressionFit, times: Floats) -> None:
        self._fit = fit
        self._times = times
        self._model: CoxLikelihood = fit.model
        self._place = np.linalg.solve(self._model.to_terms, fit.params.to_numpy())
        self._hazards = self._model.hazards(self._place)
        jumps = self._hazards.jumps
        self._cumulative = self._at_times(jumps[:, None])[..., 0]
        self._variances = self._at_times((jumps / self._hazards.at_risk)[:, None])[..., 0]
        self._mean_terms = self._at_times(jumps[:, None] * self._hazards.means)

    def _at_times(self, of_events: Floats) -> Floats:
        """(strata, times, k) sums of (events, k) values."""
        sets = self._model.sets
        totals = sets.accumulated(of_events)
        found = []
        for stratum in range(sets.moment_strata[-1] + 1):
            own = sets.moment_strata == stratum
            passed = np.searchsorted(sets.moment_times[own], self._times, "right")
            found.append(np.vstack([np.zeros(totals.shape[1]), totals[own]])[passed])
        return np.array(found)

    def curve(self, rows: Sample) -> Curve:
        """The weighted mean of these rows' curves. Their `y` is not read."""
        lines = self._model.centred(rows.design.to_numpy())
        relative = np.exp(lines @ self._place + rows.offset - self._hazards.scale)
        shares = rows.weights / rows.weights.sum()
        n_strata, n_times = self._cumulative.shape
        survival = np.empty(n_times)
        by_place = np.empty((len(self._place), n_times))
        by_baseline = np.empty((n_strata, n_times))
        for t in range(n_times):
            cumulative = self._cumulative[rows.strata, t]
            lost = -np.expm1(-cumulative * relative)
            slopes = -shares * (1 - lost) * relative
            survival[t] = 1 - shares @ lost
            by_baseline[:, t] = np.bincount(rows.strata, slopes, n_strata)
            by_place[:, t] = (slopes * cumulative) @ lines
            by_place[:, t] -= by_baseline[:, t] @ self._mean_terms[:, t]
        return Curve(survival, np.linalg.solve(self._model.to_terms.T, by_place), by_baseline)

    def variance(self, curve: Curve) -> Floats:
        """For independent rows, whose baseline is independent of the coefficients."""
        of_coefficients = ((self._fit.covariance_root.T @ curve.by_coefficient) ** 2).sum(axis=0)
        return np.asarray(of_coefficients + (curve.by_baseline**2 * self._variances).sum(axis=0))

    def influence(self, curve: Curve) -> Floats:
        """(n, times) how far each fitted row moves the curve, to first order."""
        sample = self._model.sample
        sets = self._model.sets
        hazards = self._hazards
        has_passed = sample.y[sets.events, :1] <= self._times
        per_hazard = has_passed / hazards.at_risk[:, None]
        on_baseline = -hazards.relative[:, None] * sets.met(hazards.jumps[:, None] * per_hazard)
        on_baseline[sets.events] += sets.mean_of_tied(per_hazard)
        on_baseline *= sample.weights[:, None] * curve.by_baseline[sample.strata]
        assert self._fit.influence is not None
        return np.asarray(on_baseline + self._fit.influence @ curve.by_coefficient)
