"""Any rows' clusters and gaps under a fit. Per-row draws are made when asked for."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy.stats import mode

from bayes_smsn.clustering.direct_quantiles import DirectQuantiles
from bayes_smsn.model.data import Data
from bayes_smsn.model.observations import Observations
from bayes_smsn.model.specification import Specification
from bayes_smsn.prediction.prediction import Prediction
from bayes_smsn.sampling.draws import each, evenly, take
from bayes_smsn.sampling.latents import Latents
from bayes_smsn.sampling.row_law import RowLaw
from bayes_smsn.sampling.streams import COUNTED, Key, Stream, fingerprint, stream
from em_reference.arrays import Floats, Ints
from em_reference.kernels.mixture import Factors, Mixture
from em_reference.kernels.row_weights import prior_memberships
from em_reference.parallel import serial_blas, thread_map

ROW_DRAW_BYTES = 256_000_000
"""The most that per-row draws may take. Beyond it they are summarised a piece at a time."""

_DRAWS_A_TASK = 50
_PIECE_CELLS = 16_000
_QUANTILE_DRAWS = 1000
_EVALUATIONS = 4_000_000  # rows x parameter draws, for a summary of a large table
_FEWEST_DRAWS = 50
_SIMULATED_CELLS = 10_000_000  # interval cells x clusters x draws: about half a minute on a core
_SIMULATED_PIECE_ROWS = 64
_DIRECT_FROM, _DIRECT_PIECE_ROWS = 5_000, 1024  # fitted rows: fewer leave too much doubt


class ClusterPrediction(Prediction):
    """For the rows of `data`, under the chains' `draws` of the parameters, joined. Where those
    hold rival solutions, the clusters are those of the draws `of_clusters`.
    """

    def __init__(
        self,
        spec: Specification,
        draws: Mixture,
        seed: int,
        data: Data,
        n_fitted: int,
        of_clusters: Mixture | None = None,
    ) -> None:
        self._of_clusters = of_clusters
        self.spec, self.draws, self.seed, self._n_fitted = spec, draws, seed, n_fitted
        self.data, self.table = data, data.table
        self.seen, self.n_draws = data.observations, len(draws.weights)
        self._quantiles: dict[float, Floats] = {}

    def like(self, new: Any) -> Self:
        data = self.data.like(self.table.like(new))
        return type(self)(self.spec, self.draws, self.seed, data, self._n_fitted, self._of_clusters)

    def without_rows(self) -> Self:
        data = self.data.like(self.table.like(self.table.frame.iloc[:0]))
        return type(self)(
            replace(self.spec, data=data),
            self.draws,
            self.seed,
            data,
            self._n_fitted,
            self._of_clusters,
        )

    @property
    def likeliest(self) -> Self:
        """Under the likeliest solution alone."""
        if self._of_clusters is None:
            return self
        return type(self)(self.spec, self._of_clusters, self.seed, self.data, self._n_fitted)

    @cached_property
    def simulable_draws(self) -> int:
        """Under how many draws of the parameters the interval cells can be simulated promptly."""
        limited = self.data.n_intervals + self.seen.is_interval.any(axis=1).sum()
        return max(
            int(_SIMULATED_CELLS // (self.spec.structure.n_clusters * limited + 1e-9)),
            _FEWEST_DRAWS,
        )

    @property
    def affordable_draws(self) -> int:
        """For how many draws z, u, t, the hidden cells and the log-likelihood fit the budget."""
        cells = 4 * len(self.seen) + len(self.data.hidden[0])
        return min(ROW_DRAW_BYTES // (8 * cells + 1), self.simulable_draws)

    def picks(self, count: int) -> Ints:
        """At most `count` draws of the parameters, for a summary."""
        return evenly(self.n_draws, min(count, max(self.simulable_draws // 8, _FEWEST_DRAWS)))

    def factors(self, picks: Ints) -> Iterator[Factors]:
        return map(self.spec.structure.factors, each(take(self.draws, picks)))

    def _law(self, seen: Observations) -> RowLaw:
        return RowLaw(seen, self.spec.structure.family.law)

    def _tasks(self, count: int) -> list[slice]:
        size = _DRAWS_A_TASK // (10 if self.seen.limits else 1)
        return [slice(first, first + size) for first in range(0, count, size)]

    def standard_latents(
        self, seen: Observations, picks: Ints, key: tuple[int, ...] = (0,)
    ) -> Latents:
        """One draw of every latent of these rows for each of `picks`."""
        law = self._law(seen)
        out = law.allocate(len(picks))

        def run(span: slice) -> None:
            rng = stream(self.seed, Stream.LATENTS, *key, span.start)
            law.fill(self.factors(picks[span]), 1, rng, Latents._make(part[span] for part in out))

        thread_map(run, self._tasks(len(picks)))
        return out

    def latents(self, picks: Ints, key: tuple[int, ...] = (0,)) -> Latents:
        """The same for all rows, with the hidden cells in the data's units."""
        out = self.standard_latents(self.seen, picks, key)
        return out._replace(gaps=self.data.restored(out.gaps))

    @cached_property
    def all_latents(self) -> Latents:
        return self.latents(np.arange(self.n_draws))

    def gap_draws(self, m: int, key: Key) -> Floats:
        """(m, gaps) joint draws, each under its own parameters while those last. For new rows
        those depend on no more than a seed, so that batches can be joined.
        """
        is_batch = self.data is not self.spec.data and key[0] == COUNTED
        offset = 0 if is_batch else stream(self.seed, Stream.TABLES, *key).integers(self.n_draws)
        picks = (np.resize(evenly(self.n_draws, m), m) + offset) % self.n_draws
        own = *key, fingerprint(self.table.raw, self.table.frame.index)
        return self.data.gap_values(
            self.latents(picks, own).gaps, stream(self.seed, Stream.TABLES, *own)
        )

    def quantiles(self, prob: float) -> Floats:
        if prob not in self._quantiles:
            levels = [0.5, (1 - prob) / 2, (1 + prob) / 2]
            if not len(self.table.gaps[0]):
                return np.empty((3, 0))
            if self.data.cells is None and self.n_draws <= self.affordable_draws:
                self._quantiles[prob] = _sorted_quantiles(self.all_latents.gaps, levels)
            else:
                self._quantiles[prob] = self._piecewise_quantiles(levels)
        return self._quantiles[prob]

    def _picks_for(self, n_rows: int) -> Ints:
        return self.picks(
            int(np.clip(_EVALUATIONS // max(n_rows, 1), _FEWEST_DRAWS, _QUANTILE_DRAWS))
        )

    @serial_blas()
    def _integrate_quantiles(
        self, order: Ints, levels: list[float], place: Ints, out: Floats
    ) -> Ints:
        """Fill `out` for these rows, and return those that must be simulated after all."""
        direct, is_gap = DirectQuantiles(self.spec, self.draws), self.table.is_gap

        def run(first: int) -> Ints:
            rows = order[first : first + _DIRECT_PIECE_ROWS]
            found, is_sound = direct(self.seen[rows], levels)
            out[:, place[rows][is_gap[rows]]] = self.data.restored(found, rows)
            return rows[np.unique(np.nonzero(is_gap[rows])[0][~is_sound])]

        return np.concatenate(thread_map(run, range(0, len(order), _DIRECT_PIECE_ROWS)))

    def _piecewise_quantiles(self, levels: list[float]) -> Floats:
        is_gap, order = self.table.is_gap, self.seen.rows.order
        order = order[is_gap[order].any(axis=1)]
        place = np.cumsum(is_gap).reshape(is_gap.shape) - 1
        out = np.empty((3, len(self.table.gaps[0])))
        if self.data.cells is None and self._n_fitted >= _DIRECT_FROM:
            order = self._integrate_quantiles(order, levels, place, out)
        factors = list(self.factors(self._picks_for(len(order))))
        repeats = -(-_QUANTILE_DRAWS // len(factors))
        size = max(_PIECE_CELLS // (3 + len(self.data.names)), 1)
        size = min(size, _SIMULATED_PIECE_ROWS) if self.seen.limits else size

        def run(first: int) -> None:
            rows, rng = order[first : first + size], stream(self.seed, Stream.QUANTILES, first)
            law = self._law(self.seen[rows])
            hidden = law.fill(factors, repeats, rng, law.allocate(repeats * len(factors))).gaps
            values = self.data.gap_values(self.data.restored(hidden, rows), rng, rows)
            summary, columns = _sorted_quantiles(values, levels), np.nonzero(is_gap[rows])[1]
            if (unordered := np.isin(columns, self.table.nominal)).any():
                summary[0, unordered] = mode(values[:, unordered], axis=0).mode
            out[:, place[rows][is_gap[rows]]] = summary

        thread_map(run, range(0, len(order), size))
        return out

    def weighed(self, seen: Observations, picks: Ints, key: int) -> Iterator[tuple[Floats, Floats]]:
        """Under each of `picks`: log densities in standard units, and responsibilities."""
        law, rng = self._law(seen), stream(self.seed, Stream.RECTANGLES, key)
        return (law.weigh(factors, rng) for factors in self.factors(picks))

    @cached_property
    def membership(self) -> Floats:
        if self._of_clusters is not None:
            return self.likeliest.membership
        picks = self._picks_for(len(self.seen))
        spans = self._tasks(len(picks)) if self.seen.limits else [slice(0, None)]
        parts: Any = thread_map(
            lambda span: sum(one[1] for one in self.weighed(self.seen, picks[span], span.start)),
            spans,
        )
        membership = np.sum(parts, axis=0) / len(picks)
        is_empty = ~self.seen.is_informative
        weights = self.draws.weights.mean(axis=0)
        membership[is_empty] = prior_memberships(weights, self.seen.known[is_empty])
        return np.asarray(membership)

    def random_membership(self, rng: np.random.Generator) -> Floats:
        """(n, G) under one random draw of the parameters."""
        (factors,) = self.factors(rng.integers(self.n_draws, size=1))
        return self._law(self.seen).weigh(factors, rng)[1]

    def log_densities(self, picks: Ints, rows: Ints) -> Floats:
        """(picks, rows) each row's observed-data log density, in the data's units."""
        seen, out = self.seen[rows], np.empty((len(picks), len(rows)))

        def run(span: slice) -> None:
            for line, weighed in enumerate(self.weighed(seen, picks[span], span.start), span.start):
                out[line] = weighed[0]

        thread_map(run, self._tasks(len(picks)))
        out += self.data.scaling.log_jacobian(seen.points)
        return out


def _sorted_quantiles(draws: Floats, levels: list[float]) -> Floats:
    """`np.quantile` along axis 0. A full sort of contiguous lines is several times quicker."""
    ordered = draws.T.copy()
    ordered.sort(axis=1)
    below, share = np.divmod(np.array(levels) * (len(draws) - 1), 1)
    low = ordered[:, below.astype(int)]
    high = ordered[:, np.minimum(below.astype(int) + 1, len(draws) - 1)]
    return (low + share * (high - low)).T
