"""Reading the gaps' values off a chain's latent table."""

import numpy as np

from bayes_smsn.model.links.coding import Coding
from bayes_smsn.sampling.gibbs.latent_table import LatentTable
from em_reference.arrays import Bools, Floats


class GapReader:
    """For the cells that `wanted` (n, columns) marks, row by row."""

    def __init__(self, coding: Coding, table: LatentTable, wanted: Bools) -> None:
        self._coding, self._table = coding, table
        rows, self._columns = np.nonzero(wanted)
        self._addresses = [
            table.addresses(rows[self._columns == j, None], np.arange(span.start, span.stop))
            for j, span in enumerate(coding.spans)
        ]
        self._all = np.concatenate([part.ravel() for part in self._addresses])

    def latent(self) -> Floats:
        """Their latent values now."""
        return self._table.take(self._all)

    def values(self, latent: list[Floats], rng: np.random.Generator) -> Floats:
        """(draws, gaps) in the columns' own units."""
        out, stacked, first = np.empty((len(latent), len(self._columns))), np.array(latent), 0
        for j, part in enumerate(self._addresses):
            own = stacked[:, first : first + part.size].reshape(len(latent), *part.shape)
            out[:, self._columns == j] = self._coding.values(j, own, rng)
            first += part.size
        return out
