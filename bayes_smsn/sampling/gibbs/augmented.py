"""The rows of one chain, with a latent value in each of their interval cells."""

import numpy as np

from bayes_smsn.model.links.coding import Cells
from bayes_smsn.model.observations import Observations
from bayes_smsn.model.prior_density import StandardPriors
from bayes_smsn.sampling.gibbs.latent_table import LatentTable
from bayes_smsn.sampling.gibbs.state import State
from bayes_smsn.sampling.gibbs.sweep import collapsed_sweep, extended_sweep, sweep
from bayes_smsn.sampling.gibbs.updates.intervals import Intervals
from bayes_smsn.sampling.row_law import RowLaw
from em_reference.arrays import Floats, Ints
from em_reference.kernels.mixing import Law
from em_reference.kernels.mixture import FREE, Factors

_MOSTLY_INTERVALS = 0.3  # the share of a column's cells from which a stretch is worth its cost
_COLLAPSED_EVERY, _FEWEST_COLUMNS = 2, 16


def _pivots(seen: Observations, limits: Cells) -> Floats:
    pivots = np.full(seen.points.shape[1], np.nan)
    for j in np.flatnonzero(seen.is_interval.mean(axis=0) >= _MOSTLY_INTERVALS):
        ends = np.array([side[seen.is_interval[:, j], j] for side in limits])
        pivots[j] = np.median(ends[np.isfinite(ends)])
    return pivots


class AugmentedRows:
    def __init__(self, seen: Observations, law: Law, prior: StandardPriors) -> None:
        self._seen, self._model, p = seen, (law, prior), seen.points.shape[1]
        self.observed = self.completed = RowLaw(seen, law)
        """Given the intervals' limits, and given their latent values."""
        self._intervals = Intervals(np.zeros(0, np.int64), np.zeros((p, 0)), np.zeros((p, 0)))
        self._pivots: Floats = np.zeros(p)
        self._order: Ints = np.zeros(0, np.int64)
        if seen.limits:
            start = np.where(seen.limits.is_gap, np.nan, np.clip(0.0, *seen.limits))
            self._table = table = LatentTable(seen.limits, np.nan_to_num(start), seen.design)
            self.completed = RowLaw(Observations(start, seen.design), law, table.collapsed)
            columns = np.flatnonzero(seen.is_interval.any(axis=0))
            self._intervals = table.intervals._replace(columns=columns)
            self._pivots = _pivots(seen, seen.limits)
            if seen.is_interval.sum() >= len(
                seen
            ):  # points first, so that they guide the proposals
                self._order = np.argsort(np.isnan(seen.points).sum(axis=0), kind="stable")
            self._addresses = table.addresses(*np.nonzero(seen.is_interval))
        self.rows = self.completed.rows

    @property
    def cells(self) -> Floats:
        """The interval cells' values, row by row."""
        return self._table.take(self._addresses) if self._seen.limits else np.zeros(0)

    @cells.setter
    def cells(self, values: Floats) -> None:
        if self._seen.limits:
            self._table.put(self._addresses, values)

    def redraw_cells(self, factors: Factors, rng: np.random.Generator) -> None:
        if self._seen.limits:
            is_interval = self._seen.is_interval[np.isnan(self._seen.points)]
            self.cells = self.observed.once(factors, rng).gaps[0, is_interval]

    def sweep(self, count: int, rng: np.random.Generator, state: State) -> None:
        if self._seen.limits or self._seen.design.size:
            extended_sweep(
                self.rows,
                self._intervals,
                self._pivots,
                self._order,
                *self._model,
                count,
                rng,
                state,
            )
        elif self._holds_its_rows(len(state.mixture.weights)):
            for done in range(0, count, _COLLAPSED_EVERY):
                collapsed_sweep(self.rows, *self._model, rng, state)
                sweep(self.rows, *self._model, min(count - done, _COLLAPSED_EVERY), rng, state)
        else:
            sweep(self.rows, *self._model, count, rng, state)

    def _holds_its_rows(self, n_clusters: int) -> bool:
        """Whether a row's own share in Omega raises its log density by more than about two."""
        n, p = self._seen.points.shape
        is_wide = p >= _FEWEST_COLUMNS and n_clusters * p * p > 4 * n
        return is_wide and n_clusters > 1 and self._model[1].form == FREE
