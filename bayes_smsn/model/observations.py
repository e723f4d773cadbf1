"""Rows in standard units, as the samplers take them."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from bayes_smsn.encoding.cells import Cells
from em_reference.arrays import Bools, Floats, Ints
from em_reference.kernels.row_weights import UNKNOWN, all_unknown
from em_reference.kernels.rows import Rows, group_rows


@dataclass(frozen=True, eq=False)
class Observations:
    points: Floats
    """(n, p) with NaN for each hidden cell: a gap or an interval."""
    design: Floats
    """(n, q) the covariates."""
    limits: Cells | None = None
    """Of every cell, if any is an interval."""
    classes: Ints | None = None
    """Of the rows, if any is known."""

    def __len__(self) -> int:
        return len(self.points)

    def __getitem__(self, rows: Any) -> Self:
        limits = self.limits and Cells(self.limits.lower[rows], self.limits.upper[rows])
        classes = None if self.classes is None else self.classes[rows]
        return type(self)(self.points[rows], self.design[rows], limits, classes)

    @property
    def known(self) -> Ints:
        """(n,) each row's class, or `UNKNOWN`."""
        return all_unknown(len(self)) if self.classes is None else self.classes

    @property
    def cells(self) -> Cells:
        """The limits of every cell."""
        return self.limits or Cells.of(self.points)

    @cached_property
    def rows(self) -> Rows:
        return group_rows(self.points, self.design, self.classes)

    @cached_property
    def is_interval(self) -> Bools:
        return self.limits.is_interval if self.limits else np.zeros(self.points.shape, bool)

    @cached_property
    def is_informative(self) -> Bools:
        """(n,) which rows have a point, an interval or a class. The others tell nothing."""
        has_cell = (~np.isnan(self.points) | self.is_interval).any(axis=1)
        return np.asarray(has_cell | (self.known != UNKNOWN))
