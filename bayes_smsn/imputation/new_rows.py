"""Draws of the gaps of rows that the chains did not see."""

from collections.abc import Iterator

import numpy as np

from bayes_smsn.blocks.block import Draw
from bayes_smsn.blocks.state import State
from bayes_smsn.blocks.variables import mixture_in
from bayes_smsn.model.specification import Specification
from bayes_smsn.sampling.chain import Chain
from em_reference.arrays import Floats

_WARM_UP = 24  # sweeps under the first parameters
_SETTLING = 4  # under each later draw, which is near the one before
_INTEGRATE_EVERY = 4  # once for each draw of the parameters


def held_chain(
    spec: Specification, draws: list[Draw], rng: np.random.Generator
) -> Iterator[tuple[Chain, State]]:
    """A chain on the rows of `spec`, settled with its parameters at each of `draws` in turn."""
    seen = spec.data.observations
    start = seen.cells.standard_draws(rng)
    chain = Chain(spec, seen, mixture_in(draws[0]), rng, start, _INTEGRATE_EVERY)
    chain.holds_parameters = True
    state = chain.new_state()
    for index, draw in enumerate(draws):
        chain.draw = draw
        chain.sweep(_SETTLING if index else _WARM_UP, state)
        yield chain, state


def draw_new_rows(
    spec: Specification, draws: list[Draw], count: int, rng: np.random.Generator
) -> Floats:
    """(count, gaps). Draw k always has the same parameters."""
    latent = {}
    for index, (chain, state) in enumerate(held_chain(spec, draws[:count], rng)):
        for k in range(index, count, len(draws)):
            chain.sweep(1, state)
            latent[k] = chain.latent_gaps()
    return spec.data.open_gaps.values(np.array([latent[k] for k in range(count)]), rng)
