"""Passes over all the rows, shared between the cores when the table is large."""

import numpy as np

from em_reference.arrays import Floats
from em_reference.kernels.estep import Moments, expect
from em_reference.kernels.mixing import Law
from em_reference.kernels.mixture import Factors
from em_reference.kernels.rows import Rows
from em_reference.parallel import thread_map

_FEWEST_BLOCKS = 8  # a smaller piece costs more to hand over than to run
_MOST_PIECES = 16
NO_ROWS = np.empty((0, 0))


def _pass(rows: Rows, factors: Factors, law: Law, with_moments: bool, per_row: Floats) -> Moments:
    n_blocks = len(rows.values)
    # The pieces depend on the table alone, so sums round alike on any number of cores.
    n_pieces = min(n_blocks // _FEWEST_BLOCKS, _MOST_PIECES) // 2 * 2
    if n_pieces < 2:
        return expect(rows, 0, n_blocks, factors, law, with_moments, per_row)

    def run(piece: int) -> Moments:
        first, last = piece * n_blocks // n_pieces, (piece + 1) * n_blocks // n_pieces
        return expect(rows, first, last, factors, law, with_moments, per_row)

    return Moments._make(map(sum, zip(*thread_map(run, range(n_pieces)), strict=True)))


def e_step(rows: Rows, factors: Factors, law: Law) -> Moments:
    return _pass(rows, factors, law, True, NO_ROWS)


def total_log_likelihood(rows: Rows, factors: Factors, law: Law) -> float:
    return _pass(rows, factors, law, False, NO_ROWS).log_likelihood


def weigh_rows(rows: Rows, factors: Factors, law: Law) -> tuple[Floats, Floats]:
    """Each row's log density (n,) and responsibilities (n, G), in the table's order."""
    per_row = np.empty((len(rows.order), 1 + len(factors.mu)))
    _pass(rows, factors, law, False, per_row)
    return per_row[:, 0], per_row[:, 1:]
