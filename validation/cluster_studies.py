"""Simulated studies in which clusters have known predictors and outcomes."""

import numpy as np
import pandas as pd
from scipy.special import expit, softmax

N_CLUSTERS = 3
CLUSTERED = [f"x{j}" for j in range(6)]
LOG_ODDS = np.array([0.0, 0.5, 1.0])
"""Of each cluster against the first, for a unit of `age`."""
OUTCOME_MEANS = np.array([0.0, 1.0, 2.0])
EVENT_LOGITS = np.array([-1.0, 0.0, 0.5])
LOG_RATES = np.array([0.0, 0.5, 1.0])
INTERCEPTS = np.array([0.0, -0.2, -0.7])


def cluster_means(apart):
    """(G, p) three profiles in a triangle, so many standard deviations from each other."""
    return apart / 2 * np.kron(np.eye(N_CLUSTERS), [1, 1])


def study(n, apart, rng, hidden=0.2):
    """A frame with gaps in the clustered columns, and each row's true cluster.

    `age` predicts the cluster. The outcomes are `score`, the skewed `cost`, `event` and `visits`.
    `adjusted` rises with age as well. The columns that end in `_part` lack about a fifth of their
    values, more often where `x0` is high.
    """
    age = rng.normal(size=n)
    chances = softmax(INTERCEPTS + age[:, None] * LOG_ODDS, axis=1)
    clusters = (rng.random((n, 1)) > chances.cumsum(axis=1)[:, :-1]).sum(axis=1)
    X = cluster_means(apart)[clusters] + rng.normal(size=(n, len(CLUSTERED)))
    X[rng.random(X.shape) < hidden] = np.nan
    means = OUTCOME_MEANS[clusters]
    frame = pd.DataFrame(X, columns=CLUSTERED).assign(
        age=age,
        score=means + rng.normal(size=n),
        cost=means + rng.lognormal(0, 0.8, n),
        adjusted=means + 0.5 * age + rng.normal(size=n),
        event=1 * (rng.random(n) < expit(EVENT_LOGITS[clusters])),
        visits=rng.poisson(np.exp(LOG_RATES[clusters]) * rng.gamma(2, 0.5, n)),
    )
    chance = expit(-1.7 + 0.6 * np.nan_to_num(X[:, 0], nan=0.5))
    for name in ("age", "adjusted"):
        frame[f"{name}_part"] = frame[name].mask(rng.random(n) < chance)
    return frame, clusters
