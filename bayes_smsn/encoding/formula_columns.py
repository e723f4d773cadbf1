"""A formula's columns in a table."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bayes_smsn.files.origin import Origin
from bayes_smsn.formulas.design import Columns, Design
from bayes_smsn.formulas.expressions import PAIRS
from bayes_smsn.formulas.parsing import Formula
from bayes_smsn.outcomes.base import OutcomeFamily
from bayes_smsn.outcomes.choice import choose_family, family_of_pairs
from bayes_smsn.table.column import Column
from bayes_smsn.table.frame_columns import holds_numbers
from bayes_smsn.table.labels import labels_in
from bayes_smsn.table.scales import in_customary_order
from em_reference.arrays import Bools, Floats
from em_reference.errors import InputError


def unmodelled_column(frame: pd.DataFrame, name: Any) -> Column:
    """For one that passes through the imputer, such as the group."""
    if holds_numbers(frame[name]):
        return Column(name, "continuous")
    levels = labels_in(frame, name).dropna().unique()
    is_categorical = isinstance(dtype := frame[name].dtype, pd.CategoricalDtype)
    order = [str(one).strip() for one in dtype.categories].index if is_categorical else str
    return Column(name, "nominal", tuple(sorted(levels, key=lambda v: order(str(v)))), True)


def in_declared_order(frame: pd.DataFrame, column: Column) -> Column:
    """The imputer puts words such as low and high in their customary order. A formula keeps a
    categorical's own, whose first level is the reference.
    """
    dtype = frame[column.name].dtype
    if not (column.is_labelled and isinstance(dtype, pd.CategoricalDtype)):
        return column
    declared = [one.strip() if isinstance(one, str) else one for one in dtype.categories]
    is_customary = list(column.levels) == list(in_customary_order(list(column.levels)) or ())
    if not (is_customary and set(column.levels) <= set(declared)):
        return column
    return replace(column, levels=tuple(sorted(column.levels, key=declared.index)))


def design_of(
    formula: Formula,
    columns: dict[str, Column],
    frame: pd.DataFrame,
    observed: Columns,
    whole: Columns | None = None,
    fitted: Bools | None = None,
) -> Design:
    """Refuse a term that observed values leave undefined. If those are of a subset, the `whole`
    table tells which value is an event. Only the `fitted` rows give levels.
    """
    labels = {name: column.levels for name, column in columns.items() if column.is_labelled}
    integers = tuple(name for name, one in columns.items() if frame[one.name].dtype.kind in "iu")
    design = Design(formula, labels, integers=integers)
    if whole and formula.outcome_node.operation in PAIRS:
        design.factor(formula.outcome, whole)
    design.learning_from(observed, fitted)
    check_defined(design, frame, observed)
    design.fixed, design.random  # noqa: B018  (coding them checks the contrasts)
    return design


def check_defined(design: Design, frame: pd.DataFrame, observed: Columns) -> None:
    for name, node in design.formula.factors.items():
        if not set(node.columns) <= observed.keys():
            continue
        is_seen = ~np.isnan([observed[column] for column in node.columns]).any(axis=0)
        values = design.factor(name, observed)
        is_defined = np.isfinite(values).all(axis=1) if values.ndim > 1 else np.isfinite(values)
        for row in np.flatnonzero(is_seen & ~is_defined)[:1]:
            cells = ", ".join(f"{column} = {observed[column][row]:g}" for column in node.columns)
            place = Origin.of(frame).place(frame.index[row])
            raise InputError(f"The term {name!r} has no finite value in {place}, where {cells}.")


def check_pairs(family: OutcomeFamily, name: str, pairs: Floats, frame: pd.DataFrame) -> None:
    """For the rows of `frame`."""
    for is_faulty, fault in family.faults(pairs):
        for row in np.flatnonzero(is_faulty)[:1]:
            place = Origin.of(frame).place(frame.index[row])
            raise InputError(f"The outcome {name} has {fault} in {place}.")


def family_of(
    design: Design, columns: dict[str, Column], frame: pd.DataFrame, observed: Columns, asked: Any
) -> OutcomeFamily:
    name = design.formula.outcome
    node = design.formula.factors[name].bare
    values = design.factor(name, observed)
    if node.operation in PAIRS:
        family = family_of_pairs(asked, node.operation)
        check_pairs(family, name, values, frame)
        if not (values[:, 1] > 0).any():
            raise InputError(f"The outcome {name} has no event, or no trial.")
    elif values.ndim > 1:
        raise InputError(f"The outcome {name!r} must be one number for each row.")
    else:
        labels = design.outcome_levels()
        is_a_column = node.operation == "column" or (node.operation == "C" and labels)
        kind = columns[node.columns[0]].kind if is_a_column else None
        family = choose_family(asked, name, values, labels, kind)
    _check_terms(design.formula, family)
    return family


def _check_terms(formula: Formula, family: OutcomeFamily) -> None:
    if family.has_levels and () not in formula.fixed:
        raise InputError(f"A {family.title} regression needs its intercept.")
    if formula.offsets and not family.has_one_predictor:
        raise InputError(f"A {family.title} regression takes no offset.")


def refuse_bars(formula: Formula, family: OutcomeFamily) -> None:
    if formula.bars and family.has_own_likelihood:
        group = formula.bars[0].columns[0]
        raise InputError(
            f"A {family.title} regression cannot have random effects here. Leave the bar out, and "
            f"give survey=bs.Survey(clusters={group!r}) for errors that allow for the groups."
        )
