"""What a user should know about a table's groups and times, in sentences."""

import numpy as np

from bayes_smsn.groups import times
from bayes_smsn.groups.traits import deviant_cells
from bayes_smsn.table.table import Table

_MOST_NAMED = 10


def how_grouped(table: Table) -> list[str]:
    if (grouping := table.grouping) is None:
        return []
    lines = []
    if grouping.group is not None:
        found = " This was detected: --no-group (group=False) turns it off."
        lines.append(
            f"The rows belong to {len(grouping.known):,} groups by {grouping.group!r}, each with "
            "its own level." + found * ("group" in grouping.detected)
        )
    if grouping.time is not None:
        found = " This was detected: --no-time (time=False) turns it off."
        whose = "The rows are one series" if grouping.group is None else "Each group's level moves"
        lines.append(
            f"{whose} in time, by {table.names[grouping.time]!r}."
            + found * ("time" in grouping.detected)
        )
    if grouping.traits:
        names = ", ".join(table.titles[j] for j in grouping.traits)
        lines.append(f"Traits, filled once for a group: {names}.")
    return lines


def group_doubts(table: Table) -> list[str]:
    """Of traits that some groups contradict, and of rows with no identifier."""
    if (grouping := table.grouping) is None or grouping.group is None:
        return []
    lines, groups = [], table.groups
    for j in grouping.traits:
        if len(codes := np.unique(groups[deviant_cells(groups, table.raw[:, j])])):
            more = len(codes) - _MOST_NAMED
            named = ", ".join(shown_label(grouping.known[code]) for code in codes[:_MOST_NAMED])
            lines.append(
                f"Column {table.names[j]!r} is taken as a trait, but differs between the rows of "
                f"{grouping.group} {named}{f' and {more} more' * (more > 0)}. Those cells are "
                "kept, and a gap gets its group's commonest value."
            )
    if count := int((groups >= len(grouping.known)).sum()):
        lines.append(
            f"{count:,} row(s) have no {grouping.group!r}. Each is taken as a group of its own, "
            "and that cell stays empty."
        )
    return lines


def shown_label(label: object) -> str:
    return f"{label:.15g}" if isinstance(label, float) else str(label)


def missed_visits(table: Table) -> list[str]:
    """Where most groups share their times, and some have no row for a few."""
    grouping = table.grouping
    if grouping is None or grouping.group is None or grouping.time is None:
        return []
    is_named = table.groups < len(grouping.known)
    groups, values = table.groups[is_named], table.settled[is_named, grouping.time]
    if not (times.is_shared(groups, values) and times.has_few_ties(groups, values)):
        return []
    n_times = len(np.unique(values[~np.isnan(values)]))
    lacking = np.maximum(n_times - np.bincount(groups), 0)
    if not lacking.any() or np.median(lacking) > n_times / 4:
        return []
    group, time = grouping.group, table.names[grouping.time]
    return [
        f"{(lacking > 0).sum():,} of the {len(lacking):,} groups have no row for some of the "
        f"{n_times:,} values of {time!r}, {lacking.sum():,} rows in all. Absent rows are not "
        "imputed, which biases an analysis if they were missed for a reason. To impute them, "
        "first add them: "
        f"table = table[[{group!r}]].drop_duplicates().merge(table[[{time!r}]].drop_duplicates(), "
        'how="cross").merge(table, how="left")'
    ]
