"""Draws of the gaps of rows that the chains did not see."""

import numpy as np

from bayes_smsn.blocks.block import Draw
from bayes_smsn.blocks.variables import mixture_in
from bayes_smsn.model.specification import Specification
from bayes_smsn.sampling.chain import Chain
from em_reference.arrays import Floats

_WARM_UP, _SETTLING = 24, 4  # sweeps under the first parameters, and under each later draw
_INTEGRATE_EVERY = 4


def draw_new_rows(
    spec: Specification, draws: list[Draw], count: int, rng: np.random.Generator
) -> Floats:
    """(count, gaps) by a chain on the rows of `spec`, whose parameters are held at each of `draws`
    in turn. Draw k always has the same parameters.
    """
    seen, latent = spec.data.observations, {}
    chain = Chain(
        spec, seen, mixture_in(draws[0]), rng, seen.cells.standard_draws(rng), _INTEGRATE_EVERY
    )
    chain.holds_parameters, state = True, chain.new_state()
    for index, draw in enumerate(draws[:count]):
        chain.draw = draw
        chain.sweep(_SETTLING if index else _WARM_UP, state)
        for k in range(index, count, len(draws)):
            chain.sweep(1, state)
            latent[k] = chain.latent_gaps()
    return spec.data.gap_cells.values(np.array([latent[k] for k in range(count)]), rng)
