"""All that one command asks of an imputer, checked before any sampling."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import pandas as pd

from bayes_smsn.api.imputer import Imputer
from bayes_smsn.encoding.settled import SettledTable
from bayes_smsn.files.origin import TableWarning, filtered
from bayes_smsn.imputation.reference import Reference as Reference
from bayes_smsn.imputation.shifts import Departure, checked_shifts
from bayes_smsn.imputation.shifts import Shift as Shift

if TYPE_CHECKING:
    from bayes_smsn.api.pooled import Pooled


@dataclass(frozen=True)
class Requests:
    shifts: list[Departure]
    residuals: str | None
    means: Any
    means_by: list[Any]
    survival: Any
    describe_by: Any

    def check(self, settled: SettledTable) -> None:
        from bayes_smsn.pooling.description import Describer

        survey = settled.roles.survey
        with filtered("ignore", TableWarning):  # they come again with the results
            checked_shifts(self.shifts, settled)
            Describer(settled, self.describe_by, survey=survey)
            asked = survey, self.residuals, self.means, self.survival
            if settled.roles.analysis and any(one is not None for one in asked):
                self._check_analysis(settled, settled.roles.analysis.text)

    def _check_analysis(self, settled: SettledTable, formula: str) -> None:
        from bayes_smsn.pooling.formula_model import FormulaModel, Options
        from bayes_smsn.pooling.means import Margins
        from bayes_smsn.pooling.survival import Curves

        options = Options(survey=settled.roles.survey, residuals=self.residuals)
        model = FormulaModel(settled, formula, options)
        if self.means is not None:
            Margins(model, self.means, self.means_by, None)
        if self.survival is not None:
            Curves(model, self.survival, None)

    def analysed(
        self, imputer: Imputer, seed: int, progress: bool
    ) -> tuple["Pooled", dict[str, pd.DataFrame]]:
        """With what follows from the pooled fit, by name."""
        pooled = imputer.analyse(
            seed=seed, shift=self.shifts, residuals=self.residuals, progress=progress
        )
        further = {}
        if self.means is not None:
            further["means"] = pooled.means(self.means, self.means_by)
        if self.survival is not None:
            further["survival"] = pooled.survival(self.survival)
        return pooled, further
