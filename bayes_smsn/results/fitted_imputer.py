"""Everything that an imputer consists of."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from bayes_smsn.results.gap_prediction import GapPrediction
from bayes_smsn.sampling.imputer.sampler import ImputerSample, sample_imputer
from bayes_smsn.sampling.streams import Stream, stream
from bayes_smsn.tables.mixed.table import MixedTable
from bayes_smsn.tables.relations.relations import Relations
from em_reference.arrays import Ints
from em_reference.errors import InputError
from em_reference.parallel import serial_blas

MOST_FITTED_ROWS = 25_000
_FEWEST_ROWS = 5


def _fitted_rows(table: MixedTable, seed: int) -> Ints:
    """Those with an observed cell. Of a large table, a sample with some of every column's."""
    X = table.values
    rows = np.flatnonzero((~np.isnan(X) | table.limits.is_censored).any(axis=1))
    if len(rows) <= MOST_FITTED_ROWS:
        return rows
    rows = stream(seed, Stream.ECM).permutation(rows)
    for column in X.T:  # its extremes too, so that it varies
        rows = np.r_[
            np.nanargmin(column), np.nanargmax(column), rows[~np.isnan(column[rows])][:100], rows
        ]
    return np.sort(rows[np.sort(np.unique(rows, return_index=True)[1])][:MOST_FITTED_ROWS])


@dataclass(frozen=True, eq=False)
class FittedImputer:
    table: MixedTable
    relations: Relations
    rows: Ints
    """Those that the chains saw. Any others are imputed as new rows are."""
    sample: ImputerSample
    seed: int

    @classmethod
    @serial_blas()
    def find(cls, table: MixedTable, seed: int, progress: bool, scheduler: str | None) -> Self:
        rows = _fitted_rows(table, seed)
        if len(rows) < _FEWEST_ROWS:
            raise InputError(
                f"Too few rows: {len(rows)} have an observed value, and {_FEWEST_ROWS} are needed."
            )
        relations = Relations.find(table.values, table.columns)
        settled = relations.settled(table.values[rows])
        X, limits = (
            settled[:, relations.modelled],
            relations.modelled_limits(table.limits.at(rows), settled),
        )
        columns = [relations.columns[j] for j in relations.modelled]
        sample = sample_imputer(
            X,
            limits,
            columns,
            relations.linear_powers,
            stream(seed, Stream.SAMPLER),
            progress,
            scheduler,
        )
        return cls(table, relations, rows, sample, seed)

    @cached_property
    def own(self) -> GapPrediction:
        return GapPrediction(self.table, self.relations, self.sample, self.seed, self.rows)

    def without_rows(self) -> Self:
        """All that new rows need, which is small enough to send to workers."""
        table = self.table.like(self.table.frame.iloc[:0])
        sample = replace(self.sample, gap_draws=self.sample.gap_draws[..., :0].copy())
        return replace(self, table=table, rows=self.rows[:0], sample=sample)

    def predict(self, new: Any) -> GapPrediction:
        if new is None:
            return self.own
        table = self.table.like(new)
        return GapPrediction(table, self.relations, self.sample, self.seed, self.rows[:0])
