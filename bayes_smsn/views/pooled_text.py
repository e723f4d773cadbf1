"""A pooled analysis in words, from what was run."""

from collections.abc import Iterable
from importlib.metadata import version

import numpy as np
import pandas as pd

from bayes_smsn import __version__
from bayes_smsn.encoding.settled import SettledTable
from bayes_smsn.formulas.expressions import SURVIVAL
from bayes_smsn.imputation.fitted import FittedImputer
from bayes_smsn.imputation.shifts import described, unit_of
from bayes_smsn.pooling.formula_model import FormulaModel
from bayes_smsn.pooling.runs import Run
from bayes_smsn.pooling.study import Plan, Study
from bayes_smsn.pooling.tipping import Tipping
from bayes_smsn.rules.finding import describe_rules
from bayes_smsn.table.subsets import in_words
from bayes_smsn.views.table_text import design_columns
from bayes_smsn.views.text import capitalised, joined
from em_reference.arrays import Bools


def gap_sentences(settled: SettledTable) -> str:
    table = settled.table
    n = len(table.raw)
    censored = table.limits.is_censored
    if not table.is_gap.any():
        return f"The {n:,} rows had no missing values in the {len(table.columns)} modelled columns."

    def counts(cells: Bools) -> str:
        pairs = zip(table.titles, cells.sum(axis=0), strict=True)
        return joined([f"{name} ({count:,}, {count / n:.1%})" for name, count in pairs if count])

    kinds = {"missing": table.is_gap & ~censored, "censored": censored}
    parts = [f"Of {n:,} rows, {(~table.is_gap.any(axis=1)).sum():,} were complete."]
    parts += [f"Values were {kind} in {counts(one)}." for kind, one in kinds.items() if one.any()]
    if count := (table.is_gap & ~settled.is_open).sum():
        parts.append(f"Of these, {count:,} followed exactly from observed values.")
    return " ".join(parts)


def _structure(settled: SettledTable) -> list[str]:
    sentences = []
    table = settled.table
    grouping = settled.grouping
    time = table.titles[grouping.time] if grouping.time is not None else None
    if grouping.group is not None:
        tiers = zip(grouping.n_known, grouping.names, strict=True)
        groups = " and of ".join(f"the {count:,} groups by {name}" for count, name in tiers)
        moving = "" if time is None else f", which moved with {time}"
        sentences.append(f"Each of {groups} had its own level{moving}.")
    elif time is not None:
        sentences.append(f"The rows were modelled as one series in {time}.")
    if own := settled.roles.analysis:
        sentences.append(f"The model included the terms of {own.text} ({own.family_name} family).")
        if own.family.call == SURVIVAL:
            sentences.append(
                "Its baseline hazard was piecewise constant on the Nelson-Aalen scale, and "
                "censoring was taken to be independent of the values that were missing."
            )
    if used := design_columns(settled):
        sentences.append(f"The imputations drew on the survey's design, through {joined(used)}.")
    if rules := describe_rules(settled.rules):
        kept = "; ".join(rule.removesuffix(".") for rule in rules)
        sentences.append(f"Every imputed row kept these rules: {kept}.")
    return sentences


def _imputation(fitted: FittedImputer) -> list[str]:
    table = fitted.table
    found = fitted.diagnostics
    is_sample = len(fitted.rows) < (~table.is_gap.all(axis=1)).sum()
    state = "did not converge" if found.problems else "converged"
    sentences = [
        "Assuming that values were missing at random, we imputed them jointly from a Bayesian "
        f"mixture of skew-t distributions over {joined(table.titles)}.",
        *_structure(fitted.settled),
    ]
    if is_sample:
        sentences.append(f"Its parameters were estimated from a random {len(fitted.rows):,} rows.")
    sentences.append(
        f"The {len(fitted.draws.gaps)} Markov chains of {found.iterations:,} sweeps {state}: in "
        "the slowest column, a typical missing value had an effective sample size of "
        f"{found.ess:.0f} and an R-hat of {found.r_hat:.2f}."
    )
    return sentences


def what_was_fitted(study: Study) -> str:
    plan = study.plan
    model = study.plan.model
    conditions = [in_words(plan.subset)] if plan.subset else []
    conditions += model.conditions_asked if model else []
    rows = f", on the rows where {' and '.join(conditions)}" if conditions else ""
    if not model:
        kind = type(getattr(study.run.results[0], "model", None)).__name__
        return f"the analysis{'' if kind == 'NoneType' else f' ({kind})'}{rows}"
    return f"the {model.title} {model.formula.text}{_outcome(model)}{_way(plan, model)}{rows}"


def _outcome(model: FormulaModel) -> str:
    family = model.family
    if family.has_event:
        return f" for {model.formula.outcome} = {model.event}"
    if family.call == SURVIVAL:
        return f" for the event {model.design.event}" if model.design.event else ""
    if not family.has_levels:
        return ""
    if family.has_one_predictor:
        return f" for the odds of a higher grade ({' < '.join(model.levels)})"
    return f" against the level {model.levels[0]}"


