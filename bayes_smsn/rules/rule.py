"""What every kind of rule can say of a row. Its columns are numbered as in `Rules.columns`."""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from typing import Any, ClassVar, NamedTuple

from bayes_smsn.table.censoring import Limits
from bayes_smsn.table.column import Column
from em_reference.arrays import Bools, Floats


class Cellwise(NamedTuple):
    """What is known of the (n, columns) cells beside their values."""

    is_absent: Bools
    """Their question may not have been put."""
    is_censored: Bools
    columns: list[Column]


class Rule(ABC):
    """A kind needs `members`, `holds` and `meet`. The rest let gaps be drawn with less waste."""

    computes_a_column: ClassVar[bool] = False
    """Such a rule is met last, once the column's source has its final value."""
    minds_rounding: ClassVar[bool] = True
    """Whether writing its cells with fewer digits could break it."""

    @property
    @abstractmethod
    def members(self) -> Any:
        """Its columns, as a list or an array."""

    @abstractmethod
    def holds(self, X: Floats, free: Bools) -> Bools:
        """(..., n) for rows (..., n, columns). Only a row with a `free` member can break it."""

    @abstractmethod
    def meet(self, X: Floats, free: Bools, columns: list[Column]) -> Bools:
        """Move `free` cells of (n, columns) so that it holds, and return which were set."""

    @property
    def limits_values(self) -> bool:
        """Whether a row's values can break it."""
        return True

    @property
    def supports(self) -> list[Any]:
        """The sets of columns whose gaps must be drawn together."""
        return [self.members]

    def narrowed(self, ranges: Limits) -> Iterable[tuple[int, Floats, Floats]]:
        """A member, with the (n,) ends that the other members' ranges leave to it."""
        return ()

    def deduce(self, X: Floats, cells: Cellwise) -> None:  # noqa: B027  (most settle none)
        """Fill the gaps of (n, columns) that it settles."""
