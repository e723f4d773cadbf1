"""A check of an imputer against its own table."""

from dataclasses import replace

import numpy as np
import pandas as pd

from bayes_smsn.results.fitted_imputer import FittedImputer
from bayes_smsn.sampling.streams import Stream, stream
from bayes_smsn.tables.mixed.measurements import narrowed
from bayes_smsn.tables.mixed.table import MixedTable
from em_reference.arrays import Bools
from em_reference.errors import InputError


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
    return MixedTable(pd.DataFrame(X), "pandas", columns, {})


def holdout_check(
    fitted: FittedImputer, share: float, prob: float, progress: bool
) -> tuple[pd.DataFrame, FittedImputer]:
    """The scores, and the refit that gave them."""
    table, X = fitted.table, fitted.table.values
    hidden = (stream(fitted.seed, Stream.CHECKS).random(X.shape) < share) & ~np.isnan(X)
    for j, x in enumerate(np.where(hidden, np.nan, X).T):  # a column must go on varying
        hidden[:, j] &= len(np.unique(x[~np.isnan(x)])) > 1
    if not hidden.any():
        raise InputError(f"A share of {share} hides no cell of this table. Raise it.")
    reduced = _without(table, hidden)
    refit = FittedImputer.find(reduced, fitted.seed, progress, None)
    best, lower, upper = refit.own.summary(prob)[:, hidden[reduced.gaps]]
    truth, places, parts = X[hidden], np.nonzero(hidden)[1], {}
    for j in np.unique(places):
        own, seen = places == j, pd.Series(reduced.values[:, j]).dropna()
        if table.columns[j].kind == "nominal":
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
        parts[str(table.names[j])] = pd.DataFrame(scores, dtype=float)
    parts["(all)"] = pd.concat(parts.values())
    lines = [{"column": name, "cells": len(part), **part.mean()} for name, part in parts.items()]
    names = ["column", "cells", "coverage", "width", "error", "baseline_error"]
    return pd.DataFrame(lines, columns=names).set_index("column"), refit
