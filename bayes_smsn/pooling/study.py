"""An analysis joined to an imputer's tables: what was asked for, what was run, and any doubts."""

from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import nullcontext
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from bayes_smsn.formulas.design import Columns
from bayes_smsn.formulas.expressions import SURVIVAL
from bayes_smsn.groups.nests import parents_of
from bayes_smsn.imputation.row_draws import ChainPrediction
from bayes_smsn.imputation.shifts import Departure, Shift, shifted
from bayes_smsn.pooling.agreement import imputers_formula, unknown_terms
from bayes_smsn.pooling.foreign_fits import is_survival, scaling_doubts, survival_calls
from bayes_smsn.pooling.formula_model import FormulaModel, Options
from bayes_smsn.pooling.misfit import dispersion_of, is_overdispersed
from bayes_smsn.pooling.rubin import lacking_errors
from bayes_smsn.pooling.runs import PILOT_TABLES, Attempt, Run, attempt, attempt_each, lines_of_one
from bayes_smsn.sampling.streams import SEEDED
from bayes_smsn.table.completing import completed
from bayes_smsn.table.subsets import Selector, Where
from em_reference.arrays import Bools, Floats
from em_reference.errors import InputError

_MOST_HIDDEN = 0.9  # a fraction of missing information
_OTHER_OPTIMISER = (
    " The Newton steps of statsmodels' Cox model often diverge: try .fit(method='bfgs')."
)


def _rows_of(table: Any, rows: Bools) -> Any:
    if rows.all():
        return table
    return table[rows] if isinstance(table, pd.DataFrame | np.ndarray) else table.filter(rows)


@dataclass(frozen=True, eq=False)
class Plan:
    prediction: ChainPrediction
    analysis: FormulaModel | Callable[[Any], Any]
    subset: Where
    seed: int
    prob: float
    progress: bool
    shifts: tuple[Departure, ...] = ()
    df_complete: float | None = None
    is_dispersed: bool = False
    """Whether the errors allow for more variance than a Poisson's or a binomial's."""

    @classmethod
    def of(cls, prediction: ChainPrediction, analysis: Any, options: Options, *rest: Any) -> Self:
        settled = prediction.source.settled
        own = settled.roles.analysis
        if analysis is None and not own:
            raise InputError(
                "Give a formula or a function: the imputer was fitted with no analysis."
            )
        if not callable(analysis):
            text = own.text if own and analysis is None else analysis
            analysis = FormulaModel(settled, text, options)
        for name in ("family", "survey", "residuals"):
            if callable(analysis) and getattr(options, name) is not None:
                raise InputError(f"{name} is for a formula. A function chooses its own model.")
        Selector.checked(settled.table, options.subset, "subset")
        return cls(prediction, analysis, options.subset, *rest)

    @property
    def model(self) -> FormulaModel | None:
        return self.analysis if isinstance(self.analysis, FormulaModel) else None

    @cached_property
    def _selector(self) -> Selector:
        return Selector(self.prediction.table, self.subset, "subset")

    @cached_property
    def rows(self) -> Bools:
        """Those that are, or may be, in the subset."""
        return self._selector.rows(self.prediction.table.raw, with_gaps=True)

    def fit(self, gaps: Floats, among: Bools | bool = True) -> Any:
        X = self.prediction.filled(gaps)
        rows = self._selector.rows(X) & among
        if isinstance(self.analysis, FormulaModel):
            return self.analysis.fit(X, rows, self.is_dispersed)
        return self.analysis(_rows_of(completed(self.prediction.table, X), rows))

    def draws(self, m: int) -> Floats:
        return self.prediction.source.gap_draws(m, (SEEDED, self.seed))

    def moved(self, draws: Floats) -> Floats:
        return shifted(self.prediction.source, draws, list(self.shifts), (SEEDED, self.seed))

    def with_shift(self, shift: Shift) -> Self:
        return replace(self, shifts=(*self.shifts, shift), progress=False)

    def pooled(self, attempts: list[Attempt], hint: str = "") -> Run:
        return Run(attempts, self.prob, self.df_complete, hint)

    def _lacks_dispersion(self, run: Run) -> bool:
        """Whether the family was a guess, which these fits refute."""
        model = self.model
        if not (model and model.may_be_overdispersed) or model.family_was_given:
            return False
        return not self.is_dispersed and is_overdispersed(run.results)

    def run(self, m: int | None, fewest: int = PILOT_TABLES) -> "Study":
        """With no `m`, a pilot chooses it. Tables that stay the same are not fitted again."""
        draws = self.moved(self.draws(m or PILOT_TABLES))
        with nullcontext(set[str]()) if self.model else survival_calls() as called:
            first = attempt(lambda: self.fit(draws[0]))
        attempts = [first, *attempt_each(self.fit, draws[1:], self.progress)]
        is_cox = any(module.startswith("statsmodels") for module in called)
        run = self.pooled(attempts, _OTHER_OPTIMISER if is_cox else "")
        if self._lacks_dispersion(run):
            return replace(self, is_dispersed=True).run(m, fewest)
        if m is None and (needed := max(run.tables_needed(), fewest)) > len(draws):
            more = self.moved(self.draws(needed))
            kept = run.attempts if np.array_equal(more[: len(draws)], draws) else []
            run = self.pooled(kept + attempt_each(self.fit, more[len(kept) :], self.progress))
        is_ours = self.model is not None and self.model.family.call == SURVIVAL
        is_timed = is_ours or bool(called) or is_survival(run.results[0])
        return Study(self, run, m is None, draws[0], is_timed)


