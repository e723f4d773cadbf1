"""The imputer's draws of any rows' gaps."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cached_property
from typing import Self

import numpy as np

from bayes_smsn.encoding.decoding import whole_rows
from bayes_smsn.encoding.settled import SettledTable
from bayes_smsn.imputation.fitted import FittedImputer
from bayes_smsn.imputation.new_rows import draw_new_rows
from bayes_smsn.imputation.reach import held_at_reach
from bayes_smsn.prediction.prediction import Prediction
from bayes_smsn.prediction.source import Lines, Piece, Source
from bayes_smsn.rules.row_rules import RowRules
from bayes_smsn.rules.rule_set import Rules
from bayes_smsn.sampling.streams import Key, Stream, fingerprint, stream
from bayes_smsn.table.doubts import warn_of
from em_reference.arrays import Floats, Ints
from em_reference.parallel import serial_blas, thread_map

_SUMMARY_DRAWS = 400  # of a new row, at which a median is off by 6% of a standard deviation
_FEWEST_ASKED = 20  # draws, from which a 90% interval has ends
_PIECE_CELLS = 8_000_000  # draws x rows x columns, or 64 MB
_MOST_PIECE_ROWS = 2000  # however few the draws
_GOLDEN = (5**0.5 - 1) / 2  # its multiples spread evenly, however many are taken
# The keys of two streams of draws.
_SUMMARIES = (0, 0)
_SHOWN = (0, 1)


def spread_over_chains(
    n_chains: int, length: int, count: int, rng: np.random.Generator
) -> tuple[Ints, Ints]:
    """The chain and place of `count` draws. They go round the chains, and those of one chain lie
    far apart.
    """
    turn, chain = np.divmod(np.arange(count), n_chains)
    scattered = np.argsort(np.argsort(np.arange(length) * _GOLDEN % 1))
    places = (scattered[turn] + np.take(rng.integers(length, size=n_chains), chain)) % length
    return rng.permutation(n_chains)[chain], places


def _as_if_asked(rules: Rules, draws: Floats) -> Floats:
    """(draws, rows, columns) for summaries of single cells. Where a gate is a gap, a follow-up
    repeats the draws in which it was asked, unless those are too few.
    """
    if not rules.empty_skips:
        return draws
    is_asked = ~rules.skipped(draws)
    out = draws.copy()
    counts = is_asked.sum(axis=0)
    for row, j in np.argwhere((counts >= _FEWEST_ASKED) & (counts < len(draws))):
        out[:, row, j] = np.resize(draws[is_asked[:, row, j], row, j], len(draws))
    return out


def _in_pieces(rows: Ints, size: int) -> list[Ints]:
    return [rows[first : first + size] for first in range(0, len(rows), size)]


class ChainRows(Source):
    """The fitted rows' draws are the chains' own, and other rows get chains of theirs. They are
    handled a few thousand rows at a time.
    """

    interpolates = False

    def __init__(self, fitted: FittedImputer, new: SettledTable | None = None) -> None:
        self.fitted = fitted
        self.settled = fitted.settled if new is None else new
        self._seen = self.settled if new is None else new.with_context(fitted.settled)
        """Its rows, and then any fitted ones of their groups."""
        groups = self.settled.outermost
        self._row_rules = self._seen.row_rules.shown.take(slice(len(groups)))
        self._is_fitted = np.zeros(len(groups), bool)
        if new is None:
            self._is_fitted[fitted.rows] = True
        # A group is drawn whole, even if the chains saw a part of it.
        self._is_stored = ~np.isin(groups, groups[~self._is_fitted])
        index = self.table.frame.index
        self.seed = [fitted.seed, fingerprint(self._row_rules.X, index)]
        if new is not None and new.grouping:
            self.seed.append(fingerprint(new.nest * 1.0, index))

    @property
    def row_rules(self) -> RowRules:
        return self._row_rules

    def like(self, new: SettledTable) -> Self:
        return type(self)(self.fitted, new)

    def without_rows(self) -> Self:
        fitted = self.fitted
        empty = self.settled.without_rows()
        kept = empty
        if empty.grouping:  # the numbers stay, for the known groups
            kept = empty.with_reading(fitted.table.reading, fitted.settled.nest)
        specs = [spec.like(empty) for spec in fitted.specs]
        draws = fitted.draws.for_new_rows()
        small = replace(fitted, settled=kept, rows=fitted.rows[:0], specs=specs, draws=draws)
        return type(self)(small, empty)

    def in_own_units(self, gap_values: Floats) -> Floats:
        """A censored cell stays within its limits, whatever a rule or its group's value says."""
        return gap_values.clip(*self.table.limits.at(self.table.gaps))

    @cached_property
    def _places(self) -> Ints:
        """Where each cell lies among the stored gaps, or -1."""
        drawn = self.row_rules.is_drawn & self._is_fitted[:, None]
        return np.where(drawn, np.cumsum(drawn).reshape(drawn.shape) - 1, -1)

    @property
    def _n_stored(self) -> int:
        return int(np.prod(self.fitted.draws.gaps.shape[:2]))

    @property
    def _n_summary_draws(self) -> int:
        return self._n_stored if self._is_stored.any() else _SUMMARY_DRAWS

    def _stored(self, rows: Ints, count: int, key: Key) -> Floats:
        gaps = self.fitted.draws.gaps
        places = self._places[rows]
        rng = stream(self.seed, Stream.TABLES, *key)
        chains, draws = spread_over_chains(len(gaps), gaps.shape[1], count, rng)
        return gaps[chains[:, None], draws[:, None], places[places >= 0]]

    def _afresh(self, rows: Ints, count: int, rng: np.random.Generator) -> Floats:
        """For rising `rows`, with the other rows of their groups beside them."""
        draws = self.fitted.draws.for_new_rows()
        together = np.flatnonzero(np.isin(self._seen.outermost, self._seen.outermost[rows]))
        settled = self._seen.take(together)
        specs = [spec.like(settled) for spec in self.fitted.specs]
        n_chains = len(draws.gaps)
        streams = rng.spawn(n_chains)
        gaps = specs[0].data.open_gaps
        out = np.empty((count, len(gaps.rows)))

        def run(chain: int) -> None:
            lines = out[chain::n_chains]
            spec = specs[chain % len(specs)]
            lines[:] = draw_new_rows(spec, draws.of_chain(chain), len(lines), streams[chain])

        thread_map(run, range(min(count, n_chains) if out.size else 0))
        warn_of(held_at_reach(specs[0].data, out))
        return out if len(together) == len(rows) else out[:, np.isin(together[gaps.rows], rows)]

    def _batches(self, rows: Ints, size: int) -> list[Ints]:
        """Of about that size, with no group parted."""
        groups = self.settled.outermost
        rows = rows[np.argsort(groups[rows], kind="stable")]
        starts = np.flatnonzero(np.diff(groups[rows], prepend=-1))
        cuts = starts[np.flatnonzero(np.diff(starts // size)) + 1]
        return [np.sort(batch) for batch in np.split(rows, cuts) if len(batch)]

    def _pieces(self, count: int, key: Key) -> Iterator[tuple[Ints, Floats]]:
        """Rows with gaps, and `count` draws (count, rows, columns) of them."""
        row_rules = self.row_rules
        has_gap = self.table.is_gap.any(axis=1)
        is_stored = self._is_stored & (count <= self._n_stored)
        size = int(np.clip(_PIECE_CELLS // (count * row_rules.X.shape[1]), 1, _MOST_PIECE_ROWS))
        for rows in _in_pieces(np.flatnonzero(has_gap & is_stored), size):
            yield rows, whole_rows(row_rules.take(rows), self._stored(rows, count, key))
        for batch in self._batches(np.flatnonzero(has_gap & ~is_stored), size):
            rng = stream(self.seed, Stream.TABLES, *key, 1, int(batch[0]))
            values = self._afresh(batch, count, rng)
            for rows in _in_pieces(batch, size):  # a group may be longer than a piece
                own = row_rules.take(rows)
                taken, values = np.hsplit(values, [own.is_drawn.sum()])
                yield rows, whole_rows(own, taken)

    @serial_blas()
    def gap_draws(self, m: int, key: Key) -> Floats:
        is_gap = self.table.is_gap
        pieces = self._pieces(m, key)
        parts = ((rows, draws[..., : is_gap.shape[1]][:, is_gap[rows]]) for rows, draws in pieces)
        return self.gathered(parts, m)

    @cached_property
    def some_draws(self) -> Floats:
        """Ten, for figures and reports."""
        return self.gap_draws(10, _SHOWN)

    @serial_blas()
    def summaries(self, prob: float, summarise: Callable[[Piece], Floats]) -> list[Lines]:
        found = []
        for rows, draws in self._pieces(self._n_summary_draws, _SUMMARIES):
            free = self.row_rules.free[rows]
            asked = _as_if_asked(self.settled.rules, draws)
            found.append(
                (rows, summarise(Piece(rows, self.row_rules.X[rows], free, asked[:, free])))
            )
        return found

    @cached_property
    @serial_blas()
    def level_shares(self) -> dict[int, Floats]:
        """For each column with levels, (its gaps, its levels)."""
        is_gap = self.table.is_gap
        columns = self.table.columns
        wanted = np.flatnonzero(self.table.has_levels).tolist()
        out = {j: np.zeros((is_gap[:, j].sum(), len(columns[j].levels))) for j in wanted}
        places = np.cumsum(is_gap, axis=0) - 1
        for rows, draws in self._pieces(self._n_summary_draws, _SUMMARIES):
            asked = _as_if_asked(self.settled.rules, draws)
            for j, shares in out.items():
                own = is_gap[rows, j]
                levels = np.searchsorted(columns[j].support, asked[:, own, j])
                np.add.at(shares, (places[rows[own], j], levels), 1 / len(asked))
        return out


ChainPrediction = Prediction[ChainRows]
