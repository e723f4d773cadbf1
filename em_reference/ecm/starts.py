"""Starting mixtures. The first is the paper's k-means; the others differ on purpose."""

import itertools
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from em_reference.arrays import Floats, Ints
from em_reference.ecm.partitions import k_means, slabs
from em_reference.ecm.problem import Problem, constraints
from em_reference.families import get_family
from em_reference.kernels.imputation import add_conditional_means
from em_reference.kernels.mixture import Mixture, factorise_mixture, no_coefficients
from em_reference.kernels.row_weights import UNKNOWN, all_unknown
from em_reference.kernels.rows import group_rows
from em_reference.kernels.special import HALF_NORMAL_MEAN, HALF_NORMAL_VARIANCE
from em_reference.known import agreeing, count_classes
from em_reference.passes import weigh_rows

_HALF_NORMAL_THIRD_MOMENT = HALF_NORMAL_MEAN * (4 / np.pi - 1)
_NORMAL = get_family("skew-normal")


def from_labels(X: Floats, labels: Ints, n_clusters: int) -> Mixture:
    """Symmetric clusters from a partition's observed cells, always of full rank."""
    p = X.shape[1]
    mu = np.zeros((n_clusters, p))
    scatter = np.zeros((n_clusters, p, p))
    sizes = np.bincount(labels, minlength=n_clusters)
    for g in range(n_clusters):
        seen = ~np.isnan(X[labels == g])
        counts = np.maximum(seen.sum(axis=0), 1)
        mu[g] = np.nansum(X[labels == g], axis=0) / counts
        centred = np.where(seen, X[labels == g] - mu[g], 0.0) * np.sqrt(sizes[g] / counts)
        scatter[g] = centred.T @ centred
    pooled = np.diag(np.diag(scatter.sum(axis=0)) / len(X) + 1e-14)
    omega = (scatter + pooled) / (sizes + 1)[:, None, None]
    weights = (sizes + 1) / (sizes + 1).sum()
    return Mixture(weights, mu, np.zeros_like(mu), omega, np.ones(n_clusters), no_coefficients(mu))


def _settle(normal: Problem, mixture: Mixture, n_steps: int) -> Mixture:
    """A few cheap Gaussian steps, shrunk towards the pooled scale so that none collapses."""
    p = mixture.mu.shape[1]
    for _ in range(n_steps):
        pooled = np.tensordot(mixture.weights, mixture.omega, 1)
        pooled += np.diag(1e-8 * np.diag(pooled) + 1e-16)
        following = normal.with_ridge(2 * p, pooled).step(mixture)[1]
        if not (following.weights.min() * len(normal.rows.order) > 1):
            break
        mixture = following
    return mixture


def _skewed(mixture: Mixture, direction: Floats, strength: float | None) -> Mixture:
    """Move Delta along `direction`, keeping each cluster's mean and covariance.

    `strength` is the share of the variance in that direction that T explains. It is kept
    from zero, where the ECM would stay, and from one, where Omega is singular.
    """
    direction = np.where(np.abs(direction).sum(axis=1, keepdims=True) > 0, direction, 1.0)
    solved = np.linalg.solve(mixture.omega, direction[..., None])[..., 0]
    share = HALF_NORMAL_VARIANCE * (direction * solved).sum(axis=1, keepdims=True)
    delta = direction * np.sqrt((strength or np.clip(share, 0.3, 0.8)) / share)
    return mixture._replace(
        mu=mixture.mu - HALF_NORMAL_MEAN * delta,
        delta=delta,
        omega=mixture.omega - HALF_NORMAL_VARIANCE * delta[:, :, None] * delta[:, None, :],
    )


def _moment_direction(X: Floats, mixture: Mixture) -> Floats:
    """The Delta whose marginal third moments match those of each cluster's rows."""
    law = _NORMAL.law
    shares = weigh_rows(group_rows(X), factorise_mixture(mixture, law), law)[1]
    seen = ~np.isnan(X)
    cubes = [
        share @ np.where(seen, X - mu, 0.0) ** 3
        for share, mu in zip(shares.T, mixture.mu, strict=True)
    ]
    return np.cbrt(np.array(cubes) / (shares.T @ seen + 1e-9) / _HALF_NORMAL_THIRD_MOMENT)


