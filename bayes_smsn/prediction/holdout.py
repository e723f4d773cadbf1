"""How well hidden cells come back."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from bayes_smsn.encoding.settled import SettledTable
from bayes_smsn.prediction.prediction import Prediction
from em_reference.arrays import Bools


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
    truth, places, parts = X[hidden], np.nonzero(hidden)[1], {}
    for j in np.unique(places):
        own, seen = places == j, pd.Series(X[~hidden[:, j], j]).dropna()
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
