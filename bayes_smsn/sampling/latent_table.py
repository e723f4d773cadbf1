"""A table's latent values, in the layout that the kernels read and write."""

import numpy as np

from bayes_smsn.blocks.state import Intervals
from bayes_smsn.encoding.cells import Cells
from em_reference.arrays import Floats, Ints
from em_reference.kernels.rows import BLOCK, group_rows


class LatentTable:
    """Two views of one array of values. In `by_pattern` the gaps are integrated out when labels
    are drawn, which lets rows move more freely. In `completed` they are not, which is several
    times quicker when every row has its own pattern.
    """

    def __init__(
        self, cells: Cells, start: Floats, design: Floats | None = None, known: Ints | None = None
    ) -> None:
        by_pattern = group_rows(np.where(cells.is_gap, np.nan, start), design, known)
        order = by_pattern.order
        self.completed = group_rows(start[order])._replace(
            design=by_pattern.design, known=by_pattern.known
        )
        self.by_pattern = by_pattern._replace(values=self.completed.values)
        columns = np.flatnonzero((cells.lower < cells.upper).any(axis=0))
        self.intervals = Intervals(
            columns, cells.lower[order].T.copy(), cells.upper[order].T.copy()
        )
        self.places = np.argsort(order)
        """Of each row, among the sorted ones."""

    def __len__(self) -> int:
        return len(self.places)

    def addresses(self, rows: Ints, columns: Ints) -> Ints:
        """Where these cells are, for `take`."""
        block, place = np.divmod(self.places[rows], BLOCK)
        return (block * self.completed.values.shape[1] + columns) * BLOCK + place

    def take(self, addresses: Ints) -> Floats:
        return self.completed.values.take(addresses)

    def put(self, addresses: Ints, values: Floats) -> None:
        self.completed.values.put(addresses, values)

    def matrix(self) -> Floats:
        """(n, p) in the table's order."""
        p = self.completed.values.shape[1]
        return self.take(self.addresses(np.arange(len(self))[:, None], np.arange(p)))
