"""Draws of the gaps of rows that the chains did not see."""

import numpy as np

from bayes_smsn.model.hyperpriors import FAMILY
from bayes_smsn.model.links.coding import Coding
from bayes_smsn.sampling.draws import copied, take
from bayes_smsn.sampling.gibbs.latent_table import LatentTable, standard_draws
from bayes_smsn.sampling.gibbs.state import new_state
from bayes_smsn.sampling.imputer.gaps import GapReader
from bayes_smsn.sampling.imputer.sweep import row_sweep
from bayes_smsn.tables.censoring import Limits
from em_reference.arrays import Floats
from em_reference.kernels.mixture import Mixture

_WARM_UP, _SETTLING = 24, 4  # sweeps under the first parameters, and under each later draw
_COLLAPSED_EVERY = 4


def draw_new_rows(
    coding: Coding,
    draws: Mixture,
    X: Floats,
    count: int,
    rng: np.random.Generator,
    limits: Limits | None = None,
) -> Floats:
    """(count, gaps) by a Gibbs chain on the rows alone, which goes through one chain's `draws`
    of the parameters in turn. Draw k always has the same parameters.
    """
    cells, n_draws = coding.cells(X, limits), len(draws.weights)
    table = LatentTable(cells, standard_draws(cells, rng))
    reader, latent = GapReader(coding, table, np.isnan(X)), {}
    state = new_state(copied(take(draws, 0)), np.ones(len(X)))

    def run(n_collapsed: int) -> None:
        for _ in range(n_collapsed):
            row_sweep(table.collapsed, table.intervals, FAMILY.law, 1, rng, state)
            row_sweep(
                table.completed, table.intervals, FAMILY.law, _COLLAPSED_EVERY - 1, rng, state
            )

    for index in range(min(count, n_draws)):
        state = state._replace(mixture=copied(take(draws, index)))
        run((_SETTLING if index else _WARM_UP) // _COLLAPSED_EVERY)
        for k in range(index, count, n_draws):
            row_sweep(table.completed, table.intervals, FAMILY.law, 1, rng, state)
            latent[k] = reader.latent()
    return reader.values([latent[k] for k in range(count)], rng)
