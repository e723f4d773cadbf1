"""Imputations combined over several models."""

from typing import Any

import numpy as np
import pandas as pd

from bayes_smsn.clustering.fitted import FittedModel
from bayes_smsn.clustering.row_draws import ROW_DRAW_BYTES
from bayes_smsn.sampling.memory import check_copies
from bayes_smsn.sampling.streams import COUNTED, CallCounter, Key, Stream, stream
from bayes_smsn.table.completing import completed, interval_lines
from bayes_smsn.table.table import Table
from em_reference.arrays import Floats, Seed
from em_reference.checks import check_count, check_probability

_FEWEST_DRAWS, _MOST_DRAWS = 400, 4000


def stacking_weights(pointwise: Floats) -> Floats:
    """The mixture of (models, rows) leave-one-out densities with the highest log score."""
    densities = np.exp(pointwise - pointwise.max(axis=0))
    weights = np.full(len(densities), 1 / len(densities))
    for _ in range(20_000):  # EM for mixing proportions; the score is concave
        gain = (densities / (weights @ densities)).mean(axis=1)
        weights *= gain
        if gain.max() < 1 + 1e-8:
            break
    return weights / weights.sum()


class Stack:
    """Each draw of the gaps comes from one model, chosen in proportion to its weight. The
    methods are those of `Fit`.
    """

    def __init__(self, solutions: list[FittedModel], weights: Floats) -> None:
        self._solutions, self._weights = solutions, weights
        self._calls = CallCounter()

    def _draws(self, m: int, new: Any, key: Key) -> Floats:
        is_batch = new is not None and key[0] == COUNTED  # table k keeps its model
        rng = stream(self._solutions[0].seed, Stream.STACKING, *key * (not is_batch))
        sources = np.searchsorted(np.cumsum(self._weights)[:-1], (np.arange(m) + rng.random()) / m)
        parts = [
            self._solutions[source]
            .own.of(new)
            .gap_draws(int(count), (key[0], key[1] * len(self._weights) + int(source)))
            for source, count in zip(*np.unique(sources, return_counts=True), strict=True)
        ]
        return rng.permutation(np.concatenate(parts))

    def _table(self, new: Any) -> Table:
        table = self._solutions[0].spec.data.table
        return table if new is None else table.like(new)

    def _quantiles(self, prob: float, new: Any) -> Floats:
        m = np.clip(
            ROW_DRAW_BYTES // (8 * self._table(new).values.size + 1), _FEWEST_DRAWS, _MOST_DRAWS
        )
        check_copies(int(m), self._table(new).values.size)
        return np.quantile(
            self._draws(int(m), new, (0, 0)), [0.5, (1 - prob) / 2, (1 + prob) / 2], axis=0
        )

    def impute(self, new: Any = None) -> Any:
        return completed(self._table(new), self._quantiles(0.9, new)[0])

    def intervals(self, prob: float = 0.9, new: Any = None) -> pd.DataFrame:
        return interval_lines(
            self._table(new), self._quantiles(check_probability("prob", prob), new)
        )

    def imputations(self, m: int, new: Any = None, *, seed: Seed = None) -> list[Any]:
        table = self._table(new)
        check_copies(check_count("m", m), table.frame.size)
        return [completed(table, values) for values in self._draws(m, new, self._calls.key(seed))]
