"""A check of an imputer against its own table."""

from dataclasses import replace

import numpy as np
import pandas as pd

from bayes_smsn.results.fitted_imputer import FittedImputer
from bayes_smsn.results.holdout import cells_to_hide, holdout_scores
from bayes_smsn.tables.censoring import Censoring
from bayes_smsn.tables.mixed.measurements import narrowed
from bayes_smsn.tables.mixed.table import MixedTable
from em_reference.arrays import Bools


def _without(table: MixedTable, hidden: Bools) -> MixedTable:
    """The same kinds, on the numbers that stand for the cells. No range may see the answers."""
    X = np.where(hidden, np.nan, table.values)
    columns = [
        replace(
            narrowed(column, X[:, j]),
            name=j,
            kind="continuous" if column.kind == "date" else column.kind,
            levels=tuple(column.support.tolist()),
        )
        for j, column in enumerate(table.columns)
    ]
    given = {
        j: table.limits.at((..., j))
        for j in np.flatnonzero(table.limits.is_censored.any(axis=0)).tolist()
    }
    return MixedTable(pd.DataFrame(X), "pandas", columns, {}, None, Censoring({}, dict(given)))


def holdout_check(
    fitted: FittedImputer, share: float, prob: float, progress: bool
) -> tuple[pd.DataFrame, FittedImputer]:
    """The scores, and the refit that gave them."""
    table, X = fitted.table, fitted.table.values
    hidden = cells_to_hide(X, share, fitted.seed)
    reduced = _without(table, hidden)
    refit = FittedImputer.find(reduced, fitted.seed, progress, None)
    summary = refit.own.summary(prob)[:, hidden[reduced.gaps]]
    nominal = [j for j, column in enumerate(table.columns) if column.kind == "nominal"]
    return holdout_scores(X, hidden, summary, list(map(str, table.names)), nominal), refit
