"""Which kind each column is, or why it passes through."""

import re
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from bayes_smsn.files.origin import Origin, named_like_identifier
from bayes_smsn.table import clocks, dates
from bayes_smsn.table.censoring import Censoring
from bayes_smsn.table.coded_numbers import is_clock_digits, is_serial, stored_date_form
from bayes_smsn.table.column import KINDS, Column
from bayes_smsn.table.date_forms import date_formats
from bayes_smsn.table.frame_columns import as_text, holds_numbers, holds_text, listed, numbers_in
from bayes_smsn.table.labels import labels_in
from bayes_smsn.table.measurements import MOST_GRADES, describe_censored, describe_numbers
from bayes_smsn.table.names import names_a_member, names_each_row, only_identifies, says_id
from bayes_smsn.table.scales import in_customary_order
from em_reference.checks import check_finite
from em_reference.errors import InputError

Kinds = str | Mapping[Any, Any] | None
EMPTY = "empty"
CONSTANT = "constant"
IDENTIFIER = "an identifier"
_MOST_OCCASIONS = 60  # fewer consecutive numbers may be years or visits
_SERIAL_NAME = re.compile(
    r"(^|[^a-z])(number|num|no|nr|sample|serial|seq|row|obs|case)($|[^a-z])", re.IGNORECASE
)


def by_column(given: Any, frame: pd.DataFrame, argument: str) -> dict[Any, Any]:
    """An argument that maps known columns to something."""
    if given is None or (argument == "kinds" and isinstance(given, str) and given == "auto"):
        return {}
    if not isinstance(given, Mapping):
        raise InputError(f"{argument} must map columns to values, not be {given!r}.")
    return dict(
        zip(listed(list(given), list(frame.columns), argument), given.values(), strict=True)
    )


def _in_order(name: Any, distinct: list[Any], order: Iterable[Any]) -> list[Any]:
    """A level may be named by its text, as on a command line."""

    def spellings(level: Any) -> set[str]:
        return {str(level), f"{level:.15g}"} if isinstance(level, float) else {str(level)}

    listed_levels = [spellings(level) for level in order]
    places = [[i for i, one in enumerate(listed_levels) if one & spellings(v)] for v in distinct]
    for level, found in zip(distinct, places, strict=True):
        if len(found) != 1:
            raise InputError(
                f"The levels given for {name!r} must name {level!r} once, not {len(found)} times."
            )
    return [level for _, level in sorted(zip(places, distinct, strict=True), key=lambda p: p[0])]


def _describe_labels(frame: pd.DataFrame, name: Any, seen: pd.Series, kind: Any) -> Column:
    distinct = list(seen.unique())
    dtype = frame[name].dtype
    if not isinstance(kind, str | None):
        return Column(name, "ordinal", tuple(_in_order(name, distinct, kind)), is_labelled=True)
    is_categorical = isinstance(dtype, pd.CategoricalDtype)
    has_own_order = is_categorical and (dtype.ordered or kind == "ordinal")
    if kind != "nominal" and not has_own_order and (steps := in_customary_order(distinct)):
        return Column(name, "ordinal", tuple(steps), is_labelled=True)
    if is_categorical:
        order = [one.strip() if isinstance(one, str) else one for one in dtype.categories]
        distinct.sort(key=order.index)
        kind = kind or ("ordinal" if dtype.ordered else None)
    elif kind == "ordinal" and len(distinct) > 2:
        raise InputError(
            f"The order of {name!r} is unknown. Give its levels, in order, as its kind."
        )
    else:
        distinct.sort(key=None if holds_numbers(frame[name]) else str)
    return Column(name, kind or "nominal", tuple(distinct), is_labelled=True)


def _describe_times(
    name: Any, column: pd.Series, seen: pd.Series, kind: Any
) -> Column | str | None:
    """Of cells that are not numbers. A few times as text, such as two shifts, stay labels."""
    is_text = holds_text(column) and not isinstance(column.dtype, pd.CategoricalDtype)
    formats = date_formats(seen) if is_text else []
    if len(formats) > 1:
        return "dates whose day and month cannot be told apart; write them as 2024-12-31"
    if formats or dates.holds_dates(column):
        return dates.describe_dates(name, seen, formats[0] if formats else None)
    is_labels = isinstance(column.dtype, pd.CategoricalDtype) or (
        isinstance(seen.iloc[0], str) and seen.nunique() <= min(MOST_GRADES, len(seen) / 2)
    )
    if (kind == "date" or not is_labels) and (form := clocks.form_of(seen, kind == "date")):
        return dates.describe_dates(name, seen, form)
    if column.dtype.kind == "c" or isinstance(column.dtype, pd.PeriodDtype):
        return f"not numbers, labels or dates ({column.dtype})"
    return None


