"""Simulated tables whose number of groups is known."""

import numpy as np

import em_reference as em

_COLUMNS = 6
_APART = 3.0  # standard deviations


def profiles(layout, rng, n=600):
    """Three normal profiles, in a "triangle" or in a "row"."""
    if layout == "triangle":
        means = _APART / 2 * np.kron(np.eye(3), [1, 1])
    else:
        means = np.outer(np.arange(3), np.full(_COLUMNS, _APART / np.sqrt(_COLUMNS)))
    return means[rng.choice(3, n, p=[0.5, 0.3, 0.2])] + rng.normal(size=(n, _COLUMNS))


def close_design(n, rng):
    """The paper's two skew-t clusters that overlap most."""
    sigma = [[[3, -1], [-1, 3]], [[3, 1], [1, 3]]]
    truth = em.Parameters("skew-t", [0.3, 0.7], [[-5, 0], [-3, 0]], sigma, [[3, 6], [5, 4]], [4, 7])
    return em.simulate(truth, n, rng)[0]


def cloud(law, n, p, rng):
    """One cluster, which only for "skew-t" is of the model's family."""
    if law == "skew-t":
        truth = em.Parameters(law, [1], [np.zeros(p)], [0.5 + np.eye(p) / 2], [np.full(p, 4)], [4])
        return em.simulate(truth, n, rng)[0]
    if law == "gamma":
        return rng.gamma(2, size=(n, p))
    correlated = rng.normal(size=(n, p)) + rng.normal(size=(n, 1))
    return np.exp(0.5 * correlated) if law == "lognormal" else 1 / (1 + np.exp(-correlated))


def crowded(n_groups, p, rng, n=280):
    """Clear groups, for a fit with fewer clusters. A tenth of the cells are gaps."""
    X = rng.normal(0, 6, (n_groups, p))[np.arange(n) % n_groups] + rng.normal(size=(n, p))
    X[rng.random(X.shape) < 0.1] = np.nan
    return X
