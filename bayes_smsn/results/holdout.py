"""Hiding observed cells, and scoring how well they come back."""

from collections.abc import Container

import numpy as np
import pandas as pd

from bayes_smsn.sampling.streams import Stream, stream
from em_reference.arrays import Bools, Floats
from em_reference.errors import InputError


def cells_to_hide(X: Floats, share: float, seed: int) -> Bools:
    hidden = (stream(seed, Stream.CHECKS).random(X.shape) < share) & ~np.isnan(X)
    for j, x in enumerate(np.where(hidden, np.nan, X).T):  # a column must go on varying
        hidden[:, j] &= len(np.unique(x[~np.isnan(x)])) > 1
    if not hidden.any():
        raise InputError(f"A share of {share} hides no cell of this table. Raise it.")
    return hidden


def holdout_scores(
    X: Floats, hidden: Bools, summary: Floats, names: list[str], nominal: Container[int]
) -> pd.DataFrame:
    """`summary` is (3, hidden cells): the best guess, and the interval's ends."""
    best, lower, upper = summary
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
