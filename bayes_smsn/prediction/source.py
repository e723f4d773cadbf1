"""What a `Prediction` asks of a model: draws of the gaps of some rows."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from typing import ClassVar, NamedTuple, Self

import numpy as np

from bayes_smsn.encoding.settled import SettledTable
from bayes_smsn.rules.row_rules import RowRules
from bayes_smsn.sampling.streams import Key
from bayes_smsn.table.table import Table
from em_reference.arrays import Bools, Floats, Ints


class Piece(NamedTuple):
    """Many draws of a few rows."""

    rows: Ints
    settled: Floats
    """Their lines of `SettledTable.values`."""
    is_drawn: Bools
    """Which cells of those."""
    draws: Floats
    """(draws, cells) row by row."""


Lines = tuple[Ints, Floats]
"""Some rows, and (lines, their gaps) values."""


class Source(ABC):
    settled: SettledTable
    interpolates: ClassVar[bool]
    """Whether a quantile may lie between two draws. It may not if they are rounded already."""

    @property
    def table(self) -> Table:
        return self.settled.table

    @property
    def row_rules(self) -> RowRules:
        return self.settled.row_rules

    @abstractmethod
    def like(self, new: SettledTable) -> Self:
        """For other rows."""

    @abstractmethod
    def without_rows(self) -> Self:
        """All that `like` needs."""

    @abstractmethod
    def gap_draws(self, m: int, key: Key) -> Floats:
        """(m, gaps) joint draws from the posterior."""

    @abstractmethod
    def summaries(self, prob: float, summarise: Callable[[Piece], Floats]) -> Iterable[Lines]:
        """The quantiles of every row with a gap, which `summarise` finds for a piece."""

    def in_own_units(self, gap_values: Floats) -> Floats:
        """(..., gaps) from the scale of its draws to values that the table can hold."""
        return gap_values

    def gathered(self, parts: Iterable[Lines], n_lines: int) -> Floats:
        """(lines, gaps)."""
        is_gap = self.table.is_gap
        places = np.cumsum(is_gap).reshape(is_gap.shape) - 1
        out = np.empty((n_lines, is_gap.sum()))
        for rows, lines in parts:
            out[:, places[rows][is_gap[rows]]] = lines
        return out
