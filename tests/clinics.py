"""Simulated studies."""

import numpy as np
import pandas as pd
from scipy.linalg import block_diag

import bayes_smsn as bs


def clinic(n=40, visits=5, seed=0, share=0.2):
    """Patients with two traits, a score that drifts, and a stable marker. Whole, and with gaps."""
    rng = np.random.default_rng(seed)
    who, size = np.repeat(np.arange(n), visits), (n, visits)
    level, is_tall = rng.normal(0, 4, n), rng.random(n) < 0.5
    truth = pd.DataFrame(
        {
            "patient_id": 1001 + who,
            "visit": np.tile(np.arange(1, visits + 1), n),
            "sex": np.where(is_tall, "M", "F")[who],
            "height": (165 + 13 * is_tall + rng.normal(0, 5, n)).round(1)[who],
            "score": (level[:, None] + rng.normal(size=size).cumsum(axis=1)).ravel().round(2),
            "marker": (level[:, None] / 2 + rng.normal(size=size)).ravel().round(2),
        }
    )
    hidden = rng.random(truth.shape) < share
    hidden[:, :2] = False
    hidden[:, 2:4] |= (rng.random((n, 2)) < share)[who]
    return truth, truth.mask(hidden)


def best_scores(given):
    """Each score's mean given its patient's observed cells, under the law of `clinic`."""
    best = given["score"].copy()
    for _, rows in given.groupby("patient_id"):
        visits = rows["visit"].to_numpy()
        loadings = np.repeat([4.0, 2.0], len(rows))  # of the scores and the markers, on the level
        noise = block_diag(np.minimum.outer(visits, visits), np.eye(len(rows)))
        covariance = np.outer(loadings, loadings) + noise
        cells = np.concatenate([rows["score"], rows["marker"]])
        seen = ~np.isnan(cells)
        weights = np.linalg.solve(covariance[np.ix_(seen, seen)], cells[seen])
        best[rows.index] = covariance[: len(rows), seen] @ weights
    return best


def quick(data, **options):
    return bs.fit_imputer(data, seed=0, progress=False, chains=2, max_sweeps=80, **options)


def is_split(table, group="patient_id", traits=("sex", "height")):
    return (table.groupby(group)[list(traits)].nunique(dropna=False) > 1).any(axis=None)


def error(filled, truth, given, column="score"):
    return np.sqrt(((filled[column] - truth[column])[given[column].isna()] ** 2).mean())
