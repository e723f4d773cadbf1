"""Passes over all the rows, shared between the cores when the table is large."""

from collections.abc import Callable

import numpy as np

from em_reference.arrays import Floats
from em_reference.kernels.estep import Moments, expect, weigh
from em_reference.kernels.mixing import Law
from em_reference.kernels.mixture import Factors
from em_reference.kernels.rows import Rows
from em_reference.parallel import Result, thread_map

_FEWEST_BLOCKS = 8  # a smaller piece costs more to hand over than to run
_MOST_PIECES = 16  # fixed, so that a sum does not depend on the number of cores
_NO_ROWS = np.empty((0, 0))


def _in_pieces(rows: Rows, run: Callable[[int, int], Result]) -> list[Result]:
    """`run` takes a first and a last block."""
    n_blocks = len(rows.values)
    # The pieces depend on the table alone, so sums round alike on any number of cores.
    n_pieces = min(n_blocks // _FEWEST_BLOCKS, _MOST_PIECES) // 2 * 2
    if n_pieces < 2:
        return [run(0, n_blocks)]
    return thread_map(
        lambda piece: run(piece * n_blocks // n_pieces, (piece + 1) * n_blocks // n_pieces),
        range(n_pieces),
    )


def e_step(rows: Rows, factors: Factors, law: Law) -> Moments:
    parts = _in_pieces(rows, lambda first, last: expect(rows, first, last, factors, law))
    return parts[0] if len(parts) == 1 else Moments._make(map(sum, zip(*parts, strict=True)))


def total_log_likelihood(
    rows: Rows, factors: Factors, law: Law, per_row: Floats = _NO_ROWS
) -> float:
    parts = _in_pieces(rows, lambda first, last: weigh(rows, first, last, factors, law, per_row))
    return sum(parts)


def weigh_rows(rows: Rows, factors: Factors, law: Law) -> tuple[Floats, Floats]:
    """Each row's log density (n,) and responsibilities (n, G), in the table's order."""
    per_row = np.empty((len(rows.order), 1 + len(factors.mu)))
    total_log_likelihood(rows, factors, law, per_row)
    return per_row[:, 0], per_row[:, 1:]
