"""What a pooled result shows, whether it is of an imputer's tables or of a fit's clusters."""

from abc import ABC, abstractmethod
from typing import Any, NamedTuple

import pandas as pd

from bayes_smsn.pooling.clusters.models import MembershipModel
from bayes_smsn.pooling.formula_model import FormulaModel
from bayes_smsn.pooling.means import Margins
from bayes_smsn.pooling.runs import Run
from bayes_smsn.pooling.study import Study
from bayes_smsn.pooling.survival import Curves
from bayes_smsn.views import marginal, pooled_text
from em_reference.errors import InputError


class Simpler(NamedTuple):
    """The analysis that a plot sets beside the pooled one."""

    lines: pd.DataFrame | None
    """None if it could not be fitted."""
    label: str
    pooled_label: str
    caption: str


class Account(ABC):
    run: Run
    seed: int
    model: FormulaModel | MembershipModel | None
    """None for a function."""
    is_sound: bool
    has_likelihood: bool

    def means(self, column: Any, by: Any, weights: str | None) -> pd.DataFrame:
        raise InputError("means is for an imputer's analysis. For clusters, use predict.")

    def survival(self, column: Any, times: Any) -> pd.DataFrame:
        raise InputError("survival is for an imputer's analysis of a Cox model.")

    def computed(self) -> dict[str, pd.DataFrame]:
        """The means and curves that were asked for, each under the sentence that describes it."""
        return {}

    @abstractmethod
    def sentences(self) -> list[str]:
        """What stands above the table: the analysis, and then every doubt."""

    @abstractmethod
    def methods(self) -> str:
        """The paragraph for a paper."""

    @abstractmethod
    def simpler(self) -> Simpler: ...

    def table(self) -> pd.DataFrame:
        return pooled_text.brief_table(self.run)


class ImputerAccount(Account):
    has_likelihood = True

    def __init__(self, study: Study) -> None:
        self._study = study
        self.run = study.run
        self.seed = study.plan.seed
        self.model = study.plan.model
        self.is_sound = not (
            study.doubts or study.plan.prediction.source.fitted.diagnostics.problems
        )
        self._computed: dict[str, pd.DataFrame] = {}

    def _formula(self, method: str) -> FormulaModel:
        if not (model := self._study.plan.model):
            raise InputError(f"{method} needs a formula. After a function, use contrast.")
        return model

    def means(self, column: Any, by: Any, weights: str | None) -> pd.DataFrame:
        margins = Margins(self._formula("means"), column, by, weights)
        sentence = " ".join(marginal.means_sentences(margins, self._study))
        self._computed[sentence] = marginal.noted_means(margins, self._study)
        return marginal.copied(self._computed[sentence])

    def survival(self, column: Any, times: Any) -> pd.DataFrame:
        curves = Curves(self._formula("survival"), column, times)
        sentence = " ".join(marginal.curves_sentences(curves, self._study))
        self._computed[sentence] = marginal.noted_curves(curves, self._study)
        return marginal.copied(self._computed[sentence])

    def computed(self) -> dict[str, pd.DataFrame]:
        return self._computed

    def sentences(self) -> list[str]:
        return pooled_text.sentences(self._study)

    def methods(self) -> str:
        return pooled_text.methods(self._study, self._computed)

    def simpler(self) -> Simpler:
        study = self._study
        return Simpler(
            study.of_complete_rows,
            f"the {study.complete_rows.sum():,} complete rows",
            f"pooled, {study.plan.rows.sum():,} rows",
            "The two differ where the rows with gaps differ from the rest.",
        )

    def table(self) -> pd.DataFrame:
        return pooled_text.with_residual_variance(super().table(), self._study)
