"""From the arguments of `fit_imputer` to its table, in which every column has a kind."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bayes_smsn.encoding.formula_role import analysis_of, read_formula
from bayes_smsn.files import size_limits
from bayes_smsn.groups.candidates import Candidate, find_time
from bayes_smsn.groups.detection import find_group
from bayes_smsn.groups.keys import Grouping
from bayes_smsn.groups.remarks import group_doubts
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
from bayes_smsn.table.censoring import Censoring
from bayes_smsn.table.column import Column
from bayes_smsn.table.doubts import warn_of
from bayes_smsn.table.frame_columns import Names, listed, requested_columns
from bayes_smsn.table.frames import as_frame, is_dask_frame
from bayes_smsn.table.kinds import Kinds, by_column, describe
from bayes_smsn.table.labels import labels_in
from bayes_smsn.table.measurements import describe_numbers
from bayes_smsn.table.stages import with_stages
from bayes_smsn.table.table import Table
from em_reference.errors import InputError

GROUP = "the group"


def _role(name: Any, frame: pd.DataFrame, argument: str) -> Any:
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


def _with_columns(table: Table, found: dict[Any, Column | str], left_out: dict[Any, str]) -> Table:
    modelled = [one for one in found.values() if isinstance(one, Column)]
    left_out = left_out | {name: one for name, one in found.items() if isinstance(one, str)}
    if not modelled:
        reasons = "; ".join(f"{name!r} is {why}" for name, why in list(left_out.items())[:5])
        raise InputError(f"No column can be modelled: {reasons or 'the table has none'}.")
    size_limits.check_modelled(len(modelled))
    table.censoring.check_used(table.frame, [one.name for one in modelled if one.is_number])
    return replace(table, columns=modelled, left_out=left_out)


def _grouping_by(frame: pd.DataFrame, group: Any) -> Grouping:
    if group is None:
        return Grouping()
    known = tuple(labels_in(frame, group).dropna().unique())
    if not known:
        raise InputError(f"The group {group!r} is empty.")
    return Grouping(group, known)


def _with_traits(
    table: Table, grouping: Grouping, time: Any, kinds: Any, bounds: Any, asked_if: AskedIf
) -> Table:
    """A trait is described from one row of each group, or its repeats would look like piles. A
    question that only some rows of a group are asked is none.
    """
    grouping = replace(grouping, time=None if time is None else table.names.index(time))
    table, columns = replace(table, grouping=grouping), list(table.columns)
    traits = [] if grouping.group is None else find_traits(table.groups, table.raw, grouping.time)
    gates = declared_gates(table, asked_if)
    while in_rows := [j for j in traits if not gates.get(j, set()) <= set(traits)]:
        traits = [j for j in traits if j not in in_rows]
    for j in traits:
        if columns[j].is_number and not table.limits.is_censored[:, j].any():
            pairs = np.column_stack([table.groups, table.raw[:, j]])[~table.is_gap[:, j]]
            name, seen = columns[j].name, np.unique(pairs, axis=0)[:, 1]
            columns[j] = describe_numbers(name, seen, kinds.get(name), bounds.get(name))
    grouping = replace(grouping, traits=tuple(traits))
    return table.with_reading(table.reading, grouping=grouping, columns=columns)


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
) -> Table:
    """Read `data`, and find the kinds of its columns, its group and its time, where not given."""
    if isinstance(data, Table):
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
    wanted, left_out = requested_columns(frame, columns, exclude)
    formula, in_formula = (None, {}) if analysis is None else read_formula(analysis, frame)
    if formula and formula.group is not None:
        group = _after_the_bar(in_formula[formula.group], group)
    outcome = (
        [in_formula[name] for name in formula.columns_of([formula.outcome])] if formula else []
    )
    needed = list(in_formula.values())
    given, ends = by_column(kinds, frame, "kinds"), by_column(bounds, frame, "bounds")
    is_array, roles = container in ("array", "vector"), {"group": group, "time": time}
    group, time = (_role(name, frame, argument) for argument, name in roles.items())
    if group is not None and group == time:
        raise InputError(f"Column {group!r} cannot be both the group and the time.")
    if unused := [name for name in (*given, *ends) if name in left_out and name != time]:
        raise InputError(f"Column {unused[0]!r} has a kind or bounds, but is left out.")
    censoring, asked = Censoring.of(limits, frame), columns is not None or is_array
    found = {
        name: describe(
            frame, name, given.get(name), ends.get(name), asked or name in needed, censoring
        )
        for name in wanted
        if name not in (group, time)
    }
    bare = Table(frame, container, [], {}, data if container == "polars" else None, censoring)
    table, doubts, detected = _with_columns(bare, found, left_out), list[str](), list[str]()
    if roles["group"] is None and not is_array:
        group, own = find_group(
            table, [name for name in frame if name not in (time, *needed)], given | ends, time
        )
        doubts += own
        if group in left_out:
            doubts.append(
                f"Rows repeat under {group!r}, which is left out, so they are taken as "
                f"independent. Give --group {group} (group=) to use it, or --no-group "
                "(group=False)."
            )
            group = None
        detected += ["group"] * (group is not None)
    grouping = _grouping_by(frame, group)
    if roles["time"] is None and group is not None and not is_array:
        candidate = Candidate.of(table, group, grouping.codes(frame))
        time, own = find_time(candidate, [name for name in wanted if name not in outcome], given)
        doubts, detected = [*doubts, *own], detected + ["time"] * (time is not None)
    if group is not None or time is not None:
        found |= {} if group is None else {group: GROUP}
        found |= (
            {}
            if time is None
            else {time: describe_time(frame, time, given.get(time), ends.get(time))}
        )
        left_out = {name: why for name, why in left_out.items() if name not in found}
        table = _with_columns(
            bare, {name: found[name] for name in frame if name in found}, left_out
        )
    if (staged := with_stages(table.columns, table.raw, given)) != table.columns:
        table = replace(table, columns=staged)
    if group is not None or time is not None:
        grouping = replace(grouping, detected=tuple(detected))
        table = _with_traits(table, grouping, time, given, ends, asked_if)
    skips = declared_skips(table, asked_if)
    for name, why in found.items():
        if (
            isinstance(why, str)
            and name != group
            and (count := labels_in(frame, name).isna().sum())
        ):
            doubts.append(f"Column {name!r} keeps its {count:,} gap(s): it is {why}.")
    if formula:
        table = table.with_reading(table.reading, analysis=analysis_of(table, formula, family))
    doubts += [*table.doubts, *group_doubts(table)]
    table = table.with_relations(declared_orders(table, order), skips)
    warn_of([*doubts, *skip_doubts(table)])
    return table
