"""What a user should know about how a table was read, and about its groups and times."""

import numpy as np

from bayes_smsn.encoding.settled import SettledTable
from bayes_smsn.files.origin import Origin
from bayes_smsn.groups import times
from bayes_smsn.groups.keys import Grouping
from bayes_smsn.groups.traits import deviant_cells
from bayes_smsn.table.labels import labels_in
from bayes_smsn.table.table import Table

_MOST_NAMED = 10  # groups, in one sentence


def describe_table(table: Table, time: int | None = None) -> list[str]:
    """What was read and what is modelled, a sentence a line."""
    kinds: dict[str, list[str]] = {}
    has_plain = any(column.is_plain for column in table.columns)
    for column in table.columns:
        is_special = has_plain and column.kind == "continuous" and not column.is_plain
        kind = "Bounded or heavily tied" if is_special else column.kind.capitalize()
        title = f"log({column.name})" if column.is_logged else str(column.name)
        kinds.setdefault(kind, []).append(title)
    if time is not None:
        kinds["Time"] = [table.titles[time]]
    if table.covariates:
        kinds["Covariates"] = table.terms
    lines = [*Origin.of(table.frame).notes]
    lines.append(f"Modelling {len(table.frame):,} rows with {len(table.gaps[0]):,} gaps.")
    counts = zip(table.names, table.limits.is_censored.sum(axis=0), strict=True)
    if censored := ", ".join(f"{name} ({count:,})" for name, count in counts if count):
        lines.append(f"Of those, censored: {censored}.")
    lines += [f"{kind}: {', '.join(titles)}." for kind, titles in kinds.items()]
    return lines + [f"Left out {name}: {why}." for name, why in table.left_out.items()]


def how_grouped(settled: SettledTable) -> list[str]:
    table = settled.table
    grouping = settled.grouping
    lines = []
    if grouping.group is not None:
        tiers = zip(grouping.n_known, grouping.names, strict=True)
        groups = ", within ".join(f"{count:,} groups by {name!r}" for count, name in tiers)
        line = f"The rows belong to {groups}, each with its own level."
        if "group" in grouping.detected:
            line += " This was detected: --no-group (group=False) turns it off."
        if "outer" in grouping.detected:
            line += f" The outer groups were detected: group={[grouping.group]} turns them off."
        lines.append(line)
    if grouping.time is not None:
        whose = "The rows are one series" if grouping.group is None else "Each group's level moves"
        line = f"{whose} in time, by {table.names[grouping.time]!r}."
        if "time" in grouping.detected:
            line += " This was detected: --no-time (time=False) turns it off."
        lines.append(line)
    for height, name in enumerate(grouping.names):
        own = [table.titles[j] for j, tier in grouping.trait_heights.items() if tier == height]
        whose = f"each {name!r}" if grouping.outer else "a group"
        if own:
            lines.append(f"Traits, filled once for {whose}: {', '.join(own)}.")
    if grouping.paces:
        names = ", ".join(table.titles[j] for j in grouping.paces)
        lines.append(
            f"Rising exactly with the time, and filled from a group's other rows: {names}."
        )
    return lines


def shown_label(label: object) -> str:
    return f"{label:.15g}" if isinstance(label, float) else str(label)


def shown_group(grouping: Grouping, code: int, height: int = 0) -> str:
    if code >= grouping.n_known[height]:
        return "(unnamed)"
    return "/".join(map(shown_label, grouping.labels_of(code, height)))


def group_doubts(settled: SettledTable) -> list[str]:
    """Of traits that some groups contradict, and of rows with no identifier."""
    table = settled.table
    grouping = settled.grouping
    lines = []
    for j, height in grouping.trait_heights.items():
        groups = settled.nest[:, height]
        if len(codes := np.unique(groups[deviant_cells(groups, table.raw[:, j])])):
            named = ", ".join(shown_group(grouping, code, height) for code in codes[:_MOST_NAMED])
            if len(codes) > _MOST_NAMED:
                named += f" and {len(codes) - _MOST_NAMED} more"
            lines.append(
                f"Column {table.names[j]!r} is taken as a trait, but differs between the rows of "
                f"{grouping.names[height]} {named}. Those cells are kept, and a gap gets its "
                "group's commonest value. If it does change, list the traits without it (--traits, "
                "traits=)."
            )
    for name in grouping.names:
        if count := int(labels_in(table.frame, name).isna().sum()):
            unless = ", unless another row of its group names one" if name != grouping.group else ""
            lines.append(
                f"{count:,} row(s) have no {name!r}. Each is taken as a group of its own{unless}, "
                "and that cell stays empty."
            )
    return lines


def design_columns(settled: SettledTable) -> list[str]:
    """Those of the imputer's survey that its model holds."""
    if not (survey := settled.roles.survey):
        return []
    known = [*settled.table.names, *settled.grouping.names]
    return [str(one) for one in (survey.weights, survey.strata, survey.clusters) if one in known]


def missed_visits(settled: SettledTable) -> list[str]:
    """Where most groups share their times, and some have no row for a few."""
    grouping = settled.grouping
    if grouping.group is None or grouping.time is None:
        return []
    is_named = settled.groups < len(grouping.known)
    groups = settled.groups[is_named]
    values = settled.values[is_named, grouping.time]
    if not (times.is_shared(groups, values) and times.has_few_ties(groups, values)):
        return []
    n_times = len(np.unique(values[~np.isnan(values)]))
    lacking = np.maximum(n_times - np.bincount(groups), 0)
    if not lacking.any() or np.median(lacking) > n_times / 4:
        return []
    keys = list(grouping.names[::-1])
    time = settled.table.names[grouping.time]
    return [
        f"{(lacking > 0).sum():,} of the {len(lacking):,} groups have no row for some of the "
        f"{n_times:,} values of {time!r}, {lacking.sum():,} rows in all. Absent rows are not "
        "imputed, which biases an analysis if they were missed for a reason. To impute them, "
        "first add them: "
        f"table = table[{keys}].drop_duplicates().merge(table[[{time!r}]].drop_duplicates(), "
        'how="cross").merge(table, how="left")'
    ]
