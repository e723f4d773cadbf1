"""Tables, parameters and statistical assertions that tests share."""

import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from arviz_stats.base import array_stats
from scipy import stats

import em_reference as em

DATA = Path(__file__).parent / "data"
REAL_DATA = Path(os.environ.get("BAYES_SMSN_DATA", DATA.parents[2] / "shared" / "data"))
TAILS = {"skew-t": (4, 7), "skew-slash": (3, 2), "skew-variance-gamma": (3, 4)}
FALSE_ALARM = 1e-4  # for one assertion, over all the quantities that it checks

every_family = pytest.mark.parametrize("family", em.FAMILIES)
may_not_converge = pytest.mark.filterwarnings("ignore::em_reference.ConvergenceWarning")


def real_table(name):
    if not (REAL_DATA / name).exists():
        pytest.skip(f"{name} is absent")
    return REAL_DATA / name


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


def mixed_frame(n=120):
    X = simulated("skew-t", 3, n, apart=8.0)[0]
    X[5] = np.nan
    return pd.DataFrame(
        {
            "code": [f"{i:03d}" for i in range(n)],
            "length": X[:, 0],
            "country": np.resize(["NA", "ZA", "<b>é</b>"], n),
            "mass": np.exp(X[:, 1] / 4),
            "depth": X[:, 2],
        },
        index=pd.Index([f"r{i}" for i in range(n)], name="key"),
    )


def z_limit(count=1):
    return stats.norm.isf(FALSE_ALARM / (2 * count))


def assert_mean(draws, expected):
    """Independent draws along axis 0 have this mean, within Monte Carlo error."""
    draws = np.asarray(draws, float)
    error = draws.std(axis=0, ddof=1) / np.sqrt(len(draws))
    excess = np.abs(draws.mean(axis=0) - expected) - z_limit(error.size) * error
    assert np.max(excess) <= 1e-12, excess


def chain_z_scores(first, second):
    """Differences in the means of two sets of chains (quantities, chain, draw), in errors."""
    errors = [array_stats.mcse(values, method="mean") for values in (first, second)]
    return (first.mean(axis=(1, 2)) - second.mean(axis=(1, 2))) / np.hypot(*errors)
