"""From the latent cells that lie under a table's gaps to the values that they stand for."""

from collections.abc import Container

import numpy as np

from bayes_smsn.model.links.coding import Coding
from em_reference.arrays import Bools, Floats, Ints


class GapCells:
    """For the cells that `is_gap` (n, columns) marks. Both they and their latent cells, of which
    an unordered label has several, are taken row by row.
    """

    def __init__(
        self,
        coding: Coding,
        is_gap: Bools,
        allowed: dict[int, Bools] | None = None,
        groups: Ints | None = None,
        traits: Container[int] = (),
    ) -> None:
        """`allowed` has the (gaps, levels) that are possible, for some unordered labels. The gaps
        of `traits` get one value in each of the rows' `groups`.
        """
        self.allowed, self._groups, self._traits = allowed or {}, groups, traits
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
            out[:, own] = self._coding.values(j, latent[:, places], rng, self.allowed.get(j))
            if self._groups is not None and j in self._traits:
                _, first, same = np.unique(
                    self._groups[self.rows[own]], return_index=True, return_inverse=True
                )
                out[:, own] = out[:, np.flatnonzero(own)[first[same]]]
        return out
