"""How close completed tables come to the true one."""

import numpy as np
import pandas as pd
from pandas.api.types import is_numeric_dtype
from scipy.spatial.distance import cdist

from benchmarks.whole_tables.tables import Case
from em_reference.arrays import Floats

_ENERGY_TABLES, _MOST_OWN = 10, 1000


def crps(draws: Floats, truth: Floats) -> Floats:
    """The form that is unbiased for any number of draws (axis 0)."""
    m = len(draws)
    spread = (2 * np.arange(1, m + 1) - m - 1) @ np.sort(draws, axis=0) / (m * (m - 1))
    return np.abs(draws - truth).mean(axis=0) - spread


def half_brier(draws: np.ndarray, truth: np.ndarray) -> Floats:
    """Likewise unbiased: the CRPS's own form, with a distance of 1 between unequal labels."""
    m = len(draws)
    counts = np.array([(draws == level).sum(axis=0) for level in np.unique(draws)])
    return (draws != truth).mean(axis=0) - (m * m - (counts**2).sum(axis=0)) / (2 * m * (m - 1))


def column_losses(case: Case, tables: list[pd.DataFrame]) -> pd.Series:
    """Each column's loss over that of drawing from its own observed cells."""
    losses = {}
    for name, column in case.given.loc[:, case.given.isna().any()].items():
        score, kind = (crps, float) if is_numeric_dtype(column) else (half_brier, str)
        hidden = column.isna().to_numpy()
        truth = case.truth[name].to_numpy(kind)[hidden]
        draws = np.array([table[name].to_numpy()[hidden] for table in tables]).astype(kind)
        own = np.repeat(column.dropna().to_numpy(kind)[:_MOST_OWN, None], len(truth), axis=1)
        losses[name] = score(draws, truth).mean() / score(own, truth).mean()
    return pd.Series(losses)


def energy_distance(case: Case, tables: list[pd.DataFrame]) -> float:
    """From the true table, with numbers standardised and labels one-hot: a mean over tables."""
    numbers = case.truth.select_dtypes("number")
    dummies = (
        pd.get_dummies(case.truth.drop(columns=numbers.columns))
        if (numbers.shape[1] < case.truth.shape[1])
        else pd.DataFrame()
    )

    def points(table: pd.DataFrame) -> Floats:
        standard = (table[numbers.columns].astype(float) - numbers.mean()) / numbers.std()
        labels = pd.get_dummies(table).reindex(columns=dummies.columns, fill_value=0)
        return np.column_stack([standard, labels]).astype(float)

    true = points(case.truth)
    distances = [
        2 * cdist(true, other).mean() - cdist(other, other).mean()
        for other in map(points, tables[:_ENERGY_TABLES])
    ]
    return float(np.mean(distances) - cdist(true, true).mean())
