"""Rows sorted by missingness pattern, in the layout that the kernels read."""

from typing import NamedTuple

import numpy as np

from em_reference.arrays import Floats, Ints
from em_reference.kernels.row_weights import all_unknown

BLOCK = 256  # rows handled together: their work space stays in the first-level cache


class Rows(NamedTuple):
    """A run is a stretch of rows in one block that share a pattern."""

    values: Floats  # (blocks, p, BLOCK), zero in the gaps
    cells: Floats  # (n,) observed cells of each sorted row
    order: Ints  # (n,) where each sorted row stood in the table
    first_run: Ints  # (blocks + 1,)
    run_bounds: Ints  # (runs, 3) start and stop within the block, and the number of gaps
    run_gaps: Ints  # (runs, most gaps) the missing columns, rising
    design: Floats  # (blocks, q, BLOCK) the covariates
    known: Ints  # (n,) the class of each sorted row, or UNKNOWN


def _in_blocks(X: Floats, order: Ints) -> Floats:
    n_blocks = -(-len(X) // BLOCK)
    blocks = np.zeros((n_blocks, X.shape[1], BLOCK))
    padded = np.zeros(n_blocks * BLOCK)
    for j, column in enumerate(X.T):
        padded[: len(X)] = column[order]
        padded[np.isnan(padded)] = 0.0
        blocks[:, j] = padded.reshape(n_blocks, BLOCK)
    return blocks


def group_rows(X: Floats, design: Floats | None = None, known: Ints | None = None) -> Rows:
    """Sort the rows of `X` so that equal patterns are adjacent, fewest gaps first."""
    n, p = X.shape
    missing = np.isnan(X)
    order = np.lexsort((*np.packbits(missing, axis=1).T, missing.sum(axis=1)))
    missing = missing[order]
    n_gaps = missing.sum(axis=1)

    opens_run = np.arange(n) % BLOCK == 0
    opens_run[1:] |= (missing[1:] != missing[:-1]).any(axis=1)
    starts = np.flatnonzero(opens_run)
    stops = starts % BLOCK + np.diff(starts, append=n)
    gaps_first = np.argsort(~missing[starts], axis=1, kind="stable")

    n_blocks = -(-n // BLOCK)
    return Rows(
        values=_in_blocks(X, order),
        cells=(p - n_gaps).astype(np.float64),
        order=order.astype(np.int64),
        first_run=np.searchsorted(starts, np.arange(n_blocks + 1) * BLOCK).astype(np.int64),
        run_bounds=np.column_stack([starts % BLOCK, stops, n_gaps[starts]]).astype(np.int64),
        run_gaps=gaps_first[:, : n_gaps.max(initial=0)].astype(np.int64, order="C"),
        design=_in_blocks(X[:, :0] if design is None else design, order),
        known=all_unknown(n) if known is None else known[order],
    )
