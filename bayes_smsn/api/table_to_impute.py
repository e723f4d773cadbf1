"""From the arguments of `fit_imputer` to its table, in which every column has a kind."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bayes_smsn.api.study_keys import Keys, with_traits
from bayes_smsn.encoding.formula_columns import unmodelled_column
from bayes_smsn.encoding.formula_role import analysis_of, read_formula
from bayes_smsn.encoding.roles import Roles
from bayes_smsn.encoding.settled import SettledTable
from bayes_smsn.files import size_limits
from bayes_smsn.formulas.parsing import Formula
from bayes_smsn.groups.options import checked_grouping
from bayes_smsn.groups.times import describe_time
from bayes_smsn.rules.declared import (
    AskedIf,
    Orders,
    declared_orders,
    declared_skips,
    skip_doubts,
)
from bayes_smsn.rules.rule_set import Rules
from bayes_smsn.table.builder import TableBuilder
from bayes_smsn.table.censoring import Censoring
from bayes_smsn.table.doubts import warn_of
from bayes_smsn.table.frame_columns import Names, requested_columns
from bayes_smsn.table.frames import as_frame, is_dask_frame
from bayes_smsn.table.kinds import CONSTANT, Kinds, by_column, describe
from bayes_smsn.table.labels import labels_in
from bayes_smsn.table.measurements import describe_numbers
from bayes_smsn.table.survey import Survey, SurveyDesign
from bayes_smsn.views.table_text import group_doubts
from em_reference.arrays import Ints
from em_reference.errors import InputError

GROUP = "the group"


def _check_modelled(builder: TableBuilder) -> None:
    if not builder.columns:
        some = list(builder.left_out.items())[:5]
        reasons = "; ".join(f"{name!r} is {why}" for name, why in some)
        raise InputError(f"No column can be modelled: {reasons or 'the table has none'}.")
    size_limits.check_modelled(len(builder.columns))
    numbers = [column.name for column in builder.columns if column.is_number]
    builder.censoring.check_used(builder.frame, numbers)


def _describe_trait(builder: TableBuilder, name: Any, groups: Ints, kind: Any, bounds: Any) -> None:
    """From one row of each group, or its repeats would look like piles."""
    own = builder.read[name]
    if own.column.is_number and not own.limits.is_censored.any():
        pairs = np.column_stack([groups, own.raw])[~own.is_empty]
        builder.redescribe(describe_numbers(name, np.unique(pairs, axis=0)[:, 1], kind, bounds))


def _kept_gaps(builder: TableBuilder, wanted: list[Any], groups: Any) -> list[str]:
    sentences = []
    for name in wanted:
        if name in builder.left_out and name not in groups:
            count = labels_in(builder.frame, name).isna().sum()
            why = builder.left_out[name]
            if count:
                sentences.append(f"Column {name!r} keeps its {count:,} gap(s): it is {why}.")
    return sentences


def _design_roles(
    frame: pd.DataFrame, survey: Survey, design: SurveyDesign
) -> tuple[list[Any], dict[Any, str]]:
    """The survey's columns that are to be modelled, and the reason against each of the others."""
    reasons = {survey.fpc: "the survey's finite-population correction"}
    if len(design.strata) == len(frame):
        reasons[survey.clusters] = "an identifier"
    names = [survey.weights, survey.strata, survey.clusters]
    modelled = [name for name in names if name is not None and name not in reasons]
    return modelled, {name: why for name, why in reasons.items() if name is not None}


def _codes_among(
    formula: Formula | None, names: dict[str, Any], survey: Survey | None
) -> list[Any]:
    """The columns that only name strata or sampling units. Their numbers have no order."""
    codes = [] if survey is None else [survey.strata, survey.clusters]
    if formula is None:
        return [name for name in codes if name is not None]
    strata = (node for name in formula.strata for node in formula.factors[name].arguments)
    codes += [names[node.value] for node in strata if node.operation == "column"]
    computed = formula.columns_of(
        [formula.outcome, *(one for term in formula.fixed for one in term)]
    )
    return [name for name in codes if name is not None and str(name) not in computed]


