"""Which observed cells a holdout check hides, and how well they come back."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from bayes_smsn.encoding.settled import SettledTable
from bayes_smsn.prediction.prediction import Prediction
from bayes_smsn.sampling.streams import Stream, stream
from em_reference.arrays import Bools, Ints
from em_reference.errors import InputError

_FEWEST_STRETCHES = 10  # so that even one series has patterns of gaps to lend
_ROUNDS = 5  # through the groups, in case their gaps are fewer than is wanted


def _stretches(settled: SettledTable) -> list[Ints]:
    """Each group's rows in order, cut into parts if the groups are few."""
    table = settled.table
    time = settled.grouping.time
    n = len(table.raw)
    order = np.lexsort((np.arange(n) if time is None else table.raw[:, time], settled.groups))
    groups = np.split(order, np.flatnonzero(np.diff(settled.groups[order])) + 1)
    n_parts = -(-_FEWEST_STRETCHES // len(groups))
    return [part for rows in groups for part in np.array_split(rows, min(n_parts, len(rows)))]


def _like_its_own_gaps(settled: SettledTable, share: float, rng: np.random.Generator) -> Bools:
    """Random groups take the gaps of others, visit by visit, so that dropout is hidden as dropout.
    A column with no gaps loses random cells, and a trait is always lost by a whole group.
    """
    table = settled.table
    is_seen = ~np.isnan(table.raw)
    traits = list(settled.grouping.traits)
    lacks = table.is_gap.copy()
    stretches = _stretches(settled)
    lacks[:, traits] = False
    hidden = (rng.random(lacks.shape) < share) & ~lacks.any(axis=0)
    is_copied = lacks.any(axis=0)
    wanted = share * is_seen[:, is_copied].sum()
    for taker in np.concatenate([rng.permutation(len(stretches)) for _ in range(_ROUNDS)]):
        if wanted <= 0:
            break
        rows = stretches[taker]
        donor = stretches[rng.integers(len(stretches))]
        more = lacks[donor[np.arange(len(rows)) * len(donor) // len(rows)]] & is_seen[rows]
        wanted -= (more & ~hidden[rows]).sum()
        hidden[rows] |= more
    is_lost = rng.random((settled.nest.max() + 1, len(traits))) < share
    for j, lost in zip(traits, is_lost.T, strict=True):
        hidden[:, j] = lost[settled.groups_of(j)]
    if settled.grouping.time is not None:
        hidden[:, settled.grouping.time] = False
    return hidden


def cells_to_hide(settled: SettledTable, share: float, seed: int) -> Bools:
    X = settled.table.raw
    rng = stream(seed, Stream.CHECKS)
    hidden = (
        _like_its_own_gaps(settled, share, rng) if settled.grouping else rng.random(X.shape) < share
    )
    hidden &= ~np.isnan(X)
    hidden[:, settled.roles.never_gaps] = False
    for j, x in enumerate(np.where(hidden, np.nan, X).T):  # a column must go on varying
        hidden[:, j] &= len(np.unique(x[~np.isnan(x)])) > 1
    if not hidden.any():
        raise InputError(f"A share of {share} hides no cell of this table. Raise it.")
    return hidden


def holdout_scores(
    settled: SettledTable,
    hidden: Bools,
    refit: Callable[[SettledTable], Prediction[Any]],
    prob: float,
) -> pd.DataFrame:
    """On the modelled scale. `refit` fits the same model to the table without those cells."""
    X = settled.table.values
    names = settled.table.titles
    nominal = settled.table.nominal
    reduced = settled.hiding(hidden)
    best, lower, upper = refit(reduced).quantiles(prob)[:, hidden[reduced.table.gaps]]
    truth = X[hidden]
    places = np.nonzero(hidden)[1]
    parts = {}
    for j in np.unique(places):
        own = places == j
        seen = pd.Series(X[~hidden[:, j], j]).dropna()
        if j in nominal:
            scores = {
                "error": best[own] != truth[own],
                "baseline_error": seen.mode()[0] != truth[own],
            }
        else:
            scores = {
                "coverage": (lower[own] <= truth[own]) & (truth[own] <= upper[own]),
                "width": (upper - lower)[own] / seen.std(),
                "error": np.abs(best - truth)[own] / seen.std(),
                "baseline_error": np.abs(seen.median() - truth[own]) / seen.std(),
            }
        parts[names[j]] = pd.DataFrame(scores, dtype=float)
    parts["(all)"] = pd.concat(parts.values())
    lines = [{"column": name, "cells": len(part), **part.mean()} for name, part in parts.items()]
    names = ["column", "cells", "coverage", "width", "error", "baseline_error"]
    return pd.DataFrame(lines, columns=names).set_index("column")
