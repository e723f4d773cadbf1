"""Rows chosen by the values of some columns, as in `where={"arm": "drug", "week": [6, 8]}`."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from bayes_smsn.files.origin import TableWarning, filtered
from bayes_smsn.table.cells import level_codes, read_cells
from bayes_smsn.table.frame_columns import listed
from bayes_smsn.table.labels import labels_in
from bayes_smsn.table.table import Table
from em_reference.arrays import Bools, Floats
from em_reference.errors import InputError

Where = Mapping[Any, Any] | None


def _values(wanted: Any) -> tuple[Any, ...]:
    return tuple(wanted) if pd.api.types.is_list_like(wanted) else (wanted,)


def in_words(where: Where) -> str:
    pairs = (where or {}).items()
    return " and ".join(f"{name} is {' or '.join(map(str, _values(one)))}" for name, one in pairs)


class Selector:
    """A gap among these columns counts with the value that each completed table gives it."""

    def __init__(self, table: Table, where: Where, argument: str) -> None:
        if not isinstance(where, Mapping | None):
            raise InputError(f"{argument} must map columns to values, not be {where!r}.")
        self._columns = table.columns
        self._given = np.ones(len(table.raw), bool)
        self._wanted = dict[int, Floats]()
        for name in listed(list(where or {}), list(table.frame.columns), argument):
            values = _values((where or {})[name])
            if any(isinstance(one, slice) for one in values):
                raise InputError(f"{argument} takes a value or a list for {name!r}, and no range.")
            if name in table.names:
                column = table.columns[j := table.names.index(name)]
                with filtered("ignore", TableWarning):
                    self._wanted[j] = read_cells(pd.DataFrame({name: list(values)}), column)[0]
            else:
                self._given &= ~np.isnan(level_codes(labels_in(table.frame, name), values))

    @classmethod
    def checked(cls, table: Table, where: Where, argument: str) -> "Selector":
        """Refuse a value that no row has, which is most likely misspelt."""
        selector = cls(table, where, argument)
        for name, wanted in (where or {}).items():
            for value in _values(wanted):
                if not cls(table, {name: [value]}, argument).rows(table.raw).any():
                    raise InputError(f"{argument} asks for {name!r} = {value!r}, which no row has.")
        return selector

    def narrowed(self, X: Floats) -> Floats:
        """With a wanted label in each gap of these columns, since no other would be chosen."""
        X = X.copy()
        for j, wanted in self._wanted.items():
            if self._columns[j].is_labelled:
                X[np.isnan(X[:, j]), j] = wanted[0]
        return X

    def rows(self, X: Floats, with_gaps: bool = False) -> Bools:
        """Of (n, modelled columns) values. `with_gaps` adds the rows that may turn out to match."""
        chosen = self._given.copy()
        for j, wanted in self._wanted.items():
            chosen &= np.isin(X[:, j], wanted) | (with_gaps & np.isnan(X[:, j]))
        return chosen
