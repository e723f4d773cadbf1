"""Rough partitions of rows with gaps."""

import numpy as np

from em_reference.arrays import Floats, Ints

_MOST_ROUNDS = 30  # of k-means; a start need not have converged


def k_means(X: Floats, n_clusters: int, rng: np.random.Generator, n_tries: int = 1) -> Ints:
    """Lloyd's algorithm on the observed cells alone, from k-means++ seeds.

    Library versions need the gaps filled first, and filled rows then cluster by their gaps.
    """
    seen = (~np.isnan(X)).astype(float)
    values = np.nan_to_num(X)
    tries = [_lloyd(values, seen, _seeds(values, seen, n_clusters, rng)) for _ in range(n_tries)]
    return min(tries, key=lambda result: result[1])[0]


def _distances(values: Floats, seen: Floats, centres: Floats) -> Floats:
    squares = (values**2).sum(axis=1, keepdims=True)
    return np.maximum(squares - 2 * values @ centres.T + seen @ (centres**2).T, 0.0)


def _seeds(values: Floats, seen: Floats, n_clusters: int, rng: np.random.Generator) -> Floats:
    fullness = seen.mean(axis=1) ** 4 + 1e-12  # a seed's gaps sit at the centre: prefer few
    odds = fullness
    centres = np.empty((0, values.shape[1]))
    for _ in range(n_clusters):
        centres = np.vstack([centres, values[rng.choice(len(values), p=odds / odds.sum())]])
        odds = fullness * (_distances(values, seen, centres).min(axis=1) + 1e-30)
    return centres


def _lloyd(values: Floats, seen: Floats, centres: Floats) -> tuple[Ints, float]:
    labels = np.full(len(values), -1)
    for _ in range(_MOST_ROUNDS):
        distances = _distances(values, seen, centres)
        previous = labels
        labels = distances.argmin(axis=1)
        if (labels == previous).all():
            break
        members = np.eye(len(centres))[labels].T
        counts = members @ seen
        centres = np.where(counts > 0, members @ values / np.maximum(counts, 1), centres)
    return labels, float(distances.min(axis=1).sum())


def slabs(X: Floats, n_clusters: int, rng: np.random.Generator) -> Ints:
    """Equal slices of complete rows along a random direction."""
    position = np.argsort(np.argsort(X @ rng.standard_normal(X.shape[1])))
    return position * n_clusters // len(X)
