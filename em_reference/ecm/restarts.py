"""Searches repeated until the best optimum recurs, for rankings that compare optima."""

import contextlib
from dataclasses import replace

import numpy as np

from em_reference.arrays import Floats
from em_reference.ecm.fitting import Options, estimate
from em_reference.ecm.result import ECMResult
from em_reference.errors import CollapseError

_FEWEST = 3  # searches, since two may agree on a poor optimum by chance
_MOST = 6  # searches, after which a lone optimum is reported as such
_LARGE_TABLE = 5000  # rows, from which optima are few and searches slow
_SAME_HEIGHT = 1.0  # runs that are stopped at a bound differ by tenths


def search_widely(
    X: Floats, n_clusters: int, family: str, rng: np.random.Generator, options: Options
) -> tuple[ECMResult, int]:
    """The best result, and how many independent searches reached it."""
    results = [estimate(X, n_clusters, family, rng, options)]
    times = 1
    for done in range(1, _MOST):
        if times > 1 and (done >= _FEWEST or len(X) >= _LARGE_TABLE):
            break
        with contextlib.suppress(CollapseError):
            results.append(estimate(X, n_clusters, family, rng, replace(options, skipped_starts=2)))
        results.sort(key=lambda result: -result.log_likelihood)
        times = sum(r.log_likelihood > results[0].log_likelihood - _SAME_HEIGHT for r in results)
    return results[0], times
