"""The spellings of a gap that a user gives, and the typed cells that they match."""

from collections.abc import Mapping
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from bayes_smsn.files.numbers import TextColumn, is_number
from em_reference.errors import InputError


class Gaps:
    """Those for every column, and for single ones."""

    def __init__(self, na: Any, names: list[Any]) -> None:
        def words(given: Any) -> list[str]:
            return [str(one) for one in (given if types.is_list_like(given) else [given])]

        self.everywhere: list[str] = []
        self.own = {name: words(one) for name, one in na.items()} if isinstance(na, Mapping) else {}
        for word in [] if isinstance(na, Mapping) else words(na):
            name, _, code = word.rpartition("=")
            if name.strip("<> "):
                self.own.setdefault(name, []).append(code)
            else:
                self.everywhere.append(word)
        if unknown := [name for name in self.own if name not in names]:
            raise InputError(f"na names {unknown[0]!r}, which is not among the columns.")

    def of(self, name: Any) -> list[str]:
        return self.everywhere + self.own.get(name, [])


def numeric_gaps(gaps: list[str]) -> list[float]:
    words = TextColumn.of([word for word in gaps if is_number(word)])
    return list(np.where(words.fits["."], words.values("."), words.values(","))[~words.is_censored])


def is_gap_word(cells: pd.Series, words: list[str]) -> Any:
    """Numbers match by value, in the column's own precision, and dates by their day."""
    numbers = numeric_gaps(words)
    if types.is_numeric_dtype(cells):
        return cells.isin(np.array(numbers, np.float32 if cells.dtype == np.float32 else float))
    if isinstance(cells.dtype, pd.StringDtype):
        return cells.str.strip().isin(words)

    def matches(cell: Any) -> bool:
        if isinstance(cell, Decimal | float | int):
            return float(cell) in numbers
        return str(cell).strip() in words or (hasattr(cell, "year") and str(cell)[:10] in words)

    return np.array([matches(cell) for cell in cells.astype(object)], bool)


def with_gap_words(frame: pd.DataFrame, na: Any) -> pd.DataFrame:
    """Apply `na`, as in `read_table`, to a frame whose columns have types."""
    gaps = Gaps(na, list(frame.columns))
    for name, cells in frame.items():
        if not (words := gaps.of(name)):
            continue
        if isinstance(cells.dtype, pd.CategoricalDtype):
            levels = cells.cat.categories
            frame[name] = cells.cat.remove_categories(levels[is_gap_word(pd.Series(levels), words)])
        else:
            frame[name] = cells.mask(is_gap_word(cells, words))
    return frame
