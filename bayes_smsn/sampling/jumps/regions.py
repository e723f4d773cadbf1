"""Normal laws for the parts of a posterior that its chains have visited."""

import numpy as np
from scipy.linalg import eigh
from scipy.special import softmax

from em_reference.arrays import Floats
from em_reference.ecm.partitions import k_means
from em_reference.parallel import thread_map

_REGIONS = 4  # one for each chain, should they all differ
_SLOW_DIRECTIONS = 4  # along which the draws are parted
_BATCH = 20  # draws, whose means show which directions are slow
_REFINEMENTS = 3  # steps of EM; a proposal need not be exact
_NEGLIGIBLE = 1e-3  # a draw's share in a region
_POOLED_DRAWS = 8.0  # for each dimension
_BROADENING = 4.0  # of the variance, so that the broad region covers the rest


def _standardised(points: Floats) -> Floats:
    return (points - points.mean(axis=0)) / (points.std(axis=0) + 1e-300)


def _slow_scores(points: Floats) -> Floats:
    """The combinations that successive draws change least. Modes differ along them."""
    points = _standardised(points)
    batches = points[: len(points) // _BATCH * _BATCH].reshape(-1, _BATCH, points.shape[1])
    means = batches.mean(axis=1)
    total = points.T @ points / len(points) + 0.05 * np.eye(points.shape[1])
    shares, vectors = eigh(means.T @ means / max(len(means), 1), total)
    return points @ (vectors * shares)[:, -_SLOW_DIRECTIONS:]


def _moments(points: Floats, shares: Floats) -> tuple[Floats, Floats]:
    """Each covariance is shrunk towards the pooled one."""
    size = points.shape[1]
    counts = shares.sum(axis=0)
    means = shares.T @ points / counts[:, None]

    def scatter(k: int) -> Floats:
        own = shares[:, k] > _NEGLIGIBLE
        weighed = np.sqrt(shares[own, k, None]) * (points[own] - means[k])
        return weighed.T @ weighed

    scatters = np.array(thread_map(scatter, range(len(means))))
    within = scatters.sum(axis=0) / len(points)
    within += np.diag(np.diag(within) * (size / len(points)) ** 2 + 1e-12)
    pooled = _POOLED_DRAWS * size
    return means, np.linalg.cholesky(
        (scatters + pooled * within) / (counts + pooled)[:, None, None]
    )


def _log_density(points: Floats, mean: Floats, root: Floats) -> Floats:
    """Single precision is enough to share out the points."""
    white = (points - mean).astype(np.float32) @ np.linalg.inv(root).T.astype(np.float32)
    return np.asarray(-0.5 * np.einsum("ij,ij->i", white, white) - np.log(root.diagonal()).sum())


def fit_regions(points: Floats, rng: np.random.Generator) -> tuple[Floats, Floats]:
    """Means, and lower roots of the covariances, from draws in the order of their chains. The last
    region is wider than all the draws along their slow directions, for what they have missed.
    """
    scores = _slow_scores(points)
    labels = k_means(scores, _REGIONS, rng, 2)
    means, roots = _moments(points, 1.0 * (labels[:, None] == np.unique(labels)))
    for _ in range(_REFINEMENTS):
        heights = thread_map(lambda law: _log_density(points, *law), zip(means, roots, strict=True))
        shares = softmax(np.column_stack(heights), axis=1)
        means, roots = _moments(points, shares + 1e-12)
    mean, root = _moments(points, np.ones((len(points), 1)))
    slopes = (points - mean).T @ scores / (len(points) * scores.std(axis=0).max() + 1e-300)
    broad = np.linalg.cholesky(root @ root.mT + _BROADENING * slopes @ slopes.T)
    return np.vstack([means, mean]), np.vstack([roots, broad])