def as_whole_table(
    data: Any,
    columns: Names | None = None,
    exclude: Names | None = None,
    kinds: Kinds = None,
    bounds: Any = None,
    limits: Any = None,
    *,
    group: Any = None,
    time: Any = None,
    traits: Any = None,
    analysis: Any = None,
    family: Any = None,
    asked_if: AskedIf = None,
    order: Orders = None,
    survey: Survey | None = None,
) -> SettledTable:
    """Read `data`, and find the kinds of its columns, its group and its time, where not given."""
    if isinstance(data, SettledTable):
        return data
    if is_dask_frame(data):
        raise InputError(
            "Fit a sample of a Dask DataFrame, such as frame.sample(frac=0.01).compute(), and then "
            "pass the whole of it as new. If its rows belong to groups, sample whole groups."
        )
    frame, container = as_frame(data)
    if not len(frame):
        raise InputError("The table has no rows.")
    if analysis is None and family is not None:
        raise InputError("family is that of the analysis, so it needs --analysis (analysis=).")
    is_array = container in ("array", "vector")
    wanted, unwanted = requested_columns(frame, columns, exclude)
    formula, in_formula = (None, {}) if analysis is None else read_formula(analysis, frame)
    needed = list(in_formula.values())
    bars = [[in_formula[name] for name in bar.columns] for bar in formula.bars] if formula else []
    kinds = by_column(kinds, frame, "kinds")
    bounds = by_column(bounds, frame, "bounds")
    in_outcome = [in_formula[name] for name in formula.outcome_node.columns] if formula else []
    design = None if survey is None else SurveyDesign.of(frame, survey)
    if survey and design:
        modelled, reasons = _design_roles(frame, survey, design)
        unwanted |= {name: why for name, why in reasons.items() if name not in needed}
        unwanted = {name: why for name, why in unwanted.items() if name not in modelled}
        wanted = [name for name in dict.fromkeys(wanted + modelled) if name not in unwanted]
        needed += modelled
    codes = [name for name in _codes_among(formula, in_formula, survey) if name in wanted]
    keys = Keys.given(frame, group, time, bars)
    if unused := [name for name in (*kinds, *bounds) if name in unwanted and name != keys.time]:
        raise InputError(f"Column {unused[0]!r} has a kind or bounds, but is left out.")

    builder = TableBuilder(frame, container, Censoring.of(limits, frame), data)
    builder.left_out |= unwanted
    for name in wanted:
        if name not in (*keys.groups, keys.time):
            is_asked = columns is not None or is_array or name in needed
            kind = kinds.get(name, "nominal" if name in codes else None)
            found = describe(frame, name, kind, bounds.get(name), is_asked, builder.censoring)
            if found == CONSTANT and name in in_outcome[1:]:  # such as equal numbers of trials
                found = unmodelled_column(frame, name)
            if isinstance(found, str):
                builder.leave_out(name, found)
            else:
                builder.add(found)
    _check_modelled(builder)

    if keys.may_have_outer and not is_array:
        keys.detect_groups(builder, [*needed, *kinds, *bounds], unwanted)
    grouping = checked_grouping(frame, keys.groups)
    if time is None and keys.groups and not is_array:
        keys.detect_time(builder, [name for name in wanted if name not in in_outcome], kinds)
    if survey and design and group is not False:
        keys.add_design(frame, survey, design)
        grouping = checked_grouping(frame, keys.groups)
    for name in keys.groups:
        builder.leave_out(name, GROUP)
    if (name := keys.time) is not None:
        builder.add(describe_time(frame, name, kinds.get(name), bounds.get(name)), is_time=True)
    if keys.groups or keys.time is not None:
        builder.sort_as_in_the_frame()
        _check_modelled(builder)
    builder.order_stages(kinds)

    place = None if keys.time is None else builder.names.index(keys.time)
    grouping = replace(grouping, time=place, detected=keys.detected)
    nest = grouping.nest(frame)
    grouping = with_traits(builder, grouping, nest, traits, asked_if, in_outcome[1:])
    for j, height in grouping.trait_heights.items():
        name = builder.names[j]
        _describe_trait(builder, name, nest[:, height], kinds.get(name), bounds.get(name))
    table = builder.build()

    skips = declared_skips(table, asked_if)
    roles = Roles(Rules.none(table.columns, grouping.trait_heights), grouping, survey=survey)
    if formula:
        without_rules = SettledTable.of(table, roles, nest)
        roles = replace(roles, analysis=analysis_of(without_rules, formula, family))
    orders = declared_orders(table, order)
    settled = SettledTable.with_found_rules(table, roles, nest, orders, skips)
    doubts = [*keys.doubts, *_kept_gaps(builder, wanted, keys.groups), *table.doubts]
    warn_of([*doubts, *group_doubts(settled), *skip_doubts(settled.table, place)])
    return settled
