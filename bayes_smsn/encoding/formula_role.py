"""What `analysis=` asks of a table: checked before any sampling."""

import warnings
from typing import Any

import numpy as np
import pandas as pd

from bayes_smsn.encoding.formula_columns import design_of, family_of, refuse_bars
from bayes_smsn.encoding.roles import Analysis
from bayes_smsn.encoding.settled import SettledTable
from bayes_smsn.files.origin import TableWarning
from bayes_smsn.files.size_limits import MOST_DRAWN_LEVELS, MOST_TERMS
from bayes_smsn.formulas.expressions import PAIRS, SURVIVAL, TRIALS, Node
from bayes_smsn.formulas.parsing import Formula, with_backticks
from bayes_smsn.formulas.spelling import spelled_out
from bayes_smsn.table.frame_columns import holds_numbers
from bayes_smsn.table.labels import labels_in
from em_reference.errors import InputError

_POWERS = {"log": 0.0, "log2": 0.0, "log10": 0.0, "log1p": 0.0, "sqrt": 0.5}
_MOST_ADDED_LEVELS = 13  # as many as questions can tell apart


def read_formula(text: Any, frame: pd.DataFrame) -> tuple[Formula, dict[str, Any]]:
    """With the frame's name for each of its columns."""
    labelled = {
        str(name)
        for name, column in frame.items()
        if isinstance(column.dtype, pd.CategoricalDtype) or not holds_numbers(column)
    }
    spelled = spelled_out(with_backticks(text, frame.columns), labelled)
    formula = Formula.read(spelled.text)
    names = formula.matched(frame.columns)
    for doubt in spelled.doubts:
        warnings.warn(doubt, TableWarning, stacklevel=2)
    return formula, names


def outcome_scale(outcome: Node) -> tuple[float, float] | None:
    """The power and the shift of which the outcome is a linear function, if it has such."""
    node = outcome.bare
    power = 1.0
    shift = 0.0
    if node.operation in _POWERS:
        power = _POWERS[node.operation]
        shift = 1.0 * (node.operation == "log1p")
        node = node.arguments[0].bare
    if node.operation == "Add" and node.arguments[1].operation == "constant":
        shift = shift + node.arguments[1].value
        node = node.arguments[0]
    if node.operation in ("scale", "center", "C") and power == 1:
        node = node.arguments[0]
    return (power, shift) if node.operation == "column" else None


def _outcome_place(settled: SettledTable, formula: Formula, has_own_law: bool) -> int:
    node = formula.factors[formula.outcome]
    scale = outcome_scale(node)
    if node.operation in PAIRS:
        if node.operation == TRIALS and node.arguments[0].bare.operation != "column":
            raise InputError("For analysis=, the successes in cbind() must be a column.")
    elif scale is None or (has_own_law and scale != (1.0, 0.0)):
        raise InputError(
            f"For analysis=, the outcome must be a column, or the log or root of a continuous one. "
            f"Add {formula.outcome} to the table as a column."
        )
    name = node.columns[0]
    j = settled.table.titles.index(name)
    if (time := settled.grouping.time) is not None and settled.table.titles[time] in node.columns:
        raise InputError(f"The outcome {settled.table.titles[time]!r} cannot be the time.")
    if j in settled.grouping.traits:
        group = settled.grouping.names[settled.grouping.trait_heights[j]]
        raise InputError(
            f"The outcome {name!r} has one value for each {group!r}, so its rows "
            "are repeats. Give a table with one row for each, or leave analysis= out."
        )
    return j


def _cannot_be_drawn(settled: SettledTable, j: int) -> bool:
    column = settled.table.columns[j]
    is_long = column.kind == "nominal" and len(column.levels) > MOST_DRAWN_LEVELS
    return (j == settled.grouping.time or is_long) and bool(np.isnan(settled.values[:, j]).any())


def refuse_gaps(name: Any, formula: Formula) -> InputError:
    opening = f"The analysis needs {name!r} in every row"
    outcome = formula.outcome_node
    if str(name) in formula.columns_of(formula.strata):
        return InputError(
            f"{opening}, as a stratum. Give the imputer C({name}) in place of strata({name}), and "
            "give analyse the formula with the strata."
        )
    if str(name) in formula.never_gaps and outcome.operation == SURVIVAL:
        return InputError(
            f"{opening}. A row with no time or no event tells nothing of the hazard ratios, so "
            "drop it. If its last contact is known, censor it then."
        )
    if str(name) in formula.never_gaps:
        return InputError(
            f"{opening}, since it gives the number of trials. Drop the rows in which that is "
            "unknown. To impute successes out of n trials, write cbind(y, n - y)."
        )
    return InputError(
        f"{opening}: as a group, a time or a label with many levels, it cannot be imputed in "
        "agreement with a formula. Fill or drop those rows."
    )


def refuse_new_levels(name: Any) -> InputError:
    return InputError(
        f"The analysis needs {name!r} in every row, but a row has a level that the fitted table "
        f"lacked. If it may hold any number, fit the imputer with kinds={{{name!r}: 'count'}} or "
        "'continuous'."
    )


def analysis_of(settled: SettledTable, formula: Formula, family: Any) -> Analysis:
    table = settled.table
    grouping = settled.grouping
    groups = tuple(map(str, grouping.names))
    own = formula.with_random(groups) if groups else formula
    for name in own.columns:
        if name not in table.titles and (
            name not in groups or name in own.columns_of([own.outcome])
        ):
            why = {str(key): why for key, why in table.left_out.items()}[name]
            raise InputError(f"The analysis needs {name!r}, which is not modelled: it is {why}.")
    if formula.outcome not in own.factors:
        raise InputError(f"The outcome {formula.outcome!r} cannot be the group.")
    for name in grouping.names:
        if str(name) in formula.predictors and labels_in(table.frame, name).isna().any():
            raise refuse_gaps(name, formula)
    columns = dict(zip(table.titles, table.columns, strict=True))
    observed = dict(zip(table.titles, table.raw.T, strict=True))
    design = design_of(own, columns, table.frame, observed)
    if (count := len(design.fixed.names) + len(design.random.names)) > MOST_TERMS:
        raise InputError(f"The analysis has {count:,} coefficients; the limit is {MOST_TERMS}.")
    family = family_of(design, columns, table.frame, observed, family)
    refuse_bars(formula, family)
    has_own_law = family.has_own_law
    outcome = _outcome_place(settled, formula, has_own_law)
    for name in own.predictors:
        if _cannot_be_drawn(settled, table.titles.index(name)):
            raise refuse_gaps(name, formula)
    for name in own.never_gaps:
        if np.isnan(settled.values[:, table.titles.index(name)]).any():
            raise refuse_gaps(name, formula)
    added = [
        table.titles[j]
        for j in ([*grouping.traits, grouping.time] if has_own_law else [])
        if j is not None
        and table.titles[j] not in own.predictors
        and len(table.columns[j].levels) <= _MOST_ADDED_LEVELS
        and not _cannot_be_drawn(settled, j)
    ]
    group = groups[0] if groups else None
    return Analysis(formula.text, family.name, outcome, group, tuple(added), groups[1:])