def _is_numbers_as_text(name: Any, seen: pd.Series) -> bool:
    """Not so for levels such as 0, 1, 2 and 3+, or for subjects such as 207 and 207a. Any other
    rare word is a slip, and will be refused.
    """
    text = as_text(seen)
    if text.strays.any() and (says_id(name) or (only_identifies(name) and names_a_member(name))):
        return False
    strays = text.text[text.strays]
    are_levels = len(strays) and seen.nunique() <= MOST_GRADES and strays.value_counts().min() >= 3
    return text.mostly_numbers and not (text.is_code or are_levels)


def _are_clock_digits(seen: pd.Series) -> bool:
    text = seen.map(str).astype(object)
    return bool(text.str.fullmatch("[0-9]{4}").all()) and is_clock_digits(text.to_numpy(float))


def _reason_to_pass(
    frame: pd.DataFrame, name: Any, seen: pd.Series, is_numeric: bool
) -> str | None:
    count = seen.nunique()
    if is_numeric:
        values = numbers_in(frame, name)
        if (values % 1 > 0).any():
            return None
        if len(values) >= 10 and (np.diff(values) == 1).all():
            return "a row counter"
        # An hour or a visit also counts rows, but helps to predict.
        if is_serial(values) and (count > _MOST_OCCASIONS or _SERIAL_NAME.search(str(name))):
            return "a serial number"
        if names_each_row(name, values):
            return IDENTIFIER
    if named_like_identifier(name) and count > (MOST_GRADES if count < len(seen) else 2):
        return IDENTIFIER if count > len(seen) / 2 or is_numeric else None
    if not is_numeric and count > max(len(seen) / 2, min(len(seen) - 1, MOST_GRADES)):
        return "free text or an identifier"
    return None


def describe(
    frame: pd.DataFrame, name: Any, kind: Any, bounds: Any, asked: bool, censoring: Censoring
) -> Column | str:
    """The column, or the reason to leave it out. One that was `asked` for needs only to vary."""
    if not (kind in (None, *KINDS) if isinstance(kind, str | None) else isinstance(kind, Iterable)):
        raise InputError(
            f"The kind of {name!r} must be one of {', '.join(KINDS)} or a list of levels in "
            f"order, not {kind!r}."
        )
    if not isinstance(kind, str | None):
        kind = list(kind)
    column = frame[name]
    cells = labels_in(frame, name)
    seen = cells.dropna()
    as_labels = kind == "nominal" or isinstance(kind, list)
    is_text = holds_text(column) and not isinstance(column.dtype, pd.CategoricalDtype)
    is_numeric = not as_labels and (
        holds_numbers(column) or (is_text and _is_numbers_as_text(name, seen))
    )
    if is_numeric or (kind in ("continuous", "count") and column.dtype.kind != "m"):
        values = numbers_in(frame, name)
        check_finite(values[:, None], [name], lambda row: Origin.of(frame).place(frame.index[row]))
        seen = pd.Series(values).dropna()
        is_numeric = True
        if (limits := censoring.limits_in(frame, name)).is_censored.any() and len(seen):
            return describe_censored(name, seen.to_numpy(), limits, kind, bounds)
    elif bounds is not None:
        raise InputError(f"bounds names {name!r}, which does not hold numbers.")
    if seen.nunique() < 2:
        return CONSTANT if len(seen) else EMPTY
    if not (is_numeric or as_labels) and (found := _describe_times(name, column, seen, kind)):
        return found
    is_whole = is_numeric and kind in (None, "date") and bounds is None and not (seen % 1).any()
    if is_whole and (form := stored_date_form(name, seen.to_numpy())):
        return dates.describe_dates(name, cells.dropna(), form)
    if kind == "date":
        if is_whole and (form := clocks.form_of(cells.dropna(), may_be_digits=True)):
            return dates.describe_dates(name, cells.dropna(), form)
        raise InputError(f"Column {name!r} does not hold dates. Write them as 2024-12-31 or 14:26.")
    if not (asked or kind or bounds or is_numeric) and _are_clock_digits(seen):
        return f"perhaps times of day; if so, give --kind {name}=date (kinds=)"
    if not (asked or kind or bounds) and (why := _reason_to_pass(frame, name, seen, is_numeric)):
        return why
    if not is_numeric:
        return _describe_labels(frame, name, seen, kind)
    if not (kind or bounds or asked) and named_like_identifier(name) and not (seen % 1).any():
        return _describe_labels(frame, name, cells.dropna(), "nominal")  # a code has no order
    return describe_numbers(name, seen.to_numpy(), kind, bounds)
