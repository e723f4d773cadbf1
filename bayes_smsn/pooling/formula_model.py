"""A formula fitted to completed tables, with any random effects, visits or survey design."""

from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayes_smsn.encoding.formula_columns import family_of, refuse_bars
from bayes_smsn.encoding.settled import SettledTable
from bayes_smsn.encoding.visits import visits_of
from bayes_smsn.formulas.design import Columns
from bayes_smsn.outcomes.gaussian import Gaussian
from bayes_smsn.outcomes.general import GeneralFamily
from bayes_smsn.pooling.delta import pooled_chances
from bayes_smsn.pooling.formula_terms import FormulaTerms, check_finite
from bayes_smsn.pooling.general_mixed import GeneralMixedModel
from bayes_smsn.pooling.linear_mixed import LinearMixedModel
from bayes_smsn.pooling.mixed import MixedFit
from bayes_smsn.pooling.random_terms import RandomTerms
from bayes_smsn.pooling.regression import fit_general, fit_linear, fit_weighted
from bayes_smsn.pooling.runs import Run
from bayes_smsn.pooling.terms import places_by_level, places_of
from bayes_smsn.regression.likelihood import RegressionFit, Sample
from bayes_smsn.regression.repeated import RepeatedMeasures
from bayes_smsn.table.subsets import Where
from bayes_smsn.table.survey import Survey, SurveyDesign
from em_reference.arrays import Bools, Floats, Ints
from em_reference.errors import InputError

UNSTRUCTURED = "unstructured"
_CANCELLED = 1e-10  # a design effect below this is only rounding


class Options(NamedTuple):
    """Of `Imputer.analyse`, for a formula."""

    family: Any = None
    subset: Where = None
    survey: Any = None
    residuals: str | None = None