def _way(plan: Plan, model: FormulaModel) -> str:
    way = ""
    if model.formula.bars:
        way = " by Laplace's approximation" if model.family.has_own_law else " by REML"
    if model.options.residuals:
        grouping = model.settled.grouping
        visits = f"the values of {model.table.titles[grouping.time or 0]} of a {grouping.group}"
        way = f" by REML, with an unstructured covariance between {visits}"
    if model.family.call == SURVIVAL:
        way += ", with Efron's method for ties"
    if plan.is_dispersed:
        way += f", with quasi-{model.family.title} standard errors"
    if design := model.survey_design:
        way += (
            f", under the survey's {model.options.survey}, with standard errors by linearisation "
            f"and the design's {design.df(plan.rows):,} degrees of freedom"
        )
    return way


def _terms(study: Study) -> list[str]:
    """Said where the formula's operators could be taken for arithmetic."""
    if not (model := study.plan.model):
        return []
    terms = [":".join(term) for term in model.formula.fixed if term]
    if all(term in model.formula.text for term in terms):
        return []
    return [f"Its terms were {joined(terms)}."]


def _caveats(study: Study) -> list[str]:
    found = []
    if study.run.failures:
        found.append(f"{study.run.failure_sentence} Those were left out.")
    if study.unknown_terms:
        found.append(f"The imputation model did not include {joined(study.unknown_terms)}.")
    if study.lacks_survival:
        found.append("The imputation model did not include this survival model.")
    if df := study.plan.df_complete:
        found.append(f"The complete-data degrees of freedom were set to {df:g}.")
    return found


def shift_sentences(study: Study) -> list[str]:
    moves = [described(shift, study.plan.prediction.source.settled) for shift in study.plan.shifts]
    sentence = (
        f"As a departure from missing at random, {joined(moves)}. Other imputed values kept their "
        "draws, unless a rule between columns tied them to a shifted one."
    )
    return [sentence] if moves else []


def pooling_sentences(run: Run) -> str:
    fixed = run.table.iloc[: run.n_fixed]
    error = (mc_errors(run).iloc[: run.n_fixed] / fixed["std_error"]).max()
    return (
        "Estimates were pooled by Rubin's rules, with Barnard and Rubin's (1999) degrees of "
        f"freedom. The largest fraction of missing information was {fixed['fmi'].max():.2f}, "
        f"and Monte Carlo errors were at most {error:.0%} of the standard errors."
    )


def methods(study: Study, further: Iterable[str] = ()) -> str:
    """`further` holds the sentences on what was computed from the pooled fit."""
    run = study.run
    fitted = study.plan.prediction.source.fitted
    rule = ", a number that satisfies von Hippel's (2020) two-stage rule" * study.chose_m
    packages = ", ".join(f"{name} {version(name)}" for name in ("statsmodels", "numpy"))
    return " ".join(
        [
            gap_sentences(fitted.settled),
            *_imputation(fitted),
            f"We drew {len(run.attempts)} completed data sets{rule}.",
            *shift_sentences(study),
            f"To each we fitted {what_was_fitted(study)}.",
            *_terms(study),
            *_caveats(study),
            *further,
            pooling_sentences(run),
            f"We used bayes-smsn {__version__} ({packages}), with seed {fitted.seed} for the "
            f"chains and {study.plan.seed} for the data sets.",
        ]
    )


def mc_errors(run: Run) -> pd.Series:
    return (run.table["between"] / len(run.results)).pow(0.5).rename("mc_error")


def sentences(study: Study) -> list[str]:
    """What stands above the table: the analysis, and then every doubt."""
    problems = study.plan.prediction.source.fitted.diagnostics.problems
    found = [
        f"{capitalised(what_was_fitted(study))}, pooled over {len(study.run.results)} tables.",
        *shift_sentences(study),
    ]
    if problems:
        found.append("The imputer did NOT converge, so treat this as provisional.")
    return found + study.doubts


def brief_table(run: Run) -> pd.DataFrame:
    shown = ["estimate", "std_error", "df", "lower", "upper", "p_value", "fmi"]
    return run.table[shown].assign(mc_error=mc_errors(run))


def with_residual_variance(lines: pd.DataFrame, study: Study) -> pd.DataFrame:
    model = study.plan.model
    if model and model.formula.bars and not model.family.has_own_law:
        lines.loc["Residual Var", "estimate"] = np.mean([one.scale for one in study.run.results])
    return lines


def tipping_sentence(found: Tipping) -> str:
    shift = found.shift
    table = found.study.plan.prediction.table
    unit = unit_of(table.columns[table.names.index(shift.column)])
    rows = f" where {in_words(shift.where)}" if shift.where else ""
    first = found.path.loc[0.0]
    level = f"{100 * found.study.run.prob:g}%"
    state = "includes" if first["lower"] <= 0 <= first["upper"] else "excludes"
    settled = found.study.plan.prediction.source.settled
    given = joined(described(one, settled) for one in found.study.plan.shifts)
    start = f"When {given}" if given else "Under missing at random"
    opening = f"{start}, the {level} interval of {found.term} {state} zero."
    moved = f"the imputed values of {shift.column}{rows}"
    if not found.is_found:
        far = f"up to {shift.by:.3g} {unit} either way"
        return f"{opening} It still does when {moved} are shifted by {far}."
    return (
        f"{opening} Its end reaches zero when {moved} are shifted by {shift.by:+.3g} {unit} (Monte "
        f"Carlo error {found.mc_error:.2g}, from {len(found.study.run.attempts)} data sets)."
    )
