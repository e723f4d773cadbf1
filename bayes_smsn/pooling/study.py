"""An analysis joined to an imputer's tables: what was asked for, what was run, and any doubts."""

from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from bayes_smsn.imputation.row_draws import ChainPrediction
from bayes_smsn.imputation.shifts import Shift, shifted
from bayes_smsn.pooling.agreement import unknown_terms
from bayes_smsn.pooling.foreign_fits import is_survival, scaling_doubts, survival_calls
from bayes_smsn.pooling.formula_model import FormulaModel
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
    shifts: tuple[Shift, ...] = ()
    df_complete: float | None = None
    is_dispersed: bool = False
    """Whether a count's errors allow for more variance than a Poisson's."""

    @classmethod
    def of(
        cls, prediction: ChainPrediction, analysis: Any, family: Any, subset: Where, *rest: Any
    ) -> Self:
        settled = prediction.source.settled
        own = settled.roles.analysis
        if analysis is None and not own:
            raise InputError(
                "Give a formula or a function: the imputer was fitted with no analysis."
            )
        if not callable(analysis):
            text = own.text if own and analysis is None else analysis
            analysis = FormulaModel(settled, text, family, subset)
        elif family is not None:
            raise InputError("family is for a formula. A function chooses its own model.")
        Selector.checked(settled.table, subset, "subset")
        return cls(prediction, analysis, subset, *rest)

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
        return replace(self, shifts=(shift,), progress=False)

    def pooled(self, attempts: list[Attempt], hint: str = "") -> Run:
        return Run(attempts, self.prob, self.df_complete, hint)

    def _lacks_dispersion(self, run: Run) -> bool:
        """Whether the Poisson family was a guess, which these fits refute."""
        model = self.model
        if (
            not (model and model.family.has_dispersion)
            or model.family_was_given
            or self.is_dispersed
        ):
            return False
        return is_overdispersed(run.results)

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
        return Study(self, run, m is None, draws[0], bool(called) or is_survival(run.results[0]))


@dataclass(frozen=True, eq=False)
class Study:
    plan: Plan
    run: Run
    chose_m: bool
    one_draw: Floats
    is_survival: bool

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

    def _overdispersion(self) -> list[str]:
        model = self.plan.model
        if not (model and model.family.has_dispersion):
            return []
        if not (self.plan.is_dispersed or is_overdispersed(self.run.results)):
            return []
        finding = (
            f"{model.formula.outcome} was taken as a {model.family.title} count, but varies "
            f"{dispersion_of(self.run.results):.1f} times as much"
        )
        if self.plan.is_dispersed:
            effect = "The standard errors allow for that, as in a quasi-Poisson model."
            return [
                f"{finding}. {effect} If it is a score or a measurement, give --family gaussian "
                "(family=)."
            ]
        return [
            f"{finding}, so the intervals are too narrow. Leave family out for errors that allow "
            "for it, or give analyse a function that fits a negative binomial model."
        ]

    def _survival(self) -> list[str]:
        if not (self.is_survival and self.plan.prediction.table.is_gap[self.plan.rows].any()):
            return []
        return [
            "The imputer knows no survival model, and took the time and the event as ordinary "
            "columns. So the log hazard ratios of columns with gaps are shrunk towards zero, by "
            "about a quarter where two fifths of their values are missing, and their intervals "
            "may miss the truth."
        ]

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
        if not model or (group := settled.grouping.group) is None:
            return []
        groups = settled.groups[self.plan.rows]
        nested = "/".join(map(str, settled.grouping.names[::-1]))
        sentence = (
            f"Rows repeat under {group!r}, but the formula takes them as independent, so its "
            f"intervals may be too narrow. Add (1 | {nested}), or take one row of each (subset=)."
        )
        has_repeats = len(set(groups)) < len(groups)
        return [sentence] if has_repeats and str(group) not in model.columns else []

    @cached_property
    def doubts(self) -> list[str]:
        run = self.run
        found = run.doubt_of_failures()
        if self.unknown_terms and (model := self.plan.model):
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
            + self._ignored_group()
            + lacking_errors(run.table)
            + self._remarks()
        )

    def _remarks(self) -> list[str]:
        """A formula's fits are checked here, and need not speak for themselves."""
        if self.plan.model:
            return []
        counts = self.run.remarks.most_common(3)
        own = [f"On {count} table(s) the analysis warned: {remark}" for remark, count in counts]
        return scaling_doubts(self.run.results[0]) + own
