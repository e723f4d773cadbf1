"""What depends on the gaps' own values, as PyTensor operations on their latent cells."""

import zlib
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op

from bayes_smsn.encoding.decoding import JointGaps, OpenGaps
from bayes_smsn.encoding.gate_evidence import GateEvidence
from em_reference.arrays import Floats

_LEAST_CHANCE = 1e-100  # and not zero, so that a sampler can start from a row that breaks a rule


def _stream(latent: Floats) -> np.random.Generator:
    """Rare levels that share a latent region are drawn by frequency, repeatably."""
    return np.random.default_rng(zlib.crc32(latent.tobytes()))


class GapValues(Op):
    """It has no gradient, and the model's density does not depend on it."""

    def __init__(self, gaps: OpenGaps) -> None:
        self.gaps = gaps

    def make_node(self, latent: Any) -> Apply:
        return Apply(self, [latent], [pt.tensor(dtype="float64", shape=(len(self.gaps.rows),))])

    def perform(self, node: Apply, inputs: Any, outputs: Any) -> None:
        outputs[0][0] = self.gaps.values(inputs[0][None], _stream(inputs[0]))[0]


class LogChances(Op):
    """What the rules add to the log density of the latent table. It is a step function."""

    def __init__(self, joint: JointGaps | None, gates: GateEvidence | None) -> None:
        self.joint = joint
        self.gates = gates

    def make_node(self, latent: Any) -> Apply:
        return Apply(self, [latent], [pt.scalar(dtype="float64")])

    def perform(self, node: Apply, inputs: Any, outputs: Any) -> None:
        total = self.gates.total(inputs[0]) if self.gates else 0.0
        if self.joint:
            latent = inputs[0][self.joint.rows]
            chances = self.joint.chances(latent[None], _stream(latent))
            total += np.log(chances.clip(_LEAST_CHANCE)).sum()
        outputs[0][0] = np.array(total)

    def grad(self, inputs: Any, output_grads: Any) -> list[Any]:
        return [inputs[0].zeros_like()]
