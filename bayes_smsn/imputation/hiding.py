"""Which observed cells a holdout check hides."""

import numpy as np

from bayes_smsn.encoding.settled import SettledTable
from bayes_smsn.sampling.streams import Stream, stream
from em_reference.arrays import Bools, Ints
from em_reference.errors import InputError

_FEWEST_STRETCHES, _ROUNDS = 10, 5


def _stretches(settled: SettledTable) -> list[Ints]:
    """Each group's rows in order, cut into parts if the groups are few."""
    table = settled.table
    time, n = settled.grouping.time, len(table.raw)
    order = np.lexsort((np.arange(n) if time is None else table.raw[:, time], settled.groups))
    groups = np.split(order, np.flatnonzero(np.diff(settled.groups[order])) + 1)
    n_parts = -(-_FEWEST_STRETCHES // len(groups))
    return [part for rows in groups for part in np.array_split(rows, min(n_parts, len(rows)))]


def _like_its_own_gaps(settled: SettledTable, share: float, rng: np.random.Generator) -> Bools:
    """Random groups take the gaps of others, visit by visit, so that dropout is hidden as dropout.
    A column with no gaps loses random cells, and a trait is always lost by a whole group.
    """
    table = settled.table
    is_seen, traits = ~np.isnan(table.raw), list(settled.grouping.traits)
    lacks, stretches = table.is_gap.copy(), _stretches(settled)
    lacks[:, traits] = False
    hidden, is_copied = (rng.random(lacks.shape) < share) & ~lacks.any(axis=0), lacks.any(axis=0)
    wanted = share * is_seen[:, is_copied].sum()
    for taker in np.concatenate([rng.permutation(len(stretches)) for _ in range(_ROUNDS)]):
        if wanted <= 0:
            break
        rows, donor = stretches[taker], stretches[rng.integers(len(stretches))]
        more = lacks[donor[np.arange(len(rows)) * len(donor) // len(rows)]] & is_seen[rows]
        wanted -= (more & ~hidden[rows]).sum()
        hidden[rows] |= more
    hidden[:, traits] = (rng.random((settled.groups.max() + 1, len(traits))) < share)[
        settled.groups
    ]
    if settled.grouping.time is not None:
        hidden[:, settled.grouping.time] = False
    return hidden


def cells_to_hide(settled: SettledTable, share: float, seed: int) -> Bools:
    X, rng = settled.table.raw, stream(seed, Stream.CHECKS)
    hidden = (
        _like_its_own_gaps(settled, share, rng) if settled.grouping else rng.random(X.shape) < share
    )
    hidden &= ~np.isnan(X)
    for j, x in enumerate(np.where(hidden, np.nan, X).T):  # a column must go on varying
        hidden[:, j] &= len(np.unique(x[~np.isnan(x)])) > 1
    if not hidden.any():
        raise InputError(f"A share of {share} hides no cell of this table. Raise it.")
    return hidden
