"""Z, U, T and the gaps of any rows, redrawn exactly from draws of the parameters."""

from collections.abc import Iterable

import numpy as np

from bayes_smsn.kernels.latents import Latents, draw_latents
from em_reference.arrays import Floats
from em_reference.kernels.mixing import Law
from em_reference.kernels.mixture import Factors
from em_reference.kernels.rows import Rows, group_rows


class LatentSampler:
    """For rows in standard units."""

    def __init__(self, standard: Floats, law: Law, rows: Rows | None = None) -> None:
        self.rows, self._law = rows or group_rows(standard), law
        n_gaps = np.isnan(standard).sum(axis=1)
        self._first_gap, self._n_gaps = np.cumsum(n_gaps) - n_gaps, int(n_gaps.sum())

    def allocate(self, n_draws: int) -> Latents:
        shape = n_draws, len(self._first_gap)
        gaps = np.empty((n_draws, self._n_gaps))
        return Latents(np.empty(shape, np.int64), np.empty(shape), np.empty(shape), gaps)

    def fill(
        self, factors: Iterable[Factors], repeats: int, rng: np.random.Generator, out: Latents
    ) -> Latents:
        """Write `repeats` lines of `out` for each draw of the parameters."""
        for index, one in enumerate(factors):
            lines = Latents._make(values[index * repeats : (index + 1) * repeats] for values in out)
            draw_latents(self.rows, self._first_gap, one, self._law, rng, lines)
        return out

    def once(self, factors: Factors, rng: np.random.Generator) -> Latents:
        return self.fill([factors], 1, rng, self.allocate(1))
