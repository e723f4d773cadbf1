"""The imputer's draws and summaries of any rows' gaps."""

from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Any

import numpy as np
from scipy.stats import mode

from bayes_smsn.sampling.draws import take
from bayes_smsn.sampling.imputer.new_rows import draw_new_rows
from bayes_smsn.sampling.imputer.sampler import ImputerSample
from bayes_smsn.sampling.memory import check_copies
from bayes_smsn.sampling.streams import Key, Stream, fingerprint, stream
from bayes_smsn.tables.censoring import Limits
from bayes_smsn.tables.mixed.column import Column
from bayes_smsn.tables.mixed.table import MixedTable
from bayes_smsn.tables.relations.relations import Relations, keep_sound_draws
from em_reference.arrays import Bools, Floats, Ints
from em_reference.parallel import serial_blas, thread_map

_SUMMARY_DRAWS, _FEWEST_DRAWS = 400, 64
_PIECE_CELLS = 8_000_000  # draws x rows x columns
_GOLDEN = (5**0.5 - 1) / 2  # its multiples spread evenly, however many are taken
_SUMMARIES, _SHOWN = (0, 0), (0, 1)
_MOST_PIECE_ROWS = 2000


def _beyond_range(draws: Floats, free: Bools, columns: list[Column]) -> Bools:
    """Which draws (draws, rows) put a gap beyond its column's observed range."""
    least, most = np.transpose(
        [(-np.inf, np.inf) if c.levels else c.observed_range for c in columns]
    )
    return np.asarray((((draws < least) | (draws > most)) & free).any(axis=2))


