"""What in a table's values should be looked at before its results are trusted."""

import warnings
from typing import Any

import numpy as np

from bayes_smsn.files.origin import TableWarning
from bayes_smsn.table.clocks import SECONDS, is_clock
from bayes_smsn.table.coded_numbers import gap_codes, is_clock_digits
from bayes_smsn.table.column import Column
from bayes_smsn.table.dates import LAST_DAY
from em_reference.arrays import Bools, Floats

_FEWEST_VALUES = 5  # fewer give no spread to speak of
_MOST_NAMED = 6  # in one sentence


def first_few(names: list[str], most: int = 5) -> str:
    listed = ", ".join(names[:most])
    return f"{listed} and others" if len(names) > most else listed


def _listed(parts: list[str]) -> str:
    more = len(parts) - _MOST_NAMED
    listed = ", ".join(parts[:_MOST_NAMED])
    return f"{listed} and {more} more" if more > 0 else listed


def _doubt_of_times(column: Column, seen: Floats) -> list[str]:
    name = column.name
    if column.is_number and is_clock_digits(seen):
        return [
            f"Column {name!r} may hold times of day, such as {seen.max():.0f}: no value ends in 60 "
            "to 99. It is modelled as numbers. If they are times, give "
            f"--kind {name}=date (kinds=)."
        ]
    if column.kind != "date" or is_clock(column.date_format):
        return []
    if not (seen * SECONDS[column.date_unit] // SECONDS["D"] == LAST_DAY).any():
        return []
    return [
        f"Column {name!r} has the date 9999-12-31, which is modelled as data. If it stands for a "
        f"gap or an open end, give --na '{name}=9999-12-31' (na= in read_table), or leave the "
        "column out."
    ]


def find_doubts(X: Floats, columns: list[Column], is_censored: Bools) -> list[str]:
    """A sentence for each value that may not be what it seems, and one for nearly empty columns."""
    codes: dict[float, dict[Any, int]] = {}
    names = [column.name for column in columns]
    for j in np.flatnonzero([column.is_number for column in columns]):
        for code in gap_codes(X[~np.isnan(X[:, j]), j]):
            codes.setdefault(code, {})[names[j]] = int((X[:, j] == code).sum())
    sentences = [
        sentence
        for column, x in zip(columns, X.T, strict=True)
        for sentence in _doubt_of_times(column, x[~np.isnan(x)])
    ]
    for code, counts in codes.items():
        first = next(iter(counts))
        value = f"{code:.10g}"
        option = f"--na {value}, or --na '{first}={value}' for one column"
        if 0 <= code < 100:  # which other columns may well hold
            option = " ".join(f"--na '{name}={value}'" for name in counts)
        sentences.append(
            f"The value {value} lies far from all others in {sum(counts.values()):,} cells of "
            f"{_listed(list(map(repr, counts)))}, and is modelled as data. If it stands for a gap, "
            f"give {option}. In Python, use read_table(na=...), or put NaN in its place."
        )
    sizes = (~np.isnan(X) | is_censored).sum(axis=0)
    fewest = max(_FEWEST_VALUES, min(len(names) + 2, len(X) // 10)) * (len(X) >= 4 * _FEWEST_VALUES)
    if sparse := [
        f"{names[j]!r} ({sizes[j]})" for j in np.flatnonzero((sizes > 0) & (sizes < fewest))
    ]:
        sentences.append(
            f"Very few values are observed in {_listed(sparse)}. Such a column's imputations rest "
            "on the prior, and it can stop a fit from converging. Leave it out with --exclude "
            "(exclude=)."
        )
    return sentences


def warn_of(doubts: list[str], depth: int = 2) -> None:
    """To the caller of the public function that is `depth` calls up."""
    for sentence in doubts:
        warnings.warn(sentence, TableWarning, stacklevel=depth + 2)
