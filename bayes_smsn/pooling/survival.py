"""Adjusted survival curves: the mean of all the rows' curves, with a column held at each level."""

from typing import Any

import numpy as np
import pandas as pd

from bayes_smsn.formulas.expressions import SURVIVAL
from bayes_smsn.pooling import delta
from bayes_smsn.pooling.contrasted import Contrasted
from bayes_smsn.pooling.formula_model import FormulaModel
from bayes_smsn.pooling.study import FittedTable, Study
from bayes_smsn.regression.curves import Baseline
from bayes_smsn.regression.likelihood import RegressionFit, Sample
from em_reference.arrays import Floats
from em_reference.errors import InputError

_MOST_TIMES = 200  # by default, since a plot would show no more steps


def _log_cumulative_hazard(survival: Floats) -> Floats:
    """With its sign changed, so that it rises with survival."""
    return -np.log(-np.log(survival))


def _survival(linked: Floats) -> Floats:
    return np.exp(-np.exp(-linked))


def _checked_times(given: Any, pairs: Floats) -> Floats:
    """By default zero, the times of events, and the end of follow-up."""
    end = np.nanmax(pairs[:, 0])
    if given is None:
        events = np.unique(pairs[(pairs[:, 1] == 1) & ~np.isnan(pairs[:, 0]), 0])
        places = np.linspace(0, len(events) - 1, _MOST_TIMES).round().astype(int)
        return np.unique(np.r_[0.0, events[places], end])
    try:
        if np.asarray(given).dtype.kind in "mM":  # whose unit would be dropped
            raise TypeError
        times = np.array(given, float).ravel()
    except (TypeError, ValueError):
        raise InputError(f"times must be numbers, not {given!r}.") from None
    if not (len(times) and ((times >= 0) & (times <= end)).all()):
        raise InputError(f"times must lie between 0 and the longest follow-up, which is {end:g}.")
    return np.unique(times)


class Curves:
    """Making it checks everything that needs no fit."""

    def __init__(self, model: FormulaModel, column: Any, times: Any) -> None:
        if model.family.call != SURVIVAL:
            raise InputError("Survival curves need a Cox model, such as 'Surv(days, died) ~ arm'.")
        self.model = model
        self.compared = None if column is None else Contrasted.of(model, column)
        self.times = _checked_times(
            times, model.design.factor(model.formula.outcome, model.observed)
        )

    def _populations(self, table: FittedTable, fitted: Sample) -> list[Sample]:
        if not self.compared:
            return [fitted]
        design = self.model.design
        n = len(table.weights)
        found = []
        for value in self.compared.values:
            own = {**table.columns, self.compared.name: np.full(n, value)}
            strata = self.model.strata_of(own, n, table.columns)
            if (strata < 0).any():
                raise InputError(f"Not every stratum has each level of {self.compared.name!r}.")
            lines = pd.DataFrame(design.matrix(design.fixed, own, n))
            found.append(fitted._replace(design=lines, offset=design.offset(own, n), strata=strata))
        return found

    def _of_table(self, table: FittedTable, fit: RegressionFit) -> tuple[Floats, Floats]:
        """Beyond the longest follow-up in a population's strata, its curve is unknown."""
        fitted: Sample = fit.model.sample
        survey = self.model.survey_design
        baseline = Baseline(fit, self.times)
        values = []
        variances = []
        for rows in self._populations(table, fitted):
            curve = baseline.curve(rows)
            end = fitted.y[np.isin(fitted.strata, rows.strata), 0].max()
            values.append(np.where(self.times <= end, curve.survival, np.nan))
            if survey:
                variances.append(
                    (survey.deviations(baseline.influence(curve), table.rows) ** 2).sum(0)
                )
            else:
                variances.append(baseline.variance(curve))
        return np.concatenate(values), np.concatenate(variances)

    def pooled(self, study: Study) -> pd.DataFrame:
        pairs = zip(study.tables(), study.run.results, strict=True)
        lines = delta.pooled([self._of_table(*pair) for pair in pairs], study.run)
        lines = delta.with_intervals_on(_log_cumulative_hazard, _survival, lines)
        lines["std_error"] = lines["std_error"].mask(lines["estimate"] == 1, 0.0)
        index = pd.Index(self.times, name="time")
        if self.compared:
            levels = pd.Index(self.compared.labels, name=self.compared.name)
            index = pd.MultiIndex.from_product([levels, index])
        return lines[["estimate", "std_error", "lower", "upper"]].set_axis(index)
