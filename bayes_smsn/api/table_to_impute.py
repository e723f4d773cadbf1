"""From the arguments of `fit_imputer` to its table, in which every column has a kind."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from bayes_smsn.encoding.formula_role import analysis_of, read_formula
from bayes_smsn.encoding.roles import Roles
from bayes_smsn.encoding.settled import SettledTable
from bayes_smsn.files import size_limits
from bayes_smsn.groups.candidates import Candidate, find_time
from bayes_smsn.groups.detection import find_group
from bayes_smsn.groups.keys import Grouping
from bayes_smsn.groups.times import describe_time
from bayes_smsn.groups.traits import find_traits
from bayes_smsn.rules.declared import (
    AskedIf,
    Orders,
    declared_gates,
    declared_orders,
    declared_skips,
    skip_doubts,
)
from bayes_smsn.rules.rule_set import Rules
from bayes_smsn.table.builder import TableBuilder
from bayes_smsn.table.censoring import Censoring
from bayes_smsn.table.doubts import warn_of
from bayes_smsn.table.frame_columns import Names, listed, requested_columns
from bayes_smsn.table.frames import as_frame, is_dask_frame
from bayes_smsn.table.kinds import Kinds, by_column, describe
from bayes_smsn.table.labels import labels_in
from bayes_smsn.table.measurements import describe_numbers
from bayes_smsn.views.table_text import group_doubts
from em_reference.arrays import Ints
from em_reference.errors import InputError

GROUP = "the group"


@dataclass
class _Keys:
    """The names of the group's column and of the time's, with what detecting them showed."""

    group: Any
    time: Any
    detected: tuple[str, ...] = ()
    doubts: tuple[str, ...] = ()


def _named_column(name: Any, frame: pd.DataFrame, argument: str) -> Any:
    """The column that `group` or `time` names, or None."""
    if name is None or name is False:
        return None
    if name is True or (pd.api.types.is_list_like(name) and not isinstance(name, tuple)):
        raise InputError(f"{argument} must name one column, or be None or False, not {name!r}.")
    if name not in list(frame.columns) and name in frame.index.names:
        raise InputError(
            f"{argument} names {name!r}, which is in the index. Call reset_index() first."
        )
    return listed([name], list(frame.columns), argument)[0]


def _after_the_bar(name: Any, group: Any) -> Any:
    if group is not None and (group is False or group != name):
        raise InputError(f"The analysis has random effects of {name!r}, but group is {group!r}.")
    return name


def _check_modelled(builder: TableBuilder) -> None:
    if not builder.columns:
        some = list(builder.left_out.items())[:5]
        reasons = "; ".join(f"{name!r} is {why}" for name, why in some)
        raise InputError(f"No column can be modelled: {reasons or 'the table has none'}.")
    size_limits.check_modelled(len(builder.columns))
    numbers = [column.name for column in builder.columns if column.is_number]
    builder.censoring.check_used(builder.frame, numbers)


def _grouping_by(frame: pd.DataFrame, group: Any) -> Grouping:
    if group is None:
        return Grouping()
    known = tuple(labels_in(frame, group).dropna().unique())
    if not known:
        raise InputError(f"The group {group!r} is empty.")
    return Grouping(group, known)


def _detect_group(
    builder: TableBuilder, keys: _Keys, spared: list[Any], typed: dict[Any, Any], unwanted: Any
) -> None:
    names = [name for name in builder.frame if name not in (keys.time, *spared)]
    group, doubts = find_group(builder, names, typed, keys.time)
    keys.doubts += doubts
    if group in unwanted:
        keys.doubts += (
            f"Rows repeat under {group!r}, which is left out, so they are taken as independent. "
            f"Give --group {group} (group=) to use it, or --no-group (group=False).",
        )
    elif group is not None:
        keys.group = group
        keys.detected += ("group",)


def _detect_time(candidate: Candidate, keys: _Keys, names: list[Any], kinds: Any) -> None:
    keys.time, doubts = find_time(candidate, names, kinds)
    keys.doubts += doubts
    if keys.time is not None:
        keys.detected += ("time",)


def _find_traits(builder: TableBuilder, groups: Ints, time: int | None, asked_if: AskedIf) -> Any:
    """A question that only some rows of a group are asked is none."""
    traits = find_traits(groups, builder.raw, time)
    gates = declared_gates(builder, asked_if)
    while in_rows := [j for j in traits if not gates.get(j, set()) <= set(traits)]:
        traits = [j for j in traits if j not in in_rows]
    return tuple(traits)


def _describe_trait(builder: TableBuilder, name: Any, groups: Ints, kind: Any, bounds: Any) -> None:
    """From one row of each group, or its repeats would look like piles."""
    own = builder.read[name]
    if own.column.is_number and not own.limits.is_censored.any():
        pairs = np.column_stack([groups, own.raw])[~own.is_empty]
        builder.redescribe(describe_numbers(name, np.unique(pairs, axis=0)[:, 1], kind, bounds))


def _kept_gaps(builder: TableBuilder, wanted: list[Any], group: Any) -> list[str]:
    sentences = []
    for name in wanted:
        if name in builder.left_out and name != group:
            count = labels_in(builder.frame, name).isna().sum()
            why = builder.left_out[name]
            if count:
                sentences.append(f"Column {name!r} keeps its {count:,} gap(s): it is {why}.")
    return sentences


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
    analysis: Any = None,
    family: Any = None,
    asked_if: AskedIf = None,
    order: Orders = None,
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
    if formula and formula.group is not None:
        group = _after_the_bar(in_formula[formula.group], group)
    kinds = by_column(kinds, frame, "kinds")
    bounds = by_column(bounds, frame, "bounds")
    keys = _Keys(_named_column(group, frame, "group"), _named_column(time, frame, "time"))
    if keys.group is not None and keys.group == keys.time:
        raise InputError(f"Column {keys.group!r} cannot be both the group and the time.")
    if unused := [name for name in (*kinds, *bounds) if name in unwanted and name != keys.time]:
        raise InputError(f"Column {unused[0]!r} has a kind or bounds, but is left out.")

    builder = TableBuilder(frame, container, Censoring.of(limits, frame), data)
    builder.left_out |= unwanted
    for name in wanted:
        if name not in (keys.group, keys.time):
            is_asked = columns is not None or is_array or name in needed
            kind = kinds.get(name)
            found = describe(frame, name, kind, bounds.get(name), is_asked, builder.censoring)
            if isinstance(found, str):
                builder.leave_out(name, found)
            else:
                builder.add(found)
    _check_modelled(builder)

    if group is None and not is_array:
        _detect_group(builder, keys, needed, kinds | bounds, unwanted)
    grouping = _grouping_by(frame, keys.group)
    if time is None and keys.group is not None and not is_array:
        outcome = formula.columns_of([formula.outcome]) if formula else []
        others = [name for name in wanted if name not in map(in_formula.get, outcome)]
        _detect_time(Candidate.of(builder, keys.group, grouping.codes(frame)), keys, others, kinds)
    if keys.group is not None:
        builder.leave_out(keys.group, GROUP)
    if (name := keys.time) is not None:
        builder.add(describe_time(frame, name, kinds.get(name), bounds.get(name)), is_time=True)
    if keys.group is not None or keys.time is not None:
        builder.sort_as_in_the_frame()
        _check_modelled(builder)
    builder.order_stages(kinds)

    place = None if keys.time is None else builder.names.index(keys.time)
    grouping = replace(grouping, time=place, detected=keys.detected)
    groups = grouping.codes(frame)
    if keys.group is not None:
        grouping = replace(grouping, traits=_find_traits(builder, groups, place, asked_if))
    for name in [builder.names[j] for j in grouping.traits]:
        _describe_trait(builder, name, groups, kinds.get(name), bounds.get(name))
    table = builder.build()

    skips = declared_skips(table, asked_if)
    roles = Roles(Rules.none(table.columns, grouping.traits), grouping)
    if formula:
        without_rules = SettledTable.of(table, roles, groups)
        roles = replace(roles, analysis=analysis_of(without_rules, formula, family))
    orders = declared_orders(table, order)
    settled = SettledTable.with_found_rules(table, roles, groups, orders, skips)
    doubts = [*keys.doubts, *_kept_gaps(builder, wanted, keys.group), *table.doubts]
    warn_of([*doubts, *group_doubts(settled), *skip_doubts(settled.table, place)])
    return settled
