"""Who is at risk at each event, with Efron's rule for ties.

Of d events at one time, the j-th (from zero) meets a risk set from which the share j / d of each
of the d rows has left.
"""

import numpy as np
import pandas as pd
from scipy.sparse import csr_array

from em_reference.arrays import Bools, Floats, Ints


def _membership(index: Ints, count: int) -> csr_array:
    return csr_array((np.ones(len(index)), (index, np.arange(len(index)))), (count, len(index)))


class RiskSets:
    """A moment is one time in one stratum. Sums keep any second axis of their values."""

    def __init__(self, times: Floats, is_event: Bools, strata: Ints) -> None:
        moments, of_rows = np.unique(np.column_stack([strata, times]), axis=0, return_inverse=True)
        self.moment_strata = moments[:, 0].astype(np.int64)
        self.moment_times = moments[:, 1]
        self._of_rows = of_rows.ravel()
        self.events = np.flatnonzero(is_event)
        self._of_events = self._of_rows[self.events]
        self._rows_by_moment = _membership(self._of_rows, len(moments))
        self._events_by_moment = _membership(self._of_events, len(moments))
        tied = pd.Series(self._of_events).groupby(self._of_events)
        self._n_tied = tied.transform("size").to_numpy()
        self._share_gone = tied.cumcount().to_numpy() / self._n_tied

    def _running_sums(self, values: Floats, backwards: bool = False) -> Floats:
        """Over the moments of each stratum. One sum through all strata would lose the small."""
        order = slice(None, None, -1 if backwards else 1)
        by_stratum = pd.DataFrame(values[order]).groupby(self.moment_strata[order], sort=False)
        return by_stratum.cumsum().to_numpy()[order].reshape(values.shape)

    def mean_of_tied(self, of_events: Floats) -> Floats:
        """For each event, the mean over the events of its moment."""
        totals = (self._events_by_moment @ of_events)[self._of_events]
        return np.asarray((totals.T / self._n_tied).T)

    def at_risk(self, of_rows: Floats) -> Floats:
        """For each event, the sum over its risk set."""
        later = self._running_sums(self._rows_by_moment @ of_rows, backwards=True)
        tied = self._events_by_moment @ of_rows[self.events]
        return np.asarray(later[self._of_events] - (tied[self._of_events].T * self._share_gone).T)

    def accumulated(self, of_events: Floats) -> Floats:
        """For each moment, the sum over its stratum's events until then."""
        return self._running_sums(self._events_by_moment @ of_events)

    def met(self, of_events: Floats) -> Floats:
        """For each row, the sum over the events in whose risk sets it is."""
        totals = self.accumulated(of_events)[self._of_rows]
        missed = self._events_by_moment @ (of_events.T * self._share_gone).T
        totals[self.events] -= missed[self._of_events]
        return np.asarray(totals)
