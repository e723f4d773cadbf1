"""New rows beside the fitted rows of their groups, which tell those groups' levels and traits."""

import numpy as np
import pandas as pd

from bayes_smsn.groups.times import has_few_ties
from bayes_smsn.table.censoring import Limits
from bayes_smsn.table.table import Reading, Table


def _keys(lines: np.ndarray) -> pd.MultiIndex:
    """One for each line, with repeats numbered."""
    hashes = pd.util.hash_pandas_object(pd.DataFrame(lines + 0.0).fillna(np.inf), index=False)
    return pd.MultiIndex.from_arrays([hashes, hashes.groupby(hashes).cumcount()])


def with_context(new: Table, fitted: Table) -> Table:
    """The new rows first. A fitted row is left out if a new one stands for it: by holding the same
    values, or by having its group and its time in a table without ties.
    """
    grouping = fitted.grouping
    if grouping is None:
        return new
    known = new.groups[new.groups < max(len(grouping.known), 1)]
    rows = np.flatnonzero(np.isin(fitted.groups, known))
    old, own = (
        np.column_stack([one.groups[at], one.raw[at]])
        for one, at in ((fitted, rows), (new, slice(None)))
    )
    is_replaced = _keys(old).isin(_keys(own))
    if grouping.time is not None and has_few_ties(fitted.groups[rows], old[:, 1 + grouping.time]):
        occasion = [0, 1 + grouping.time]
        is_replaced |= _keys(old[:, occasion]).isin(_keys(own[:, occasion])) & ~np.isnan(
            old[:, occasion[1]]
        )
    rows = rows[~is_replaced]
    if not len(rows):
        return new
    reading = Reading(
        np.vstack([new.raw, fitted.raw[rows]]),
        np.vstack([new.is_gap, fitted.is_gap[rows] & False]),
        Limits(*map(np.vstack, zip(new.limits, fitted.limits.at(rows), strict=True))),
        np.r_[new.groups, fitted.groups[rows]],
    )
    return new.with_reading(reading, frame=pd.DataFrame(index=range(len(reading.raw))))
