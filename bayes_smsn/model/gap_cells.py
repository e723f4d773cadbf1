"""From the latent cells that lie under a table's gaps to the values that they stand for."""

import numpy as np

from bayes_smsn.model.links.coding import Coding
from em_reference.arrays import Bools, Floats


class GapCells:
    """For the cells that `is_gap` (n, columns) marks. Both they and their latent cells, of which
    an unordered label has several, are taken row by row.
    """

    def __init__(
        self, coding: Coding, is_gap: Bools, allowed: dict[int, Bools] | None = None
    ) -> None:
        """`allowed` has the (gaps, levels) that are possible, for some unordered labels."""
        self._allowed = allowed or {}
        self._coding, widths = coding, [link.width for link in coding.links]
        self.rows, self.columns = np.nonzero(is_gap)
        self.is_latent: Bools = np.repeat(is_gap, widths, axis=1)
        sizes = np.take(widths, self.columns)
        self._first = np.cumsum(sizes) - sizes

    def values(self, latent: Floats, rng: np.random.Generator) -> Floats:
        """(draws, latent cells) to (draws, gaps) in the columns' own units."""
        out = np.empty((len(latent), len(self.columns)))
        for j in np.unique(self.columns).tolist():
            own = self.columns == j
            places = self._first[own, None] + np.arange(self._coding.links[j].width)
            out[:, own] = self._coding.values(j, latent[:, places], rng, self._allowed.get(j))
        return out
