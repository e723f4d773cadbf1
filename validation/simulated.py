"""Random mixtures, and tables with gaps drawn from them."""

import numpy as np

import em_reference as em

TAILS = {"skew-t": (4, 7), "skew-slash": (3, 2), "skew-variance-gamma": (3, 4)}


def random_parameters(family, p, n_clusters=2, seed=0, apart=2.0):
    rng = np.random.default_rng(seed)
    roots = rng.normal(size=(n_clusters, p, p))
    return em.Parameters(
        family,
        rng.dirichlet(np.full(n_clusters, 20.0)),
        rng.normal(size=(n_clusters, p)) + apart * np.arange(n_clusters)[:, None],
        roots @ roots.mT / p + 0.5 * np.eye(p),
        2 * rng.normal(size=(n_clusters, p)),
        np.resize(TAILS[family], n_clusters) if family in TAILS else None,
    )


def with_gaps(X, share=0.25, seed=0):
    """Cells hidden at random, leaving every row at least one."""
    rng = np.random.default_rng(seed)
    hidden = rng.random(X.shape) < share
    hidden[np.arange(len(X)), rng.integers(X.shape[1], size=len(X))] &= ~hidden.all(axis=1)
    return np.where(hidden, np.nan, X)


def simulated(family, p, n, n_clusters=2, seed=0, apart=2.0):
    params = random_parameters(family, p, n_clusters, seed, apart)
    return with_gaps(em.simulate(params, n, seed)[0], seed=seed), params