class FittedTable(NamedTuple):
    """The rows of a completed table to which a formula was fitted."""

    rows: Bools
    columns: Columns
    weights: Floats


@dataclass(frozen=True, eq=False)
class Study:
    plan: Plan
    run: Run
    chose_m: bool
    one_draw: Floats
    is_survival: bool

    def tables(self) -> Iterator[FittedTable]:
        """Those of `run.results`, drawn again."""
        plan = self.plan
        model = plan.model
        assert model
        for k, gaps in enumerate(plan.moved(plan.draws(len(self.run.attempts)))):
            if k not in self.run.failures:
                X = plan.prediction.filled(gaps)
                rows = model.rows_fitted(X, model.selector.rows(X))
                yield FittedTable(rows, model.values(X, rows), model.weights_of(rows))

    @cached_property
    def unknown_terms(self) -> list[str]:
        return unknown_terms(self.plan.model) if self.plan.model else []

    @cached_property
    def complete_rows(self) -> Bools:
        """With no gap in the formula's columns, or for a function in any modelled column."""
        if model := self.plan.model:
            return model.complete_rows
        return np.asarray(self.plan.rows & ~self.plan.prediction.table.is_gap.any(axis=1))

    @cached_property
    def of_complete_rows(self) -> pd.DataFrame | None:
        """The same analysis of those rows alone, if it can be fitted."""
        tried = attempt(lambda: self.plan.fit(self.one_draw, self.complete_rows))
        return lines_of_one(tried, self.run.prob, self.plan.df_complete)

    @cached_property
    def has_gaps(self) -> bool:
        """In the formula's columns, or for a function in any modelled column."""
        return bool(self.complete_rows.sum() < self.plan.rows.sum())

    def _overdispersion(self) -> list[str]:
        model = self.plan.model
        if not (model and model.may_be_overdispersed):
            return []
        if not (self.plan.is_dispersed or is_overdispersed(self.run.results)):
            return []
        title = model.family.title
        finding = (
            f"{model.formula.outcome} was taken as a {title} count, but varies "
            f"{dispersion_of(self.run.results):.1f} times as much"
        )
        if model.family.call:
            is_imputed = self.has_gaps and imputers_formula(model)
            more = (
                " The imputer took it as binomial, which may exaggerate effects."
                if is_imputed
                else ""
            )
        elif self.plan.is_dispersed:
            more = " If it is a score or a measurement, give --family gaussian (family=)."
        else:
            more = " Or give family='negative-binomial'."
        if self.plan.is_dispersed:
            return [
                f"{finding}. The standard errors allow for that, as in a quasi-{title} model.{more}"
            ]
        return [
            f"{finding}, so the intervals are too narrow. Leave family out for errors that allow "
            f"for it.{more}"
        ]

    @cached_property
    def lacks_survival(self) -> bool:
        """Whether it is a survival model that the imputer did not know."""
        if model := self.plan.model:
            return self.is_survival and not imputers_formula(model)
        own = self.plan.prediction.source.settled.roles.analysis
        return self.is_survival and not (own and own.family.call == SURVIVAL)

    def _survival(self) -> list[str]:
        if not (self.lacks_survival and self.has_gaps):
            return []
        model = self.plan.model
        text = model.formula.text if model else "Surv(time, event) ~ ..."
        return [
            "The imputer did not know of this survival model. So the log hazard ratios of columns "
            "with gaps are shrunk towards zero, by about a quarter where two fifths of their "
            "values are missing, and their intervals may miss the truth. Fit the imputer again, "
            f"with fit_imputer(..., analysis={text!r})."
        ]

    def _infinite_terms(self) -> list[str]:
        if not self.plan.model:
            return []
        counts = Counter(name for one in self.run.results for name in getattr(one, "infinite", ()))
        return [
            f"In {count} of {len(self.run.results)} tables the coefficient of {name} is infinite, "
            "as when a level has no events. Its estimate and interval mean nothing, but the other "
            "terms are sound."
            for name, count in counts.items()
        ]

    def _unknown_design(self) -> list[str]:
        model = self.plan.model
        if not (model and (survey := model.options.survey) and self.has_gaps):
            return []
        settled = model.settled
        known = [*settled.table.names, *settled.grouping.names]
        unknown = [
            repr(name)
            for name in (survey.weights, survey.strata, survey.clusters)
            if name is not None and name not in known and settled.table.frame[name].nunique() > 1
        ]
        sentence = (
            f"The imputer did not use the survey's {', '.join(unknown)}, so the estimates may be "
            "biased, or their errors too small. Fit it again, with fit_imputer(..., survey=)."
        )
        return [sentence] if unknown and survey != settled.roles.survey else []

    def _lacking_errors(self) -> list[str]:
        """A negative binomial's dispersion has none at zero, which needs no word."""
        model = self.plan.model
        return [] if model and model.family.has_own_likelihood else lacking_errors(self.run.table)

    def _hidden_terms(self) -> list[str]:
        lines = self.run.table.iloc[: self.run.n_fixed]
        names = ", ".join(map(str, lines.index[lines["fmi"] > _MOST_HIDDEN]))
        sentence = (
            f"The gaps hide over {_MOST_HIDDEN:.0%} of the information on {names}. Such an "
            "estimate rests on the imputation model's tails, and its interval may be too narrow."
        )
        return [sentence] if names and len(self.run.results) >= PILOT_TABLES else []

    def _ignored_group(self) -> list[str]:
        model = self.plan.model
        settled = self.plan.prediction.source.settled
        if not model or model.options.residuals or (group := settled.grouping.group) is None:
            return []
        groups = settled.groups[self.plan.rows]
        design = model.survey_design
        if design and parents_of(groups, design.units[self.plan.rows]) is not None:
            return []
        remedy = f"Add (1 | {'/'.join(map(str, settled.grouping.names[::-1]))})"
        if design or model.family.has_own_likelihood:
            remedy = f"Give survey=bs.Survey(clusters={settled.grouping.names[-1]!r})"
        sentence = (
            f"Rows repeat under {group!r}, but the formula takes them as independent, so its "
            f"intervals may be too narrow. {remedy}, or take one row of each (subset=)."
        )
        has_repeats = len(set(groups)) < len(groups)
        return [sentence] if has_repeats and str(group) not in model.columns else []

    @cached_property
    def doubts(self) -> list[str]:
        run = self.run
        found = run.doubt_of_failures()
        if self.unknown_terms and not self.lacks_survival and (model := self.plan.model):
            family = f", analysis_family={model.family.name!r}" if model.family_was_given else ""
            found.append(
                f"The imputer did not know of {', '.join(self.unknown_terms)}, so the imputations "
                "may shrink it towards zero. Fit the imputer again, with "
                f"fit_imputer(..., analysis={model.formula.text!r}{family})."
            )
        return (
            found
            + self._hidden_terms()
            + self._overdispersion()
            + self._survival()
            + self._infinite_terms()
            + self._unknown_design()
            + self._ignored_group()
            + self._lacking_errors()
            + self._remarks()
        )

    def _remarks(self) -> list[str]:
        """A formula's fits are checked here, and need not speak for themselves."""
        if self.plan.model:
            return []
        counts = self.run.remarks.most_common(3)
        own = [f"On {count} table(s) the analysis warned: {remark}" for remark, count in counts]
        return scaling_doubts(self.run.results[0]) + own
