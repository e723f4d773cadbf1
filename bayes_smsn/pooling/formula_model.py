"""A formula fitted to completed tables: linear, logistic or Poisson, with any random effects."""

from typing import Any

import numpy as np
import pandas as pd

from bayes_smsn.encoding.formula_columns import (
    family_of,
)
from bayes_smsn.encoding.settled import SettledTable
from bayes_smsn.formulas.design import Columns
from bayes_smsn.outcomes.base import GeneralFamily
from bayes_smsn.pooling.formula_terms import FormulaTerms, check_finite
from bayes_smsn.pooling.general_mixed import GeneralMixedModel
from bayes_smsn.pooling.linear_mixed import LinearMixedModel
from bayes_smsn.pooling.mixed import MixedFit
from bayes_smsn.pooling.random_terms import RandomTerms
from bayes_smsn.pooling.regression import fit_general, fit_linear
from bayes_smsn.pooling.runs import Run
from bayes_smsn.table.subsets import Where
from em_reference.arrays import Bools, Floats


class FormulaModel(FormulaTerms):
    def __init__(self, settled: SettledTable, text: str, family: Any, subset: Where) -> None:
        super().__init__(settled, text, subset)
        self.family_was_given = family is not None
        family = self._imputers_family() if family is None else family
        self.family = family_of(self.design, self.columns, self.observed, family)
        self._yes = float(np.nanmax(self.design.factor(self.formula.outcome, self.observed)))

    def _imputers_family(self) -> str | None:
        if not (analysis := self.settled.roles.analysis):
            return None
        outcomes = {one.factors[one.outcome].bare.key for one in (analysis.formula, self.formula)}
        return analysis.family_name if len(outcomes) == 1 else None

    @property
    def title(self) -> str:
        return f"{self.family.title} {'mixed model' if self.formula.bars else 'regression'}"

    @property
    def ratio(self) -> str | None:
        return self.family.ratio

    @property
    def event(self) -> Any:
        """The level of a yes/no outcome whose chance is modelled."""
        levels = self.design.outcome_levels()
        return levels[int(self._yes)] if levels else f"{self._yes:g}"

    def matrices(self, columns: Columns, n: int) -> tuple[pd.Series, pd.DataFrame, Floats]:
        """The outcome, the fixed terms and the offset."""
        name = self.formula.outcome
        y = self.design.factor(name, columns)
        offset = self.design.offset(columns, n)
        check_finite(name, y)
        check_finite("the offset", offset)
        y = self.family.coded(y, self._yes)
        return pd.Series(y, name=name), self.fixed_matrix(columns, n), offset

    def fit(self, X: Floats, rows: Bools, is_dispersed: bool = False) -> Any:
        """To these rows of (n, modelled columns) values, less any that skip one of its columns.
        If a count `is_dispersed`, the errors allow for that.
        """
        rows = rows & ~np.isnan(X[:, list(self.places.values())]).any(axis=1)
        columns = self.values(X, rows)
        y, fixed, offset = self.matrices(columns, int(rows.sum()))
        if isinstance(self.family, GeneralFamily):
            plain = fit_general(y, fixed, offset, self.family, is_dispersed)
        else:
            y = y - offset
            plain = fit_linear(y, fixed)
        if not self.formula.bars:
            return plain
        return self._fit_mixed(columns, y.to_numpy(), fixed.to_numpy(), offset, is_dispersed)

    def _fit_mixed(
        self, columns: Columns, y: Floats, fixed: Floats, offset: Floats, is_dispersed: bool
    ) -> MixedFit:
        random = RandomTerms.of(self.design, columns, len(y))
        tiers = random.tiers
        names = self.design.fixed.names + random.names
        parts = y, fixed, random.lines, random.cells
        if isinstance(self.family, GeneralFamily):
            general = GeneralMixedModel(*parts, offset, self.family, bars=tiers)
            return general.fit(names, is_dispersed)
        linear = LinearMixedModel(*parts, bars=tiers)
        if not linear.has_residuals:
            group = random.innermost
            raise ValueError(
                f"no {group} has more rows than its {tiers[0].width} random effects, so their "
                f"variances cannot be identified beside the residual one (use (1 | {group}))"
            )
        return linear.fit(names)

    def predict(self, new: Any, run: Run) -> pd.DataFrame:
        index, lines, offset = self.new_lines(new)
        pooled = run.combined(lines, offset)[["estimate", "lower", "upper"]]
        return self.family.mean(pooled).set_axis(index)
