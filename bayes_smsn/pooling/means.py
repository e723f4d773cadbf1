"""Marginal means at the levels of a column, and their differences."""

from collections.abc import Iterable
from itertools import combinations, product
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayes_smsn.formulas.design import Columns
from bayes_smsn.pooling import delta
from bayes_smsn.pooling.contrasted import Contrasted
from bayes_smsn.pooling.formula_model import FormulaModel
from bayes_smsn.pooling.study import Study
from em_reference.arrays import Floats
from em_reference.errors import InputError

EQUAL = "equal"
OBSERVED = "observed"
_SHOWN = ["estimate", "std_error", "df", "lower", "upper", "p_value", "fmi"]


class _Population(NamedTuple):
    lines: Floats
    offset: Floats
    shares: Floats


class Margins:
    """Making it checks everything that needs no fit."""

    def __init__(self, model: FormulaModel, column: Any, by: Any, weights: str | None) -> None:
        family = model.family
        if not family.has_mean:
            raise InputError("A Cox model has no means. Use survival().")
        if weights is None:
            weights = OBSERVED if family.has_own_law or model.survey_design else EQUAL
        if not (isinstance(weights, str) and weights in (EQUAL, OBSERVED)):
            raise InputError(f"weights must be {EQUAL!r} or {OBSERVED!r}, not {weights!r}.")
        self.model = model
        self.weights = weights
        self.compared = Contrasted.of(model, column)
        self.by = [Contrasted.of(model, name) for name in _names(by)]
        if len({one.name for one in (*self.by, self.compared)}) <= len(self.by):
            raise InputError("The column and by must all differ.")
        self._pairs = list(combinations(range(len(self.compared.values)), 2))

    def _on_a_grid(self, columns: Columns, weights: Floats, held: dict[str, float]) -> _Population:
        """One row: each term's mean over the levels of its labels, with numbers at their means. As
        in R's emmeans, a number with two values counts as a label.
        """
        design = self.model.design
        formula = self.model.formula
        options = dict[str, Any]()
        for name in formula.predictors:
            distinct = np.unique(columns[name])
            is_label = len(distinct) == 2 or design.takes_as_label(name)
            options[name] = distinct if is_label else [np.average(columns[name], weights=weights)]
        options |= {name: [value] for name, value in held.items()}

        def grid(factors: Iterable[str]) -> tuple[Columns, int]:
            own = formula.columns_of(factors)
            axes = [one if name in own else one[:1] for name, one in options.items()]
            points = np.array(list(product(*axes)))
            return dict(zip(options, points.T, strict=True)), len(points)

        line = np.empty(len(design.fixed.names))
        for term, span in design.fixed.spans.items():
            line[span] = design.matrix(design.fixed, *grid(term))[:, span].mean(axis=0)
        offset = design.offset(*grid(formula.offsets)).mean(keepdims=True)
        return _Population(line[None], offset, np.ones(1))

    def _as_observed(
        self, columns: Columns, weights: Floats, held: dict[str, float]
    ) -> _Population:
        """The rows at those levels of `by`, each given the level that is compared."""
        design = self.model.design
        rows = np.ones(len(weights), bool)
        for one in self.by:
            rows &= columns[one.name] == held[one.name]
        n = int(rows.sum())
        if not n:
            raise InputError("Some combination of the levels of by has no rows.")
        own = {name: values[rows] for name, values in columns.items()}
        own[self.compared.name] = np.full(n, held[self.compared.name])
        lines = design.matrix(design.fixed, own, n)
        offset = design.offset(own, n)
        shares = weights[rows] / weights[rows].sum()
        if self.model.family.has_own_law:
            return _Population(lines, offset, shares)
        return _Population((shares @ lines)[None], (shares @ offset)[None], np.ones(1))

    def _function(self, columns: Columns, weights: Floats) -> delta.Function:
        """Of the coefficients: (cells of `by`, levels and then differences, outcomes)."""
        every = [*self.by, self.compared]
        names = [one.name for one in every]
        population = self._on_a_grid if self.weights == EQUAL else self._as_observed
        cells = product(*(one.values for one in every))
        found = [population(columns, weights, dict(zip(names, one, strict=True))) for one in cells]
        if not all(np.isfinite(one.lines.sum() + one.offset.sum()) for one in found):
            raise InputError("A term of the formula is undefined at some of those levels.")
        earlier, later = np.transpose(self._pairs)
        expected = self.model.family.expected

        def function(coefficients: Floats) -> Floats:
            each = [one.shares @ expected(coefficients, one.lines, one.offset) for one in found]
            means = np.reshape(each, (-1, len(self.compared.values), len(each[0])))
            return np.concatenate([means, means[:, later] - means[:, earlier]], axis=1)

        return function

    def _index(self) -> pd.Index:
        labels = self.compared.labels
        differences = [f"{labels[later]} - {labels[earlier]}" for earlier, later in self._pairs]
        axes = {one.name: one.labels for one in self.by} | {
            self.compared.name: labels + differences
        }
        if self.model.levels:
            axes[self.model.formula.outcome] = self.model.levels
        index = pd.MultiIndex.from_product(list(axes.values()), names=list(axes))
        return index if len(axes) > 1 else index.get_level_values(0)

    def pooled(self, study: Study) -> pd.DataFrame:
        run = study.run
        family = self.model.family
        found = [
            delta.with_variances(self._function(table.columns, table.weights), values, root)
            for table, values, root in zip(study.tables(), *run.fixed_part(), strict=True)
        ]
        lines = delta.pooled(found, run)[_SHOWN].set_axis(self._index())
        is_mean = lines.index.get_level_values(self.compared.name).isin(self.compared.labels)
        if family.has_own_law:
            lines[is_mean] = delta.with_intervals_on(family.link, family.mean, lines[is_mean])
            lines.loc[is_mean, "p_value"] = np.nan  # that a risk or a rate is zero is no hypothesis
        return lines


def _names(by: Any) -> list[Any]:
    if by is None:
        return []
    return list(by) if isinstance(by, list | tuple) else [by]
