"""A table as the kernels read it: in standard units, and sorted by pattern."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayes_smsn.tables.table import Table
from em_reference.arrays import Floats
from em_reference.kernels.rows import Rows, group_rows
from em_reference.scaling import Scaling


@dataclass(frozen=True, eq=False)
class Data:
    table: Table
    scaling: Scaling

    @cached_property
    def informative(self) -> Floats:
        """The rows with an observed cell, in standard units. The others tell nothing."""
        X = self.table.values
        return self.scaling.standardise(X[~np.isnan(X).all(axis=1)])

    @cached_property
    def rows(self) -> Rows:
        return group_rows(self.informative)

    @cached_property
    def log_jacobian(self) -> float:
        """From the log-likelihood in standard units to that in the data's."""
        return float(self.scaling.log_jacobian(self.table.values).sum())
