"""What any fitted model says about the gaps of any rows, as the tables that a user gets."""

from abc import ABC, abstractmethod
from typing import Any, Self

import pandas as pd

from bayes_smsn.sampling.memory import check_copies
from bayes_smsn.sampling.streams import Key
from bayes_smsn.table.completing import completed, interval_lines
from bayes_smsn.table.table import Table
from em_reference.arrays import Floats


class Prediction(ABC):
    """Values are in the columns' units after any log, with the gaps row by row."""

    table: Table

    @abstractmethod
    def like(self, new: Any) -> Self:
        """For other rows."""

    @abstractmethod
    def without_rows(self) -> Self:
        """All that `like` needs, which is small enough to send to workers."""

    @abstractmethod
    def gap_draws(self, m: int, key: Key) -> Floats:
        """(m, gaps) joint draws from the posterior."""

    @abstractmethod
    def quantiles(self, prob: float) -> Floats:
        """(3, gaps): each gap's median or likeliest level, and the ends of its central interval."""

    def of(self, new: Any) -> Self:
        """Its own rows' if `new` is None."""
        return self if new is None else self.like(new)

    def medians(self) -> Any:
        return completed(self.table, self.quantiles(0.9)[0])

    def intervals(self, prob: float) -> pd.DataFrame:
        return interval_lines(self.table, self.quantiles(prob))

    def tables(self, m: int, key: Key) -> list[Any]:
        check_copies(m, self.table.frame.size)
        return [completed(self.table, values) for values in self.gap_draws(m, key)]