class FormulaModel(FormulaTerms):
    def __init__(self, settled: SettledTable, text: str, options: Options) -> None:
        super().__init__(settled, text, options.subset)
        self.options = options
        self.family_was_given = options.family is not None
        asked = options.family
        if asked is None:
            asked = Gaussian.name if options.residuals else self._imputers_family()
        frame = self.table.frame[self.possible_rows]
        self.family = family_of(self.design, self.columns, frame, self.observed, asked)
        self._outcome = self.design.factor(self.formula.outcome, self.observed)
        self._yes = float(np.nanmax(self._outcome))
        refuse_bars(self.formula, self.family)
        self.survey_design = self._checked_survey(options.survey)
        self._visits = self._checked_visits(options.residuals)

    def _imputers_family(self) -> str | None:
        if not (analysis := self.settled.roles.analysis):
            return None
        outcomes = {one.outcome_node.bare.key for one in (analysis.formula, self.formula)}
        return analysis.family_name if len(outcomes) == 1 else None

    def _checked_survey(self, survey: Survey | None) -> SurveyDesign | None:
        if survey is None:
            return None
        design = SurveyDesign.of(self.table.frame, survey)
        if self.formula.bars or self.options.residuals:
            raise InputError(
                "A survey's errors already allow for its sampling units, so its analysis has no "
                "random effects and no residuals=. Leave those out, or give survey=False."
            )
        return design

    def _checked_visits(self, residuals: Any) -> Ints | None:
        if residuals is None:
            return None
        if not (isinstance(residuals, str) and residuals == UNSTRUCTURED):
            raise InputError(f"residuals must be {UNSTRUCTURED!r} or None, not {residuals!r}.")
        if self.family.has_own_law or self.formula.bars:
            raise InputError(
                "Unstructured residuals are for a linear model with no random effects. They hold "
                "all that a subject's own intercept and slope would."
            )
        return visits_of(self.settled, "An unstructured covariance", self.possible_rows)

    @property
    def title(self) -> str:
        if self.options.residuals:
            return "linear model of repeated measures"
        return f"{self.family.title} {'mixed model' if self.formula.bars else 'regression'}"

    @property
    def ratio(self) -> str | None:
        return self.family.ratio

    @property
    def may_be_overdispersed(self) -> bool:
        """A survey's errors assume no variance."""
        return self.family.may_be_overdispersed and not self.survey_design

    @property
    def event(self) -> Any:
        """The level of a yes/no outcome whose chance is modelled."""
        levels = self.design.outcome_levels()
        return levels[int(self._yes)] if levels else f"{self._yes:g}"

    @cached_property
    def _levels(self) -> Floats:
        """The numbers of an outcome's levels: grades from the lowest, or else with the reference
        first.
        """
        found = np.unique(self._outcome[~np.isnan(self._outcome)])
        node = self.formula.outcome_node
        labels = self.design.outcome_levels()
        if not self.family.has_one_predictor:
            first = self.design.reference_of(self.formula.outcome, found)
            return np.r_[found[first], np.delete(found, first)]
        if labels and len(labels) > 2 and node.columns[0] in self.places:
            own = self.table.columns[self.places[node.columns[0]]].levels
            return np.array(sorted(found, key=lambda code: own.index(labels[int(code)])))
        return found

    @cached_property
    def levels(self) -> list[str]:
        """Of an outcome whose family models the chance of each."""
        if not self.family.has_levels:
            return []
        labels = self.design.outcome_levels()
        return [str(labels[int(one)]) if labels else f"{one:g}" for one in self._levels]

    @cached_property
    def names(self) -> list[str]:
        """Of the coefficients."""
        outcome = self.formula.outcome_node
        title = outcome.columns[0] if outcome.operation == "C" else self.formula.outcome
        return self.family.names(self.design.fixed.names, title, self.levels)

    @property
    def n_ratios(self) -> int:
        """How many of the first coefficients are logs of ratios. A threshold is not."""
        has_thresholds = self.family.has_levels and self.family.has_one_predictor
        return len(self.design.fixed.names) - 1 if has_thresholds else len(self.names)

    def places_of(self, terms: Any, names: list[str]) -> list[int]:
        if self.family.has_one_predictor:
            return places_of(terms, names)
        return places_by_level(terms, names, self.design.fixed.names)

    def _coded(self, y: Floats) -> Floats:
        if not self.family.has_levels:
            return self.family.coded(y, self._yes)
        is_level = y[:, None] == self._levels
        if not (is_level.any(axis=1).all() and is_level.any(axis=0).all()):
            raise ValueError(f"{self.formula.outcome} has other levels than its observed ones")
        return np.asarray(is_level.argmax(axis=1), float)

    def strata_of(self, columns: Columns, n: int, fitted: Columns | None = None) -> Ints:
        """Numbered as those of the `fitted` columns, or -1 for one that those lack."""
        if not self.formula.strata:
            return np.zeros(n, np.int64)
        own = self.design.strata(columns, n)
        known = np.unique(self.design.strata(fitted or columns, n), axis=0)
        return pd.MultiIndex.from_arrays(known.T).get_indexer(pd.MultiIndex.from_arrays(own.T))

    def sample(self, columns: Columns, weights: Floats) -> Sample:
        n = len(weights)
        name = self.formula.outcome
        y = self.design.factor(name, columns)
        offset = self.design.offset(columns, n)
        check_finite(name, y)
        check_finite("the offset", offset)
        for is_faulty, fault in self.family.faults(y):
            if is_faulty.any():
                raise ValueError(f"{name} has {fault} after imputing")
        fixed = self.fixed_matrix(columns, n)
        strata = self.strata_of(columns, n)
        return Sample(self._coded(y), fixed, offset, weights / weights.mean(), strata)

    def rows_fitted(self, X: Floats, rows: Bools) -> Bools:
        """Those of (n, modelled columns) values, less any that skip one of its columns, or that
        have no trials.
        """
        rows = rows & ~np.isnan(X[:, list(self.places.values())]).any(axis=1)
        if self.family.call and isinstance(self.family, GeneralFamily):
            rows[rows] = self.design.factor(self.formula.outcome, self.values(X, rows))[:, 1] != 0
        return rows

    def weights_of(self, rows: Bools) -> Floats:
        return self.survey_design.weights[rows] if self.survey_design else np.ones(rows.sum())

    def fit(self, X: Floats, rows: Bools, is_dispersed: bool = False) -> Any:
        """If the outcome `is_dispersed`, the errors allow for that."""
        rows = self.rows_fitted(X, rows)
        if not rows.any():
            raise ValueError("no row is left")
        columns = self.values(X, rows)
        sample = self.sample(columns, self.weights_of(rows))
        if self.survey_design:
            return self._fit_by_design(sample, self.survey_design, rows)
        if self._visits is not None:
            return self._fit_repeated(sample, self.settled.groups[rows], self._visits[rows])
        if self.family.has_own_likelihood:
            return self.family.likelihood(sample, len(self.levels)).fit(self.names)
        return self._fit_generalised(sample, columns, is_dispersed)

    def _fit_by_design(self, sample: Sample, design: SurveyDesign, rows: Bools) -> RegressionFit:
        if self.family.has_own_likelihood:
            found = self.family.likelihood(sample, len(self.levels)).fit(self.names)
        else:
            found = fit_weighted(sample, self.family)
        assert found.influence is not None
        root = design.covariance_root(found.influence, rows)
        by_rows = (found.influence**2).sum(axis=0)
        for place in np.flatnonzero((root**2).sum(axis=1) <= _CANCELLED * by_rows)[:1]:
            raise ValueError(
                f"the design gives {self.names[place]} no variance, as when it rests on the rows "
                "of one sampling unit"
            )
        return replace(
            found,
            covariance_root=root,
            df_resid=design.df(rows),
            llf=np.nan,
            further_variances=np.nan * found.further_variances,
        )

    def _fit_repeated(self, sample: Sample, subjects: Ints, visits: Ints) -> RegressionFit:
        codes = (np.unique(one, return_inverse=True)[1] for one in (subjects, visits))
        model = RepeatedMeasures(sample.y - sample.offset, sample.design.to_numpy(), *codes)
        return model.fit(self.names)

    def _fit_generalised(self, sample: Sample, columns: Columns, is_dispersed: bool) -> Any:
        """A linear model too. The fit without random effects shows any separation."""
        family = self.family
        if isinstance(family, GeneralFamily):
            family, y = family.for_rows(sample.y)
            named = pd.Series(y, name=self.formula.outcome)
            plain = fit_general(named, sample.design, sample.offset, family, is_dispersed)
        else:
            y = sample.y - sample.offset
            plain = fit_linear(pd.Series(y, name=self.formula.outcome), sample.design)
        if not self.formula.bars:
            return plain
        random = RandomTerms.of(self.design, columns, len(y))
        names = self.names + random.names
        parts = y, sample.design.to_numpy(), random.lines, random.cells
        if isinstance(family, GeneralFamily):
            general = GeneralMixedModel(*parts, sample.offset, family, bars=random.tiers)
            return general.fit(names, is_dispersed)
        return _fit_linear_mixed(LinearMixedModel(*parts, bars=random.tiers), random, names)

    def predict(self, new: Any, run: Run) -> pd.DataFrame:
        if not self.family.has_mean:
            raise InputError("A Cox model has no mean. Use survival(), or contrast().")
        index, lines, offset = self.new_lines(new)
        if self.family.has_levels:
            chances = pooled_chances(lambda at: self.family.expected(at, lines, offset), run)
            labels = [index.to_flat_index(), self.levels]
            names = ["row", self.formula.outcome]
            return chances.set_axis(pd.MultiIndex.from_product(labels, names=names))
        pooled = run.combined(lines, offset)[["estimate", "lower", "upper"]]
        return self.family.mean(pooled).set_axis(index)


def _fit_linear_mixed(model: LinearMixedModel, random: RandomTerms, names: list[str]) -> MixedFit:
    if not model.has_residuals:
        group = random.innermost
        raise ValueError(
            f"no {group} has more rows than its {random.tiers[0].width} random effects, so their "
            f"variances cannot be identified beside the residual one (use (1 | {group}))"
        )
    return model.fit(names)
