"""The draws that an imputer of format 2 answered with.

That release replaced a row's draw by another of the same row if it lay far out or broke a
rule, each time that it was read. The same is done here once, with the random numbers of its
medians and intervals, so that those stay as they were.
"""

import numpy as np

from bayes_smsn.encoding.settled import SettledTable
from bayes_smsn.imputation.row_draws import spread_over_chains
from bayes_smsn.sampling.streams import Stream, fingerprint, stream
from bayes_smsn.table.column import Column
from em_reference.arrays import Bools, Floats, Ints


def _is_outlying(draws: Floats, free: Bools, columns: list[Column]) -> Bools:
    """(draws, rows): beyond the column's observed range, and Tukey's fences of the gap's draws."""
    found = np.zeros(draws.shape[:2], bool)
    for j, column in enumerate(columns):
        if not column.levels and free[:, j].any():
            own = draws[:, free[:, j], j]
            low, high = np.sort(own, axis=0)[[len(own) // 4, -1 - len(own) // 4]]
            reach = 1.5 * (high - low)
            least, most = column.observed_range
            least = np.minimum(low - reach, least)
            most = np.maximum(high + reach, most)
            found[:, free[:, j]] |= (own < least) | (own > most)
    return found


def _replace(draws: Floats, is_sound: Bools, rng: np.random.Generator) -> None:
    for row in np.flatnonzero(is_sound.any(axis=0) & ~is_sound.all(axis=0)):
        sound = np.flatnonzero(is_sound[:, row])
        draws[~is_sound[:, row], row] = draws[rng.choice(sound, len(draws) - len(sound)), row]


def with_replaced_draws(
    settled: SettledTable, fitted_rows: Ints, gaps: Floats, seed: int
) -> Floats:
    table = settled.table
    rules = settled.rules
    X = settled.values
    count = int(np.prod(gaps.shape[:2]))
    seeds = [seed, fingerprint(X, table.frame.index)]
    is_drawn = np.zeros(X.shape, bool)
    is_drawn[fitted_rows[:, None], rules.modelled] = True
    is_drawn &= np.isnan(X)
    places = np.cumsum(is_drawn).reshape(X.shape) - 1
    rng = stream(seeds, Stream.TABLES, 0, 0)
    chains, turns = spread_over_chains(len(gaps), gaps.shape[1], count, rng)
    chosen = fitted_rows[table.is_gap[fitted_rows].any(axis=1)]
    size = int(np.clip(8_000_000 // (count * X.shape[1]), 1, 2000))
    for first in range(0, len(chosen), size):
        rows = chosen[first : first + size]
        free = np.isnan(X[rows])
        own = is_drawn[rows]
        at = (chains[:, None], turns[:, None], places[rows][own])
        draws = np.repeat(X[None, rows], count, 0)
        draws[:, own] = gaps[at]
        rng = stream(seeds, Stream.TABLES, 0, 0, 1, int(rows[0]))
        _replace(draws, ~_is_outlying(draws, free, rules.columns), rng)
        row_rules = settled.row_rules.take(rows)
        row_rules.derive(draws)
        is_sound = np.ones(draws.shape[:2], bool)
        for rule in rules.breakable:
            is_sound &= rule.holds(draws, free)
        _replace(draws, is_sound, rng)
        places_in_rows, columns = np.nonzero(own)
        rounded = row_rules.with_values(places_in_rows, columns, draws[:, own])
        row_rules.impose(rounded)
        is_tied = own & np.isin(np.arange(X.shape[1]), rules.binding.members)
        draws[:, is_tied] = rounded[:, is_tied]
        gaps[at] = draws[:, own]
    return gaps
