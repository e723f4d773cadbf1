"""The imputer's draws and summaries of any rows' gaps."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy.stats import mode

from bayes_smsn.groups.context import with_context
from bayes_smsn.imputation.fitted import FittedImputer
from bayes_smsn.imputation.new_rows import draw_new_rows
from bayes_smsn.imputation.reach import held_at_reach
from bayes_smsn.prediction.prediction import Prediction
from bayes_smsn.rules.rule_set import Relations
from bayes_smsn.sampling.streams import Key, Stream, fingerprint, stream
from bayes_smsn.table.doubts import warn_of
from bayes_smsn.table.table import Table
from em_reference.arrays import Bools, Floats, Ints
from em_reference.parallel import serial_blas, thread_map

_SUMMARY_DRAWS, _FEWEST_ASKED = 400, 20
_PIECE_CELLS, _MOST_PIECE_ROWS = 8_000_000, 2000  # cells are draws x rows x columns
_GOLDEN = (5**0.5 - 1) / 2  # its multiples spread evenly, however many are taken
_SUMMARIES, _SHOWN = (0, 0), (0, 1)


def spread_over_chains(
    n_chains: int, length: int, count: int, rng: np.random.Generator
) -> tuple[Ints, Ints]:
    """The chain and place of `count` draws. They go round the chains, and those of one chain lie
    far apart.
    """
    turn, chain = np.arange(count) // n_chains, np.arange(count) % n_chains
    scattered = np.argsort(np.argsort(np.arange(length) * _GOLDEN % 1))
    places = (scattered[turn] + np.take(rng.integers(length, size=n_chains), chain)) % length
    return rng.permutation(n_chains)[chain], places


def _as_if_asked(relations: Relations, draws: Floats) -> Floats:
    """(draws, rows, columns) for summaries of single cells. Where a gate is a gap, a follow-up
    repeats the draws in which it was asked, unless those are too few.
    """
    if not relations.empty_skips:
        return draws
    is_asked, out = ~relations.skipped(draws), draws.copy()
    counts = is_asked.sum(axis=0)
    for row, j in np.argwhere((counts >= _FEWEST_ASKED) & (counts < len(draws))):
        out[:, row, j] = np.resize(draws[is_asked[:, row, j], row, j], len(draws))
    return out


class ChainPrediction(Prediction):
    """The fitted rows' draws are the chains' own, and other rows get chains of theirs. They are
    handled a few thousand rows at a time.
    """

    def __init__(self, fitted: FittedImputer, new: Table | None = None) -> None:
        self.fitted, self.table = fitted, fitted.table if new is None else new
        assert self.table.relations
        self._seen = self.table if new is None else with_context(new, fitted.table)
        """Its rows, and then any fitted ones of their groups."""
        self.rules = self._seen.rules.shown.take(slice(len(self.table.raw)))
        self._relations, self._X = self.table.relations, self.rules.X
        self._is_fitted: Bools = np.zeros(len(self._X), bool)
        self._is_fitted[fitted.rows if new is None else fitted.rows[:0]] = True
        self._is_stored = self._is_fitted
        if self.table.grouping:  # a group is drawn whole, even if the chains saw a part of it
            self._is_stored = ~np.isin(self.table.groups, self.table.groups[~self._is_fitted])
        self.seed = [fitted.seed, fingerprint(self._X, self.table.frame.index)]
        if new is not None and new.grouping:
            self.seed.append(fingerprint(new.groups[:, None] * 1.0, new.frame.index))
        self._quantiles: dict[float, Floats] = {}
        self._last: tuple[Any, dict[float, Floats]] = None, {}

    def like(self, new: Any) -> Self:
        """The last new rows' quantiles are kept, since `impute` and `intervals` both need them."""
        other, last = type(self)(self.fitted, self.table.like(new)), self._last
        limits = other.table.limits.at(other.table.limits.is_censored)
        content = other.seed, np.array(limits).tobytes(), other.table.is_gap.tobytes()
        if last[0] == content:
            other._quantiles = last[1]
        self._last = content, other._quantiles
        return other

    def without_rows(self) -> Self:
        fitted, table = self.fitted, self.table.like(self.table.frame.iloc[:0])
        specs, kept = [spec.like(table) for spec in fitted.specs], table
        if table.grouping:  # the numbers stay, for the known groups
            kept = table.with_reading(fitted.table.reading)
        draws, rows = fitted.draws.for_new_rows(), fitted.rows[:0]
        return type(self)(replace(fitted, table=kept, rows=rows, specs=specs, draws=draws), table)

    @cached_property
    def _is_drawn(self) -> Bools:
        """(n, the columns that the model sees)."""
        return self.rules.free[:, self._relations.modelled]

    @cached_property
    def _places(self) -> Ints:
        """Where each cell that the model sees lies among the stored gaps, or -1."""
        drawn = self._is_drawn & self._is_fitted[:, None]
        return np.where(drawn, np.cumsum(drawn).reshape(drawn.shape) - 1, -1)

    @property
    def _n_stored(self) -> int:
        return int(np.prod(self.fitted.draws.gaps.shape[:2]))

    def _stored(self, rows: Ints, count: int, key: Key) -> Floats:
        gaps, places = self.fitted.draws.gaps, self._places[rows]
        rng = stream(self.seed, Stream.TABLES, *key)
        chains, draws = spread_over_chains(len(gaps), gaps.shape[1], count, rng)
        return gaps[chains[:, None], draws[:, None], places[places >= 0]]

    def _afresh(self, rows: Ints, count: int, rng: np.random.Generator) -> Floats:
        """For rising `rows`, with the other rows of their groups beside them."""
        draws, seen, together = self.fitted.draws.for_new_rows(), self._seen, rows
        if seen.grouping:
            together = np.flatnonzero(np.isin(seen.groups, seen.groups[rows]))
        table = seen.take(together)
        specs, n_chains = [spec.like(table) for spec in self.fitted.specs], len(draws.gaps)
        gaps, streams = specs[0].data.gap_cells, rng.spawn(n_chains)
        out = np.empty((count, len(gaps.rows)))

        def run(chain: int) -> None:
            lines, spec = out[chain::n_chains], specs[chain % len(specs)]
            lines[:] = draw_new_rows(spec, draws.of_chain(chain), len(lines), streams[chain])

        thread_map(run, range(min(count, n_chains) if out.size else 0))
        warn_of(held_at_reach(specs[0].data, out))
        return out if len(together) == len(rows) else out[:, np.isin(together[gaps.rows], rows)]

    def _as_rows(self, rows: Ints, values: Floats) -> Floats:
        """(draws, rows, columns): the model's gaps rounded, and the cells that follow from them."""
        rules, (at, places) = self.rules.take(rows), np.nonzero(self._is_drawn[rows])
        draws = rules.with_values(at, np.take(self._relations.modelled, places), values)
        rules.impose(draws)
        return draws

    def _batches(self, rows: Ints, size: int) -> list[Ints]:
        """Of about that size, with no group parted."""
        if not self.table.grouping:
            return np.split(rows, range(size, len(rows), size))
        rows = rows[np.argsort(self.table.groups[rows], kind="stable")]
        starts = np.flatnonzero(np.diff(self.table.groups[rows], prepend=-1))
        cuts = starts[np.flatnonzero(np.diff(starts // size)) + 1]
        return [np.sort(batch) for batch in np.split(rows, cuts)]

    def _pieces(self, count: int, key: Key) -> Iterator[tuple[Ints, Floats]]:
        """Rows with gaps, and `count` draws (count, rows, columns) of them."""
        with_gaps, stored = (
            self.table.is_gap.any(axis=1),
            self._is_stored & (count <= self._n_stored),
        )
        size = int(np.clip(_PIECE_CELLS // (count * self._X.shape[1]), 1, _MOST_PIECE_ROWS))
        chosen = np.flatnonzero(with_gaps & stored)
        for rows in filter(len, np.split(chosen, range(size, len(chosen), size))):
            yield rows, self._as_rows(rows, self._stored(rows, count, key))
        for rows in filter(len, self._batches(np.flatnonzero(with_gaps & ~stored), size)):
            values = self._afresh(
                rows, count, stream(self.seed, Stream.TABLES, *key, 1, int(rows[0]))
            )
            ends = np.r_[0, np.cumsum(self._is_drawn[rows].sum(axis=1))]
            for first in range(0, len(rows), size):  # a group may be longer than a piece
                stop = min(first + size, len(rows))
                yield (
                    rows[first:stop],
                    self._as_rows(rows[first:stop], values[:, ends[first] : ends[stop]]),
                )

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
        return self._n_stored if self._is_stored.any() else _SUMMARY_DRAWS

    def gap_draws(self, m: int, key: Key) -> Floats:
        return self._gather(m, key, lambda _, draws: draws)[:m]

    @cached_property
    def some_draws(self) -> Floats:
        """Ten, for figures and reports."""
        return self.gap_draws(10, _SHOWN)

    def quantiles(self, prob: float) -> Floats:
        def summarise(rows: Ints, draws: Floats) -> Floats:
            rules, count = self.rules.take(rows), len(draws)
            free, draws = rules.free, _as_if_asked(self._relations, draws)
            # So many draws lie beyond each end, that a further one falls inside with `prob`.
            beyond = max(round((count + 1) * (1 - prob) / 2) - 1, 0)
            out = np.repeat(self._X[None, rows], 3, axis=0)
            out[:, free] = np.sort(draws[:, free], axis=0)[[count // 2, beyond, -1 - beyond]]
            for j, column in enumerate(self._relations.columns):
                if column.kind == "nominal" and free[:, j].any():
                    out[0, free[:, j], j] = mode(draws[:, free[:, j], j], axis=0).mode
            rules.impose(out[:1])
            out[1], out[2] = np.minimum(out[0], out[1]), np.maximum(out[0], out[2])
            return out

        if prob not in self._quantiles:
            self._quantiles[prob] = self._gather(self._n_summary_draws, _SUMMARIES, summarise)[:3]
        return self._quantiles[prob]

    @cached_property
    @serial_blas()
    def level_shares(self) -> dict[int, Floats]:
        """For each column with levels, (its gaps, its levels)."""
        is_gap, columns = self.table.is_gap, self.table.columns
        wanted = np.flatnonzero(self.table.has_levels).tolist()
        out = {j: np.zeros((is_gap[:, j].sum(), len(columns[j].levels))) for j in wanted}
        places = np.cumsum(is_gap, axis=0) - 1
        for rows, draws in self._pieces(self._n_summary_draws, _SUMMARIES):
            draws = _as_if_asked(self._relations, draws)
            for j, shares in out.items():
                own = is_gap[rows, j]
                levels = np.searchsorted(columns[j].support, draws[:, own, j])
                np.add.at(shares, (places[rows[own], j], levels), 1 / len(draws))
        return out
