"""Written results, with no more digits than their column or their Monte Carlo error supports."""

from collections.abc import Container
from typing import Any

import numpy as np
import pandas as pd

from bayes_smsn.table.measurements import decimals_of
from bayes_smsn.table.table import Table
from em_reference.arrays import Floats

_STEPS_IN_A_WIDTH = 100  # a median's error, from 1,000 draws, is about 1% of its 90% interval


def _to_decimals(values: Floats, decimals: Floats) -> Floats:
    """NaN decimals leave a value as it is."""
    pairs = zip(values.tolist(), np.broadcast_to(decimals, len(values)).tolist(), strict=True)
    return np.array([round(x, int(d)) + 0.0 if np.isfinite(x + d) else x for x, d in pairs])


def _decimals_for(widths: Floats) -> Floats:
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.ceil(np.log10(_STEPS_IN_A_WIDTH / widths))


def significant(frame: pd.DataFrame, digits: int) -> pd.DataFrame:
    return frame.map(lambda cell: float(f"{cell:.{digits}g}") if isinstance(cell, float) else cell)


def rounded_summary(summary: pd.DataFrame) -> pd.DataFrame:
    decimals = _decimals_for(summary["sd"].to_numpy())
    ends = {
        name: _to_decimals(summary[name].to_numpy(), decimals)
        for name in ("mean", "sd", "lower", "upper")
    }
    return summary.assign(**ends).round({"ess_bulk": 0, "r_hat": 3})


def rounded_profiles(profiles: pd.DataFrame) -> pd.DataFrame:
    """With a last column that says whether each line is a mean, a median or a share."""
    decimals = _decimals_for((profiles["upper"] - profiles["lower"]).to_numpy())
    ends = {
        name: _to_decimals(profiles[name].to_numpy(), decimals)
        for name in ("estimate", "lower", "upper")
    }
    return profiles.assign(**ends, statistic=profiles["column"].map(profiles.attrs["statistic"]))


class GapRounding:
    """For the gaps of a table whose rows are numbered from 0. Observed cells are never touched."""

    def __init__(
        self, table: Table, intervals: pd.DataFrame | None, spared: Container[Any] = ()
    ) -> None:
        """Without `intervals`, a gap is taken to be known to a tenth of its column's spread, or of
        its least value if all are positive. The columns that are `spared` keep every digit.
        """
        names = table.names
        X = table.raw
        self._columns: dict[Any, Any] = {}
        self._may_be_zero = {name: (x <= 0).any() for name, x in zip(names, X.T, strict=True)}
        for j, name in enumerate(names):
            rows = np.flatnonzero(table.is_gap[:, j])
            seen = np.unique(X[~np.isnan(X[:, j]), j])
            if name in spared or not (len(rows) and len(seen)):
                continue
            if intervals is None:
                spread = np.ptp(np.quantile(seen, [0.25, 0.75]))
                widths = np.full(len(rows), (min(spread, seen[0]) if seen[0] > 0 else spread) / 10)
            elif len(lines := intervals[intervals["column"] == name]) and isinstance(
                lines["lower"].iloc[0], float
            ):
                widths = (lines["upper"] - lines["lower"]).to_numpy(float)
            else:
                continue
            own = decimals_of(seen)
            limits = table.limits.at((rows, j))
            fine = _decimals_for(widths)
            if own is None or limits.is_censored.any():
                self._columns[name] = rows, limits, (fine, fine + 3)
            elif table.columns[j].is_plain:  # the others' values have their precision already
                self._columns[name] = rows, limits, (np.full(len(rows), own), fine, fine + 3)

    def _rounded(self, name: Any, values: Floats) -> Floats:
        """By the coarsest choice that keeps each value within its limits, and off zero."""
        _, limits, choices = self._columns[name]
        result = values
        for decimals in reversed(choices):
            tried = _to_decimals(values, decimals)
            is_sound = (
                (limits.lower <= tried)
                & (tried <= limits.upper)
                & ((tried != 0) | self._may_be_zero[name])
            )
            result = np.where(is_sound, tried, result)
        return result

    def table(self, completed: pd.DataFrame) -> pd.DataFrame:
        completed = completed.copy()
        for name, (rows, _, _) in self._columns.items():
            if pd.api.types.is_float_dtype(cells := completed[name].copy()):
                values = self._rounded(name, cells.iloc[rows].to_numpy(float))
                cells.iloc[rows] = pd.array(values).astype(cells.dtype)
                completed[name] = cells
        return completed

    def lines(self, intervals: pd.DataFrame) -> pd.DataFrame:
        intervals = intervals.copy()
        for name in self._columns:
            own = intervals["column"] == name
            for end in ("median", "lower", "upper"):
                intervals.loc[own, end] = self._rounded(
                    name, intervals.loc[own, end].to_numpy(float)
                )
        return intervals