def _has_freak(draws: Floats, free: Bools, columns: list[Column]) -> Bools:
    """Which draws (draws, rows) put a gap beyond the column's observed range, and also beyond
    Tukey's fences of that gap's own draws. A row has one scale, so a heavy tail in one
    column would otherwise give ages of 140 in another. A gap that belongs beyond the range stays.
    """
    found = np.zeros(draws.shape[:2], bool)
    for j, column in enumerate(columns):
        if not column.levels and free[:, j].any():
            own = draws[:, free[:, j], j]
            low, high = np.sort(own, axis=0)[[len(own) // 4, -1 - len(own) // 4]]
            reach, (least, most) = 1.5 * (high - low), column.observed_range
            found[:, free[:, j]] |= (own < np.minimum(low - reach, least)) | (
                own > np.maximum(high + reach, most)
            )
    return found


class GapPrediction:
    """The law of the gaps of `table`. They are drawn a few thousand rows at a time."""

    def __init__(
        self,
        table: MixedTable,
        relations: Relations,
        sample: ImputerSample,
        seed: int,
        fitted_rows: Ints,
    ) -> None:
        """`fitted_rows` are those whose draws the sample holds."""
        self.table, self._sample, self._relations = table, sample, relations
        self._X = relations.settled(table.values)
        self._is_stored: Bools = np.zeros(len(self._X), bool)
        self._is_stored[fitted_rows] = True
        drawn = np.isnan(self._X[:, self._relations.modelled]) & self._is_stored[:, None]
        self._places: Ints = np.where(drawn, np.cumsum(drawn).reshape(drawn.shape) - 1, -1)
        self._seed = [seed, fingerprint(self._X, table.frame.index)]
        self._summaries: dict[float, Floats] = {}

    def _from_chains(self, rows: Ints, count: int, rng: np.random.Generator) -> Floats:
        """Draws go round the chains, and those of one chain lie far apart."""
        n_chains, length, _ = self._sample.gap_draws.shape
        turn, chain = np.arange(count) // n_chains, np.arange(count) % n_chains
        scattered = np.argsort(np.argsort(np.arange(length) * _GOLDEN % 1))
        spaced = (scattered[turn] + np.take(rng.integers(length, size=n_chains), chain)) % length
        places: Ints = self._places[rows]
        return self._sample.gap_draws[
            rng.permutation(n_chains)[chain, None], spaced[:, None], places[places >= 0]
        ]

    def _afresh(self, X: Floats, limits: Limits, count: int, rng: np.random.Generator) -> Floats:
        n_chains = len(self._sample.gap_draws)
        streams, out = rng.spawn(n_chains), np.empty((count, np.isnan(X).sum()))

        def run(chain: int) -> None:
            lines, draws = out[chain::n_chains], take(self._sample.draws, chain)
            lines[:] = draw_new_rows(
                self._sample.coding(chain), draws, X, len(lines), streams[chain], limits
            )

        thread_map(run, range(min(count, n_chains) if out.size else 0))
        return out

    def _raw_draws(
        self, rows: Ints, count: int, rng: np.random.Generator, key: Key | None
    ) -> Floats:
        """(count, rows, columns) from the chains with a `key`, and otherwise afresh."""
        relations, X = self._relations, self._X[rows]
        seen, draws = X[:, relations.modelled], np.repeat(X[None], count, axis=0)
        if key is None:
            limits = relations.modelled_limits(self.table.limits.at(rows), X)
            values = self._afresh(seen, limits, count, rng)
        else:
            values = self._from_chains(rows, count, stream(self._seed, Stream.TABLES, *key))
        at, j = np.nonzero(np.isnan(seen))
        draws[:, at, np.array(relations.modelled)[j]] = values
        return draws

    def _mend(self, rows: Ints, draws: Floats, rng: np.random.Generator) -> Floats:
        free = np.isnan(self._X[rows])
        keep_sound_draws(draws, ~_has_freak(draws, free, self._relations.columns), rng)
        self._relations.enforce(draws, free, rng)
        return draws

    def _few_afresh(self, rows: Ints, count: int, rng: np.random.Generator) -> Floats:
        """Further draws judge and replace doubtful ones, so only rows with one need them."""
        draws, relations = self._raw_draws(rows, count, rng, None), self._relations
        free = np.isnan(self._X[rows])
        is_doubtful = _beyond_range(draws, free, relations.columns) | ~relations.derive(draws, free)
        if len(at := np.flatnonzero(is_doubtful.any(axis=0))):
            further = self._raw_draws(rows[at], _FEWEST_DRAWS - count, rng, None)
            draws[:, at] = self._mend(rows[at], np.vstack([draws[:, at], further]), rng)[:count]
        return draws

    def _pieces(self, count: int, key: Key) -> Iterator[tuple[Ints, Floats]]:
        """Rows with gaps, and `count` draws (count, rows, columns) of them."""
        with_gaps, enough = self.table.is_gap.any(axis=1), max(count, _FEWEST_DRAWS)
        stored = self._is_stored & (enough <= np.prod(self._sample.gap_draws.shape[:2]))
        size = int(np.clip(_PIECE_CELLS // (enough * self._X.shape[1]), 1, _MOST_PIECE_ROWS))
        for from_chains in (True, False):
            chosen = np.flatnonzero(with_gaps & (stored == from_chains))
            for first in range(0, len(chosen), size):
                rows = chosen[first : first + size]
                rng = stream(self._seed, Stream.TABLES, *key, 1, int(rows[0]))
                if count < enough and not from_chains:
                    yield rows, self._few_afresh(rows, count, rng)
                else:
                    draws = self._raw_draws(rows, enough, rng, key if from_chains else None)
                    yield rows, self._mend(rows, draws, rng)[:count]

    @serial_blas()
    def _gather(self, count: int, key: Key, summarise: Callable[[Ints, Floats], Floats]) -> Floats:
        """(lines, gaps), where `summarise` makes (lines, rows, columns) of each piece."""
        is_gap, out = self.table.is_gap, None
        places = np.cumsum(is_gap).reshape(is_gap.shape) - 1
        for rows, draws in self._pieces(count, key):
            lines = summarise(rows, draws)[..., : is_gap.shape[1]][:, is_gap[rows]]
            out = np.empty((len(lines), is_gap.sum())) if out is None else out
            out[:, places[rows][is_gap[rows]]] = lines
        if out is None:
            return np.empty((max(count, 3), 0))
        return np.clip(out, *self.table.limits.at(is_gap), out=out)  # whatever a relation says

    @property
    def _n_summary_draws(self) -> int:
        stored = int(np.prod(self._sample.gap_draws.shape[:2]))
        return stored if self._is_stored.any() else _SUMMARY_DRAWS

    def draws(self, m: int, key: Key) -> Floats:
        """(m, gaps) joint draws."""
        return self._gather(m, key, lambda _, draws: draws)[:m]

    def tables(self, m: int, key: Key) -> list[Any]:
        check_copies(m, self.table.frame.size)
        return list(map(self.table.completed, self.draws(m, key)))

    @cached_property
    def some_draws(self) -> Floats:
        """Ten, for figures and reports."""
        return self.draws(10, _SHOWN)

    def summary(self, prob: float) -> Floats:
        """(3, gaps): each gap's median or commonest level, and its central interval's ends."""

        def summarise(rows: Ints, draws: Floats) -> Floats:
            free, count = np.isnan(self._X[rows]), len(draws)
            beyond = max(
                round((count + 1) * (1 - prob) / 2) - 1, 0
            )  # covers a further draw with `prob`
            out = np.repeat(self._X[None, rows], 3, axis=0)
            out[:, free] = np.sort(draws[:, free], axis=0)[[count // 2, beyond, -1 - beyond]]
            for j, column in enumerate(self._relations.columns):
                if column.kind == "nominal" and free[:, j].any():
                    out[0, free[:, j], j] = mode(draws[:, free[:, j], j], axis=0).mode
            self._relations.enforce(out[:1], free, stream(self._seed, Stream.RELATIONS))
            out[1], out[2] = np.minimum(out[0], out[1]), np.maximum(out[0], out[2])
            return out

        if prob not in self._summaries:
            self._summaries[prob] = self._gather(self._n_summary_draws, _SUMMARIES, summarise)[:3]
        return self._summaries[prob]

    @serial_blas()
    def level_shares(self, wanted: list[int]) -> dict[int, Floats]:
        """For each of these columns, (its gaps, its levels)."""
        is_gap, columns = self.table.is_gap, self.table.columns
        out = {j: np.zeros((is_gap[:, j].sum(), len(columns[j].levels))) for j in wanted}
        places = np.cumsum(is_gap, axis=0) - 1
        for rows, draws in self._pieces(self._n_summary_draws, _SUMMARIES):
            for j, shares in out.items():
                own = is_gap[rows, j]
                levels = np.searchsorted(columns[j].support, draws[:, own, j])
                np.add.at(shares, (places[rows[own], j], levels), 1 / len(draws))
        return out
