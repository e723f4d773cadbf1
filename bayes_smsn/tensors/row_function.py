"""A NumPy function that maps each row of a matrix on its own, as a PyTensor operation."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op

from em_reference.arrays import Floats, Ints

Function = Callable[[Ints, Floats, bool], Floats]
"""Of the rows' numbers, their cells, and whether to round as the table does."""
_STEP = 1e-6  # of a numerical derivative, for latent cells that are about standard


class _Slopes(Op):
    """(n, q, width) by central differences, before any rounding. A jump has no slope."""

    def __init__(self, function: Function, width: int) -> None:
        self.function = function
        self.width = width

    def make_node(self, cells: Any) -> Apply:
        return Apply(self, [cells], [pt.tensor(dtype="float64", shape=(None, None, self.width))])

    def perform(self, node: Apply, inputs: Any, outputs: Any) -> None:
        (cells,) = inputs
        n, q = inputs[0].shape
        slopes = outputs[0][0] = np.zeros((n, q, self.width))
        for j, step in enumerate(_STEP * np.eye(q)):
            above, below = (self.function(np.arange(n), cells + s, False) for s in (step, -step))
            slopes[:, j] = (
                np.where(np.abs(above - below) < _STEP**0.5, above - below, 0) / 2 / _STEP
            )


class RowFunction(Op):
    def __init__(self, function: Function, width: int) -> None:
        self.function = function
        self.width = width

    def make_node(self, cells: Any) -> Apply:
        return Apply(self, [cells], [pt.tensor(dtype="float64", shape=(None, self.width))])

    def perform(self, node: Apply, inputs: Any, outputs: Any) -> None:
        lines = self.function(np.arange(len(inputs[0])), inputs[0], True)
        outputs[0][0] = np.ascontiguousarray(lines)


def _cotangents(op: RowFunction, inputs: Any, _: Any, upstream: Any) -> list[Any]:
    return [(_Slopes(op.function, op.width)(inputs[0]) * upstream[0][:, None]).sum(axis=-1)]


setattr(RowFunction, "pullback" if hasattr(Op, "pullback") else "L_op", _cotangents)
