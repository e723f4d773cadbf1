"""pi given Z: a Dirichlet, as a gamma for each cluster over their sum."""

from numpy.random import Generator

from bayes_smsn.model.prior_density import StandardPriors
from bayes_smsn.sampling.gibbs.state import State
from em_reference.arrays import Floats
from em_reference.kernels.jit import in_place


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
