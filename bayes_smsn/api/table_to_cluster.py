"""From the arguments of `fit` to its table: which columns are modelled, and as what."""

import warnings
from dataclasses import replace
from typing import Any, Literal

import numpy as np
import pandas as pd

from bayes_smsn.files import size_limits
from bayes_smsn.files.origin import TableWarning
from bayes_smsn.groups.detection import repeated_identifiers
from bayes_smsn.table.builder import TableBuilder
from bayes_smsn.table.censoring import Censoring
from bayes_smsn.table.column import Column
from bayes_smsn.table.covariates import describe_covariate
from bayes_smsn.table.doubts import warn_of
from bayes_smsn.table.frame_columns import (
    Names,
    listed,
    numbers_in,
    reason_to_leave,
    requested_columns,
)
from bayes_smsn.table.frames import as_frame
from bayes_smsn.table.kinds import Kinds, by_column, describe
from bayes_smsn.table.known import HOLDS_CLASSES, read_known
from bayes_smsn.table.measurements import describe_censored, describe_piled, pile_of
from bayes_smsn.table.table import Table
from em_reference.errors import InputError

Piles = Literal["intervals", "points", "warn"]


def _described(
    frame: pd.DataFrame,
    names: list[Any],
    kinds: dict[Any, Any],
    bounds: dict[Any, Any],
    asked: bool,
    censoring: Censoring,
) -> dict[Any, Column | str]:
    """Each column, or the reason to leave it out, which is an error if it was named."""
    found = {}
    for name in names:
        one = describe(frame, name, kinds.get(name), bounds.get(name), asked, censoring)
        found[name] = one = "dates" if isinstance(one, Column) and one.kind == "date" else one
        if isinstance(one, str) and (asked or name in kinds or name in bounds):
            raise InputError(
                f"Column {name!r} cannot be clustered: it is {one}. Leave it out with --exclude "
                "(exclude=)."
            )
    return found


def _piled(frame: pd.DataFrame, name: Any, censoring: Censoring) -> Column | None:
    values = numbers_in(frame, name)
    limits = censoring.limits_in(frame, name)
    seen = values[np.isfinite(values)]
    n_censored = int(limits.is_censored.sum())
    if (pile := pile_of(seen, n_censored)) is None:
        return None
    if n_censored:
        return describe_censored(name, seen, limits, None, None)
    return describe_piled(name, seen, pile)


def _treat_piles(builder: TableBuilder, spared: list[Any], piles: Piles) -> None:
    if piles == "points":
        return
    found = []
    for column in builder.columns:
        is_tried = column.is_plain and column.name not in spared
        if is_tried and (piled := _piled(builder.frame, column.name, builder.censoring)):
            found.append(replace(piled, is_logged=column.is_logged))
    if piles == "intervals":
        for column in found:
            builder.add(column)
    elif found:
        warnings.warn(
            f"One value holds a quarter of {', '.join(str(one.name) for one in found)}, which can "
            "distort every column's tails. Only the Gibbs sampler, with conjugate priors, treats "
            "such a column by intervals.",
            TableWarning,
            stacklevel=4,
        )


def _logged(log: Names | bool | None, chosen: list[Any], found: dict[Any, Any]) -> list[Any]:
    levelled = [name for name in chosen if name in found and found[name].levels]
    if log is None or isinstance(log, bool):
        return [name for name in chosen if log and name not in levelled]
    for name in (logged := listed(log, chosen, "log")):
        if name in levelled:
            raise InputError(f"Column {name!r} cannot be logged: it is {found[name].kind}.")
    return logged


def as_table(
    data: Any,
    columns: Names | None = None,
    log: Names | bool | None = None,
    exclude: Names | None = None,
    *,
    kinds: Kinds = None,
    bounds: Any = None,
    limits: Any = None,
    covariates: Names | None = None,
    known: Any = None,
    piles: Piles = "intervals",
) -> Table:
    """Read and check `data`. An array has all its columns modelled unless some are named.
    `piles` says what becomes of a column in which one value holds a quarter of the cells.
    """
    if isinstance(data, Table):
        return data
    frame, container = as_frame(data)
    given = by_column(kinds, frame, "kinds")
    ends = by_column(bounds, frame, "bounds")
    censoring = Censoring.of(limits, frame)
    is_auto = isinstance(kinds, str)
    shifting = [] if covariates is None else listed(covariates, list(frame.columns), "covariates")
    wanted, left_out = requested_columns(frame, columns, exclude)
    for name in shifting:
        if (columns is not None and name in wanted) or left_out.pop(name, "") == "excluded":
            raise InputError(
                f"Column {name!r} is a covariate, so columns and exclude cannot name it."
            )
    wanted = [name for name in wanted if name not in shifting]
    classes = None if known is None else read_known(known, frame, container == "pandas")
    if classes and classes.column is not None:
        if classes.column in (*shifting, *(wanted if columns is not None else ())):
            raise InputError(
                f"Column {classes.column!r} holds the known classes, so columns and covariates "
                "cannot name it."
            )
        wanted = [name for name in wanted if name != classes.column]
        left_out[classes.column] = HOLDS_CLASSES
    if unused := [name for name in (*given, *ends) if name in left_out]:
        raise InputError(f"Column {unused[0]!r} has a kind or bounds, but is left out.")
    asked = columns is not None or container in ("array", "vector")
    plain = [n for n, kind in given.items() if str(kind) == "continuous" and n not in ends]
    typed = [n for n in wanted if (is_auto or n in given or n in ends) and n not in plain]
    found: dict[Any, Any] = _described(frame, typed, given, ends, asked, censoring)
    for name in wanted:
        is_named = asked or name in plain or name in censoring.given
        why = found.get(name) or (None if is_named else reason_to_leave(frame, name))
        if isinstance(why, str):
            left_out[name] = why
            if pd.api.types.is_numeric_dtype(frame[name]) and frame[name].hasnans:
                message = (
                    f"Column {name!r} keeps its gaps: it is {why}. Name it in columns to model it."
                )
                warnings.warn(message, TableWarning, stacklevel=3)
    left_out = {name: left_out[name] for name in frame.columns if name in left_out}
    if not (chosen := [name for name in wanted if name not in left_out]):
        reasons = "; ".join(f"{name!r} is {why}" for name, why in list(left_out.items())[:5])
        raise InputError(
            f"No column holds measurements: {reasons or 'the table has none'}. Name them with "
            "--columns (columns=), cluster labels too with --kind auto (kinds=), or check --sep "
            "and --decimal (sep= and decimal= in read_table)."
        )
    size_limits.check_modelled(len(chosen))
    censoring.check_used(frame, [n for n in chosen if n not in found or found[n].is_number])
    logged = _logged(log, chosen, found)
    shifts = [describe_covariate(frame, name, given.get(name)) for name in shifting]

    builder = TableBuilder(frame, container, censoring, data)
    builder.left_out = left_out
    for name in chosen:
        builder.add(replace(found.get(name) or Column.plain(name), is_logged=name in logged))
    if is_auto:
        builder.order_stages(given)
    _treat_piles(builder, plain, piles)
    table = builder.build(shifts, classes)
    warn_of([*table.doubts, *repeated_identifiers(table)])
    return table
