"""What given parameters say about some rows: their densities, clusters and latent variables."""

from collections.abc import Iterable

import numpy as np

from bayes_smsn.model.observations import Observations
from bayes_smsn.sampling.latents import Latents, draw_latents
from bayes_smsn.sampling.rectangles import Rectangles, weigh_rectangles
from em_reference.arrays import Floats
from em_reference.kernels.mixing import Law
from em_reference.kernels.mixture import Factors
from em_reference.kernels.rows import Rows
from em_reference.passes import weigh_rows


class RowLaw:
    """Exact for rows of points and gaps, and simulated for those with an interval."""

    def __init__(self, seen: Observations, law: Law, rows: Rows | None = None) -> None:
        self.rows = rows or seen.rows
        self._law = law
        self._boxes = None
        n_hidden = np.isnan(seen.points).sum(axis=1)
        self._first_hidden = np.cumsum(n_hidden) - n_hidden
        self._n_hidden = int(n_hidden.sum())
        if seen.limits:
            lower, upper = map(np.ascontiguousarray, seen.limits)
            self._boxes = Rectangles(lower, upper, seen.is_interval.sum(axis=1), self._first_hidden)

    def allocate(self, n_draws: int) -> Latents:
        shape = n_draws, len(self._first_hidden)
        gaps = np.empty((n_draws, self._n_hidden))
        return Latents(np.empty(shape, np.int64), np.empty(shape), np.empty(shape), gaps)

    def weigh(self, factors: Factors, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """Each row's log density (n,) and responsibilities (n, G)."""
        if self._boxes is None:
            return weigh_rows(self.rows, factors, self._law)
        per_row = np.column_stack(weigh_rows(self.rows, factors, self._law))
        weigh_rectangles(self.rows, self._boxes, factors, self._law, rng, per_row, self.allocate(0))
        return per_row[:, 0], per_row[:, 1:]

    def fill(
        self, factors: Iterable[Factors], repeats: int, rng: np.random.Generator, out: Latents
    ) -> Latents:
        """Write `repeats` lines of `out` for each draw of the parameters."""
        for index, one in enumerate(factors):
            lines = Latents._make(values[index * repeats : (index + 1) * repeats] for values in out)
            draw_latents(self.rows, self._first_hidden, one, self._law, rng, lines)
            if self._boxes is not None:
                per_row = np.empty((len(self._first_hidden), 1 + len(one.mu)))
                weigh_rectangles(self.rows, self._boxes, one, self._law, rng, per_row, lines)
        return out

    def once(self, factors: Factors, rng: np.random.Generator) -> Latents:
        return self.fill([factors], 1, rng, self.allocate(1))
