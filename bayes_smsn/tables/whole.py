"""From the arguments of `fit_imputer` to its table, in which every column has a kind."""

import warnings
from dataclasses import replace
from typing import Any

from bayes_smsn.tables import size_limits
from bayes_smsn.tables.censoring import Censoring
from bayes_smsn.tables.columns import Names, requested_columns
from bayes_smsn.tables.doubts import warn_of
from bayes_smsn.tables.frames import as_frame, is_dask_frame
from bayes_smsn.tables.mixed.column import Column
from bayes_smsn.tables.mixed.detection import Kinds, by_column, describe
from bayes_smsn.tables.mixed.labels import labels_in
from bayes_smsn.tables.mixed.stages import with_stages
from bayes_smsn.tables.origin import TableWarning
from bayes_smsn.tables.table import Table
from em_reference.errors import InputError


def as_whole_table(
    data: Any,
    columns: Names | None = None,
    exclude: Names | None = None,
    kinds: Kinds = None,
    bounds: Any = None,
    limits: Any = None,
) -> Table:
    """Read `data`, and find the kind of every column that is not given one."""
    if isinstance(data, Table):
        return data
    if is_dask_frame(data):
        raise InputError(
            "Fit a sample of a Dask DataFrame, such as frame.sample(frac=0.01).compute(), and then "
            "pass the whole of it as new."
        )
    frame, container = as_frame(data)
    if not len(frame):
        raise InputError("The table has no rows.")
    wanted, left_out = requested_columns(frame, columns, exclude)
    given, ends = by_column(kinds, frame, "kinds"), by_column(bounds, frame, "bounds")
    if unused := [name for name in (*given, *ends) if name in left_out]:
        raise InputError(f"Column {unused[0]!r} has a kind or bounds, but is left out.")
    censoring = Censoring.of(limits, frame)
    asked, modelled = columns is not None or container in ("array", "vector"), []
    for name in wanted:
        found = describe(frame, name, given.get(name), ends.get(name), asked, censoring)
        if isinstance(found, Column):
            modelled.append(found)
            continue
        left_out[name] = found
        if count := labels_in(frame, name).isna().sum():
            message = f"Column {name!r} keeps its {count:,} gap(s): it is {found}."
            warnings.warn(message, TableWarning, stacklevel=3)
    if not modelled:
        reasons = "; ".join(f"{name!r} is {why}" for name, why in list(left_out.items())[:5])
        raise InputError(f"No column can be modelled: {reasons or 'the table has none'}.")
    size_limits.check_modelled(len(modelled))
    censoring.check_used(frame, [column.name for column in modelled if column.is_number])
    table = Table(
        frame, container, modelled, left_out, data if container == "polars" else None, censoring
    )
    staged = with_stages(modelled, table.raw, given)
    table = table if staged == modelled else replace(table, columns=staged)
    warn_of(table.doubts)
    return table.with_relations()
