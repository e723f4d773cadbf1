"""Labels such as G1 to G5, which may be stages or mere names. The other columns tell which."""

import re
from collections.abc import Container
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.stats import spearmanr

from bayes_smsn.table.column import Column
from bayes_smsn.table.measurements import MOST_GRADES
from em_reference.arrays import Floats

_LEAST_CORRELATION = 0.6  # so strong that names in any other order would hardly give it
_FEWEST_ROWS = 30  # from which that is far beyond chance


def numbers_of(column: Column) -> Floats | None:
    """Each level's, if they differ in nothing else."""
    found = [re.fullmatch(r"(\D*)(\d+)(\D*)", str(level)) for level in column.levels]
    parts = [one.groups() for one in found if one]
    if len(parts) < len(found) or len({(before, after) for before, _, after in parts}) > 1:
        return None
    return np.array([float(number) for _, number, _ in parts])


def _rises_or_falls(stage: Floats, x: Floats) -> bool:
    both = ~np.isnan(stage + x)
    stage = stage[both]
    x = x[both]
    if both.sum() < _FEWEST_ROWS or not (np.ptp(stage) and np.ptp(x)):
        return False
    rho = spearmanr(stage, x).statistic
    steps = np.diff([np.median(x[stage == one]) for one in np.unique(stage)])
    return bool(abs(rho) >= _LEAST_CORRELATION and (steps * rho > 0).all())


def _as_stages(column: Column, codes: Floats, numbers: Floats) -> Column:
    """The column as ordinal, if one of `numbers` (n, any) rises or falls with its labels."""
    if column.kind != "nominal" or not 2 < len(column.levels) <= MOST_GRADES:
        return column
    if (own := numbers_of(column)) is None:
        return column
    stage = np.r_[own, np.nan][np.nan_to_num(codes, nan=-1).astype(int)]
    if not any(_rises_or_falls(stage, x) for x in numbers.T):
        return column
    return replace(column, kind="ordinal", levels=tuple(column.levels[k] for k in own.argsort()))


def with_stages(columns: list[Column], X: Floats, given: Container[Any]) -> list[Column]:
    """For the columns of (n, p). Those whose kind was `given` keep it."""
    numbers = X[:, [column.is_number for column in columns]]
    return [
        column if column.name in given else _as_stages(column, codes, numbers)
        for column, codes in zip(columns, X.T, strict=True)
    ]
