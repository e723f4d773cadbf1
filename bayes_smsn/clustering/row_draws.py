"""Any rows' clusters and gaps under a fit. Per-row draws are made when asked for."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from bayes_smsn.clustering.direct_quantiles import DirectQuantiles
from bayes_smsn.encoding.decoding import without_logs
from bayes_smsn.encoding.settled import SettledTable
from bayes_smsn.model.data import Data
from bayes_smsn.model.observations import Observations
from bayes_smsn.model.specification import Specification
from bayes_smsn.prediction.prediction import Prediction
from bayes_smsn.prediction.source import Lines, Piece, Source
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

_DRAWS_A_TASK = 50  # few enough to share among threads, and enough to outweigh a task's cost
_PIECE_CELLS = 16_000  # whose 1,000 draws take 128 MB
_QUANTILE_DRAWS = 1000  # for an error of about 1% of a 90% interval
_EVALUATIONS = 4_000_000  # rows x parameter draws, for a summary of a large table
_FEWEST_DRAWS = 50  # of the parameters, however large the table
_SIMULATED_CELLS = 10_000_000  # interval cells x clusters x draws: about half a minute on a core
_SIMULATED_PIECE_ROWS = 64  # small, so that slow rows are shared among threads
_DIRECT_FROM = 5_000  # fitted rows: fewer leave too much doubt about the parameters
_DIRECT_PIECE_ROWS = 1024  # each has a grid for every gap and cluster


class MixtureRows(Source):
    """For the rows of `data`, under the chains' `draws` of the parameters, joined. Where those
    hold rival solutions, the clusters are those of the draws `of_clusters`. Gaps are drawn in
    their columns' units after any log.
    """

    interpolates = True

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
        self.spec = spec
        self.draws = draws
        self.seed = seed
        self._n_fitted = n_fitted
        self.data = data
        self.settled = data.settled
        self.seen = data.observations
        self.n_draws = len(draws.weights)

    def like(self, new: SettledTable) -> Self:
        data = self.data.like(new)
        return type(self)(self.spec, self.draws, self.seed, data, self._n_fitted, self._of_clusters)

    def without_rows(self) -> Self:
        data = self.data.like(self.settled.without_rows())
        spec = replace(self.spec, data=data)
        return type(self)(spec, self.draws, self.seed, data, self._n_fitted, self._of_clusters)

    def in_own_units(self, gap_values: Floats) -> Floats:
        return without_logs(self.table, gap_values)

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

    def summaries(self, prob: float, summarise: Callable[[Piece], Floats]) -> list[Lines]:
        is_gap = self.table.is_gap
        if not is_gap.any():
            return []
        is_plain = self.data.cells is None
        if is_plain and self.n_draws <= self.affordable_draws:
            rows = np.arange(len(is_gap))
            return [(rows, summarise(self._piece(rows, self.all_latents.gaps)))]
        order = self.seen.rows.order
        order = order[is_gap[order].any(axis=1)]
        integrated: list[Lines] = []
        if is_plain and self._n_fitted >= _DIRECT_FROM:
            integrated, order = self._integrated(order, prob)
        return integrated + self._simulated(order, summarise)

    def _piece(self, rows: Ints, draws: Floats) -> Piece:
        return Piece(rows, self.table.raw[rows], self.table.is_gap[rows], draws)

    def _picks_for(self, n_rows: int) -> Ints:
        return self.picks(
            int(np.clip(_EVALUATIONS // max(n_rows, 1), _FEWEST_DRAWS, _QUANTILE_DRAWS))
        )

    @serial_blas()
    def _integrated(self, order: Ints, prob: float) -> tuple[list[Lines], Ints]:
        """The quantiles of these rows, and the rows that must be simulated after all."""
        direct = DirectQuantiles(self.spec, self.draws)
        levels = [0.5, (1 - prob) / 2, (1 + prob) / 2]

        def run(first: int) -> tuple[Lines, Ints]:
            rows = order[first : first + _DIRECT_PIECE_ROWS]
            found, is_sound = direct(self.seen[rows], levels)
            unsound = np.unique(np.nonzero(self.table.is_gap[rows])[0][~is_sound])
            return (rows, self.data.restored(found, rows)), rows[unsound]

        parts = thread_map(run, range(0, len(order), _DIRECT_PIECE_ROWS))
        return [lines for lines, _ in parts], np.concatenate([rows for _, rows in parts])

    def _simulated(self, order: Ints, summarise: Callable[[Piece], Floats]) -> list[Lines]:
        factors = list(self.factors(self._picks_for(len(order))))
        repeats = -(-_QUANTILE_DRAWS // len(factors))
        size = max(_PIECE_CELLS // (3 + len(self.data.names)), 1)
        if self.seen.limits:
            size = min(size, _SIMULATED_PIECE_ROWS)

        def run(first: int) -> Lines:
            rows = order[first : first + size]
            rng = stream(self.seed, Stream.QUANTILES, first)
            law = self._law(self.seen[rows])
            hidden = law.fill(factors, repeats, rng, law.allocate(repeats * len(factors))).gaps
            values = self.data.gap_values(self.data.restored(hidden, rows), rng, rows)
            return rows, summarise(self._piece(rows, values))

        return thread_map(run, range(0, len(order), size))

    def weighed(self, seen: Observations, picks: Ints, key: int) -> Iterator[tuple[Floats, Floats]]:
        """Under each of `picks`: log densities in standard units, and responsibilities."""
        law = self._law(seen)
        rng = stream(self.seed, Stream.RECTANGLES, key)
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
        seen = self.seen[rows]
        out = np.empty((len(picks), len(rows)))

        def run(span: slice) -> None:
            for line, weighed in enumerate(self.weighed(seen, picks[span], span.start), span.start):
                out[line] = weighed[0]

        thread_map(run, self._tasks(len(picks)))
        out += self.data.scaling.log_jacobian(seen.points)
        return out


ClusterPrediction = Prediction[MixtureRows]
