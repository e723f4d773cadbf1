"""pi ~ Dirichlet. Given Z it is a gamma for each cluster, over their sum."""

import numpy as np
from numpy.random import Generator

from bayes_smsn.blocks.block import Block, Dims, Draw, Tensors, Values
from bayes_smsn.blocks.state import State
from bayes_smsn.model.prior_density import StandardPriors
from em_reference.arrays import Floats
from em_reference.kernels.jit import in_place


class Weights(Block):
    @property
    def stored(self) -> Dims:
        return {"weights": ("cluster",)}

    @property
    def dims(self) -> Dims:
        return self.stored

    def add_variables(self, earlier: Tensors, marginal: bool) -> Tensors:
        import pymc as pm
        import pytensor.tensor as pt

        if (n_clusters := self.structure.n_clusters) == 1:
            return {"weights": pm.Deterministic("weights", pt.ones(1), dims="cluster")}
        concentration = np.full(n_clusters, self.prior.concentration)
        return {"weights": pm.Dirichlet("weights", concentration, dims="cluster")}

    def free_values(self, draw: Draw, rng: Generator | None) -> Values:
        return {"weights": draw["weights"]}

    def read(self, values: Values) -> Draw:
        return {"weights": np.array(values.get("weights", [1.0]))}


@in_place
def update_weight(g: int, prior: StandardPriors, rng: Generator, state: State) -> None:
    shape = prior.concentration + state.members.size[g]
    state.mixture.weights[g] = max(rng.standard_gamma(shape), 1e-300)


@in_place
def normalise_weights(weights: Floats) -> None:
    total = 0.0
    for g in range(len(weights)):
        total += weights[g]
    for g in range(len(weights)):
        weights[g] /= total
