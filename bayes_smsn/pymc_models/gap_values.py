"""The map from latent cells to the gaps' own values, as a PyTensor operation."""

import zlib
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op

from bayes_smsn.model.gap_cells import GapCells


class GapValues(Op):
    """It has no gradient, and the model's density does not depend on it."""

    def __init__(self, gaps: GapCells) -> None:
        self.gaps = gaps

    def make_node(self, latent: Any) -> Apply:
        return Apply(self, [latent], [pt.tensor(dtype="float64", shape=(len(self.gaps.rows),))])

    def perform(self, node: Apply, inputs: Any, outputs: Any) -> None:
        # Rare levels that share a latent region are drawn by frequency, repeatably.
        rng = np.random.default_rng(zlib.crc32(inputs[0].tobytes()))
        outputs[0][0] = self.gaps.values(inputs[0][None], rng)[0]
