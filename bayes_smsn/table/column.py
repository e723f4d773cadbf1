"""A column of any kind, and the numbers that stand for its cells."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from em_reference.arrays import Floats

KINDS = ("continuous", "count", "ordinal", "nominal", "date")
_REACH = 0.5  # of the observed range, beyond which heavy tails would give absurd draws


@dataclass(frozen=True, eq=False)
class Column:
    """A label stands as its position in `levels`, a date as days or seconds since 1970, a time
    of day or a duration as so many of its `date_unit`, and a number as itself.
    """

    name: Any
    kind: str
    levels: tuple[Any, ...] = ()
    """Of an ordinal or nominal column, in order."""
    is_labelled: bool = False
    """Whether the levels are labels, and not numbers."""
    low: float = -math.inf
    high: float = math.inf
    observed_range: tuple[float, float] = (-math.inf, math.inf)
    decimals: int | None = None
    """The precision of its values; None if they are not rounded."""
    never_zero: bool = False
    date_unit: str = "D"
    date_format: str | None = None
    is_plain: bool = False
    """Whether it is taken as bare measurements, with no bounds, precision or levels."""
    is_logged: bool = False
    open_ends: tuple[bool, bool] = (False, False)
    """Whether draws may go as far as `low` and as `high`, however far from the observed range."""
    zone: str | None = None
    """Of typed dates that have a time zone. Their numbers are on that zone's clock."""
    positions: tuple[float, ...] = ()
    """Of a time's labels, where their words tell how far apart they are."""

    @classmethod
    def plain(cls, name: Any) -> Self:
        return cls(name, "continuous", is_plain=True)

    @cached_property
    def support(self) -> Floats:
        """The numbers that stand for the levels."""
        return np.array(range(len(self.levels)) if self.is_labelled else self.levels, dtype=float)

    @property
    def step(self) -> float:
        return 0.0 if self.decimals is None else 10.0**-self.decimals

    @property
    def drawn_range(self) -> tuple[float, float]:
        """Of the imputer's draws: the observed range and half as much on each side, in bounds."""
        least, most = self.observed_range
        is_open_below, is_open_above = self.open_ends
        return (
            self.low if is_open_below else max(self.low, least - _REACH * (most - least)),
            self.high if is_open_above else min(self.high, most + _REACH * (most - least)),
        )

    @property
    def is_number(self) -> bool:
        """Whether arithmetic on its cells means something."""
        return not (self.is_labelled or self.kind == "date")

    def nearest(self, values: Floats) -> Floats:
        """The nearest values that the column can hold. NaN stays."""
        if self.levels:
            support = self.support
            found = support[np.searchsorted((support[1:] + support[:-1]) / 2, values)]
            return np.where(np.isnan(values), np.nan, found)
        low = self.low
        high = self.high
        if self.never_zero:
            low = max(low, self.step, np.finfo(np.float32).tiny.item())
        if self.decimals is None:
            return np.clip(values, low, high)
        scale = 10.0**self.decimals
        steps = np.clip(
            np.rint(values * scale), np.ceil(low * scale - 1e-6), np.floor(high * scale + 1e-6)
        )
        return steps / scale + 0.0  # which also removes the sign of a zero

    def innermost(self, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
        """The least and greatest value that the column can hold within these limits."""
        if self.levels:
            support = self.support
            first = np.searchsorted(support, lower).clip(max=len(support) - 1)
            return support[first], support[(np.searchsorted(support, upper, "right") - 1).clip(0)]
        if self.decimals is None:
            return lower, upper
        scale = 10.0**self.decimals
        slack = 1e-13
        low = lower * scale
        high = upper * scale
        return (
            np.ceil(low * (1 - slack * np.sign(low))) / scale,
            np.floor(high * (1 + slack * np.sign(high))) / scale,
        )