class Starts:
    """Draws starts for a table in standard units. They agree with any `known` classes."""

    def __init__(
        self,
        X: Floats,
        n_clusters: int,
        rng: np.random.Generator,
        units: Floats | None = None,
        known: Ints | None = None,
    ) -> None:
        """`units` weighs the columns in the first k-means, in place of equal variances."""
        self.n_clusters = n_clusters
        self.rng = rng
        self.units = units
        # Outliers would otherwise claim clusters of their own.
        low, high = np.nanquantile(X, [0.005, 0.995], axis=0, method="nearest")
        self.raw = X
        self.X = np.where(low < high, np.clip(X, low, high), X)
        rules = constraints(_NORMAL, X.shape[1], symmetric=True)
        self.known = all_unknown(len(X)) if known is None else known
        self.normal = Problem(group_rows(self.X, known=self.known), _NORMAL, rules)

    def symmetric(self) -> Iterator[Mixture]:
        """Gaussian mixtures without end: from any known classes, then k-means, then other
        partitions, settled.
        """
        if count_classes(self.known):
            yield _settle(self.normal, self._from(self._nearest_classes()), 15)
        spread = np.nanstd(self.X, axis=0) + 1e-300
        weighed = self.X / spread if self.units is None else self.X * self.units
        first = self._from(k_means(weighed, self.n_clusters, self.rng, n_tries=4))
        yield first
        yield _settle(self.normal, first, 15)
        white = self._whitened()
        ranks = _ranks(self.X)
        partitions = (
            lambda: k_means(white, self.n_clusters, self.rng),
            lambda: slabs(white, self.n_clusters, self.rng),
            lambda: k_means(ranks, self.n_clusters, self.rng),
            lambda: k_means(self._some_columns(self.X / spread), self.n_clusters, self.rng),
            lambda: k_means(self.raw / spread, self.n_clusters, self.rng),
        )
        for partition in itertools.cycle(partitions):
            yield _settle(self.normal, self._from(partition()), 15)

    def skewed(self) -> Iterator[Mixture]:
        """The same with skewness: by moments, and every third time in a random direction."""
        for index, mixture in enumerate(self.symmetric()):
            if index % 3 == 1 or (self.n_clusters == 1 and index > 0):
                noise = self.rng.standard_normal((*mixture.mu.shape, 1))
                yield _skewed(mixture, (np.linalg.cholesky(mixture.omega) @ noise)[..., 0], 0.5)
            else:
                yield _skewed(mixture, _moment_direction(self.X, mixture), None)

    def _from(self, labels: Ints) -> Mixture:
        return from_labels(self.X, agreeing(labels, self.known, self.n_clusters), self.n_clusters)

    def _nearest_classes(self) -> Ints:
        """Each row's class by the known rows alone. Further clusters get the rows that fit those
        classes worst.
        """
        is_known = self.known != UNKNOWN
        n_classes = count_classes(self.known)
        labelled = replace(
            self.normal, rows=group_rows(self.X[is_known], known=self.known[is_known])
        )
        classes = _settle(
            labelled, from_labels(self.X[is_known], self.known[is_known], n_classes), 5
        )
        # A few rows give no covariance of their own, so all take the table's as a floor.
        omega = np.tensordot(classes.weights, classes.omega, 1)
        omega += np.diag(np.nanvar(self.X, axis=0)) / (1 + is_known.sum() / n_classes)
        classes = classes._replace(omega=np.repeat(omega[None], n_classes, axis=0))
        factors = factorise_mixture(classes, _NORMAL.law)
        heights, shares = weigh_rows(group_rows(self.X), factors, _NORMAL.law)
        labels = shares.argmax(axis=1)
        n_further = self.n_clusters - n_classes
        unknown = np.flatnonzero(~is_known)
        n_cells = np.maximum((~np.isnan(self.X[unknown])).sum(axis=1), 1)
        count = len(unknown) * n_further // self.n_clusters
        if worst := unknown[np.argsort(heights[unknown] / n_cells)[:count]].tolist():
            labels[worst] = n_classes + k_means(self.X[worst], n_further, self.rng)
        return labels

    def _whitened(self) -> Floats:
        """The table filled and decorrelated, so that long clusters are not cut across."""
        rows = self.normal.rows._replace(known=all_unknown(len(self.X)))
        whole = from_labels(self.X, np.zeros(len(self.X), int), 1)
        whole = _settle(replace(self.normal, rows=rows), whole, 10)
        factors = factorise_mixture(whole, _NORMAL.law)
        filled = np.ascontiguousarray(np.nan_to_num(self.X))
        add_conditional_means(rows, factors, _NORMAL.law, filled)
        return (filled - whole.mu) @ factors.whitener[0].T

    def _some_columns(self, X: Floats) -> Floats:
        p = X.shape[1]
        return X[:, self.rng.permutation(p)[: self.rng.integers(1, (p + 1) // 2 + 1)]]


def _ranks(X: Floats) -> Floats:
    ranks = np.empty_like(X)
    for j, column in enumerate(X.T):
        ranks[:, j] = np.searchsorted(np.sort(column), column) / np.isfinite(column).sum()
    return np.where(np.isnan(X), np.nan, ranks)
