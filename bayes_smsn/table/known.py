"""The classes that are known for some of a table's rows."""

from dataclasses import dataclass, replace
from numbers import Real
from typing import Any, Self

import numpy as np
import pandas as pd

from bayes_smsn.table.cells import level_codes
from bayes_smsn.table.column import Column
from bayes_smsn.table.frame_columns import listed
from bayes_smsn.table.labels import find_respellings, labels_in
from em_reference.arrays import Ints
from em_reference.errors import InputError
from em_reference.kernels.row_weights import UNKNOWN

HOLDS_CLASSES = "the known classes"
"""The reason for which their column is not modelled."""
_MOST_CLASSES = 100  # more are the values of an identifier or of a measurement
_WORDS_FOR_UNKNOWN = {"-1", "-9", "-99", "-999", "?", "unknown", "unlabelled", "unlabeled"}


@dataclass(frozen=True, eq=False)
class KnownClasses:
    column: Any
    """The name of their column, or None if they were given beside the table."""
    names: tuple[Any, ...]
    codes: Ints
    """(n,) each row's position among the names, or `UNKNOWN`."""

    def take(self, rows: Ints) -> Self:
        return replace(self, codes=self.codes[rows])

    @property
    def counts(self) -> Ints:
        return np.bincount(self.codes[self.codes != UNKNOWN], minlength=len(self.names))

    @property
    def doubts(self) -> list[str]:
        title = "known" if self.column is None else self.column
        sentences = find_respellings([Column(title, "nominal", self.names, True)])
        for name in self.names:
            if str(name).lower() in _WORDS_FOR_UNKNOWN:
                sentences.append(
                    f"{name!r} is taken as a class of its own. If it marks the rows whose class "
                    "is unknown, leave those cells empty."
                )
        if lone := [name for name, n in zip(self.names, self.counts, strict=True) if n == 1]:
            sentences.append(
                f"Only one row is known to be of the class {', '.join(map(repr, lone[:5]))}. Its "
                "cluster is whichever suits that row, so check the spelling, or label more rows."
            )
        return sentences


def _plain(name: Any) -> Any:
    """Gaps turn a column of whole numbers into floats."""
    name = name.item() if isinstance(name, np.generic) else name
    if isinstance(name, float) and name.is_integer():
        return int(name)
    return name if isinstance(name, Real | str) else str(name)


def _in_order(found: list[Any], dtype: Any) -> list[Any]:
    if isinstance(dtype, pd.CategoricalDtype):
        declared = [one.strip() if isinstance(one, str) else one for one in dtype.categories]
        return sorted(found, key=declared.index)
    are_numbers = all(isinstance(name, Real) for name in found)
    return sorted(found, key=float if are_numbers else str)


def _beside(known: Any, frame: pd.DataFrame, has_index: bool) -> pd.DataFrame:
    """Classes that were given as a vector, as a frame of one column."""
    if np.ndim(known) != 1 or len(known) != len(frame):
        raise InputError(
            f"known must name one column, or hold a class or a gap for each of the {len(frame):,} "
            "rows."
        )
    if not isinstance(known, pd.Series):
        return pd.Series(known if hasattr(known, "dtype") else list(known)).to_frame(0)
    if has_index and not known.index.equals(frame.index):
        raise InputError(
            "known has another index than the table. Match them by label with "
            "known.reindex(table.index), or by position with known.to_numpy()."
        )
    return known.to_frame(0)


def _is_a_column(known: Any, frame: pd.DataFrame) -> bool:
    is_named = isinstance(known, pd.Series) and known.name in list(frame.columns)
    return is_named and bool(known.equals(frame[known.name]))


def read_known(known: Any, frame: pd.DataFrame, has_index: bool) -> KnownClasses:
    """From the name of a column, or from a vector. Without `has_index`, the table came as an array,
    so that only positions can match a Series to it.
    """
    column = None
    if has_index and _is_a_column(known, frame):
        known = known.name
    if np.ndim(known) == 0:
        (column,) = listed([known], list(frame.columns), "known")
        source = frame
        key = column
    else:
        source = _beside(known, frame, has_index)
        key = 0
    cells = labels_in(source, key)
    found = _in_order(list(cells.dropna().unique()), source[key].dtype)
    if not found:
        raise InputError("known holds no class: all its cells are empty.")
    is_broken = any(isinstance(name, float) and not name.is_integer() for name in found)
    if len(found) > _MOST_CLASSES or (is_broken and len(found) > cells.count() / 2):
        raise InputError(
            f"known has {len(found):,} different values, as a measurement or an identifier has. "
            "It must hold a few classes."
        )
    codes = np.nan_to_num(level_codes(cells, tuple(found)), nan=UNKNOWN).astype(np.int64)
    names = list(map(_plain, found))
    if len(set(map(str, names))) < len(names):
        raise InputError("known has a class both as a number and as text. Type them alike.")
    return KnownClasses(column, tuple(names), codes)
