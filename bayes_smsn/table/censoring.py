"""Cells of which only limits are known: `<0.5`, `>100`, `ND`, or those of `limits=`."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from numbers import Real
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from bayes_smsn.files.origin import Origin
from bayes_smsn.table.frame_columns import as_text, holds_text, listed, numbers_in, read_numbers
from em_reference.arrays import Bools, Floats
from em_reference.errors import InputError

_STRICT = 1e-11  # relative: moves a strict limit inside, so that >2 cannot give a count of 2


class Limits(NamedTuple):
    """Both are infinite for a cell that is not censored."""

    lower: Floats
    upper: Floats

    @classmethod
    def none(cls, *shape: int) -> Self:
        return cls(np.broadcast_to(-math.inf, shape), np.broadcast_to(math.inf, shape))

    @classmethod
    def stacked(cls, columns: list[Self]) -> Self:
        if not any(one.is_censored.any() for one in columns):  # which takes no memory
            return cls.none(len(columns[0].lower), len(columns))
        return cls(*map(np.column_stack, zip(*columns, strict=True)))

    @property
    def is_censored(self) -> Bools:
        return np.isfinite(self.lower) | np.isfinite(self.upper)

    def at(self, index: Any) -> Self:
        return type(self)(self.lower[index], self.upper[index])


def _side(table: Any, frame: pd.DataFrame, open_end: float) -> dict[Any, Floats]:
    """One of the pair, for the columns in which it has any limit."""
    if table is None:
        return {}
    if hasattr(table, "get_columns"):
        table = table.to_pandas()
    if isinstance(table, pd.Series):
        table = table.to_frame(frame.columns[0] if frame.shape[1] == 1 else table.name)
    if not isinstance(table, pd.DataFrame):
        shape = frame.shape[:1] if frame.shape[1] == 1 == np.ndim(table) else frame.shape
        if np.shape(table) != shape:
            raise InputError(f"limits must have the data's shape {shape}, not {np.shape(table)}.")
        table = pd.DataFrame(np.asarray(table), frame.index, frame.columns)
    if not table.index.equals(frame.index):
        raise InputError("The tables in limits must have the data's rows, with the same index.")
    names = listed(list(table.columns), list(frame.columns), "limits")
    sides = {name: numbers_in(table, name) for name in names if table[name].notna().any()}
    return {
        name: np.where(np.isnan(ends), open_end, ends)
        for name, ends in sides.items()
        if np.isfinite(ends).any()
    }


@dataclass(frozen=True, eq=False)
class Censoring:
    """What the argument `limits` adds to the cells' own text."""

    detection_limits: dict[Any, float] = field(default_factory=dict)
    """Of the cells such as ND in each column."""
    given: dict[Any, tuple[Floats, Floats]] = field(default_factory=dict)

    @classmethod
    def of(cls, limits: Any, frame: pd.DataFrame) -> Self:
        if limits is None:
            return cls()
        if isinstance(limits, Mapping):
            names = listed(list(limits), list(frame.columns), "limits")
            if not all(isinstance(one, Real) and math.isfinite(one) for one in limits.values()):
                raise InputError(f"limits must map each column to a number, not {limits!r}.")
            return cls(dict(zip(names, map(float, limits.values()), strict=True)))
        if not (isinstance(limits, tuple | list) and len(limits) == 2):
            raise InputError(
                "limits must be a pair of tables (lower, upper), or map columns to the detection "
                "limits of their ND cells."
            )
        lower = _side(limits[0], frame, -math.inf)
        upper = _side(limits[1], frame, math.inf)
        given = {}
        unlimited = Limits.none(len(frame))
        for name in lower | upper:
            is_free = np.isnan(numbers_in(frame, name))
            given[name] = (
                np.where(is_free, lower.get(name, unlimited.lower), -math.inf),
                np.where(is_free, upper.get(name, unlimited.upper), math.inf),
            )
        return cls({}, given)

    def for_new_rows(self, renamed: dict[Any, Any]) -> Self:
        return type(self)({renamed[k]: v for k, v in self.detection_limits.items() if k in renamed})

    def check_used(self, frame: pd.DataFrame, modelled: list[Any]) -> None:
        for name in (*self.detection_limits, *self.given):
            if name not in modelled:
                raise InputError(f"limits names {name!r}, which is not modelled as numbers.")
        for name in self.detection_limits:
            if not (holds_text(frame[name]) and as_text(frame[name]).is_undetected.any()):
                raise InputError(
                    f"A detection limit is given for {name!r}, which has no cell such as ND. If "
                    "its empty cells lie below the limit, write them as ND."
                )

    def limits_in(self, frame: pd.DataFrame, name: Any) -> Limits:
        """Of a column of numbers."""
        lower, upper = self.given.get(name) or Limits.none(len(frame))
        origin = Origin.of(frame)
        values, cells = read_numbers(frame, name)
        if cells is not None and cells.is_censored.any():
            sign = cells.comparison
            if name in self.detection_limits:
                values = np.where(cells.is_undetected, self.detection_limits[name], values)
                sign = np.where(cells.is_undetected, "<", sign)
            nudge = (_STRICT * np.abs(values) + 1e-300) * np.isin(sign, ["<", ">"])
            lower = np.fmax(lower, np.where(np.isin(sign, [">", ">="]), values + nudge, np.nan))
            upper = np.fmin(upper, np.where(np.isin(sign, ["<", "<="]), values - nudge, np.nan))
            for row in np.flatnonzero(cells.is_undetected & np.isinf(upper))[:1]:
                raise InputError(
                    f"Column {name!r} has {frame[name].iloc[row]!r} in "
                    f"{origin.place(frame.index[row])}, with no limit. Give its detection limit "
                    f"with --limit {name}=VALUE, or limits={{{name!r}: VALUE}}, or write such "
                    "cells as <VALUE."
                )
        for row in np.flatnonzero(~(lower < upper))[:1]:
            raise InputError(
                f"The limits of {name!r} in {origin.place(frame.index[row])} leave no room: "
                f"{lower[row]:g} is not below {upper[row]:g}."
            )
        return Limits(lower, upper)
