"""How large the clusters are, and how surely the rows are sorted into them."""

import math
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import entr

from em_reference.arrays import Floats


def entropy(memberships: Floats) -> float:
    """The relative entropy of latent profile analysis: 1 for a sure classification."""
    n, n_clusters = memberships.shape
    if n_clusters == 1:
        return 1.0
    return max(float(1 - entr(memberships).sum() / (n * math.log(n_clusters))), 0.0)


def classification(
    memberships: Floats, weights: Floats, names: tuple[Any, ...], prob: float
) -> pd.DataFrame:
    """From the rows' memberships, and (draws, G) weights."""
    labels = memberships.argmax(axis=1)
    rows = np.bincount(labels, minlength=len(names))
    sureness = np.bincount(labels, memberships.max(axis=1), minlength=len(names))
    lower, upper = np.quantile(weights, [(1 - prob) / 2, (1 + prob) / 2], axis=0)
    columns = {"share": weights.mean(axis=0), "lower": lower, "upper": upper, "rows": rows}
    columns["mean_probability"] = sureness / np.where(rows > 0, rows, np.nan)
    return pd.DataFrame(columns, pd.Index(names, name="cluster"))
