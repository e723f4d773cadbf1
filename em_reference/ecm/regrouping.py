"""Partitions that split or merge the groups of another, ranked by a quick normal score."""

import itertools

import numpy as np
from scipy.optimize import linear_sum_assignment

from em_reference.arrays import Bools, Floats, Ints
from em_reference.ecm.partitions import k_means

_FEWEST_ROWS = 3  # in a part, for it to have a spread
_FEWEST_IN_A_BLOCK = 8  # rows; fewer lie apart by chance
_APART = 4.5  # a uniform's halves lie 3.5 apart, and the best of several cuts of few rows more
_ROUNDS = 10  # of two-means, which seldom needs more
Ranked = list[tuple[float, Ints]]


def _two_means(white: Floats, side: Bools) -> Bools:
    for _ in range(_ROUNDS):
        if side.all() or not side.any():
            break
        one = white[side].mean(axis=0)
        other = white[~side].mean(axis=0)
        side = (white - (one + other) / 2) @ (one - other) > 0
    return side


def _separation(X: Floats, side: Bools) -> float:
    """The distance between two sets of rows, in standard deviations along the line that joins
    their means. Unlike Mahalanobis's distance, it does not overfit a wide table.
    """
    along = X @ (X[side].mean(axis=0) - X[~side].mean(axis=0))
    spread = np.sqrt((along[side].var() + along[~side].var()) / 2)
    return float((along[side].mean() - along[~side].mean()) / (spread + 1e-300))


class Regrouper:
    """For complete rows in standard units. `ridge` is added to every group's scatter."""

    def __init__(self, X: Floats, ridge: Floats, rng: np.random.Generator) -> None:
        low, high = np.quantile(X, [0.005, 0.995], axis=0, method="nearest")
        self._X = np.where(low < high, np.clip(X, low, high), X)
        self._ridge = ridge
        self._rng = rng

    def splits(self, labels: Ints) -> Ranked:
        """With one more group, best first."""
        new = labels.max() + 1
        found = []
        for g in range(new):
            rows = np.flatnonzero(labels == g)
            options = []
            for side in self._halves(self._X[rows]) if len(rows) >= 2 * _FEWEST_ROWS else ():
                if _FEWEST_ROWS <= side.sum() <= len(rows) - _FEWEST_ROWS:
                    split = labels.copy()
                    split[rows[side]] = new
                    options.append((self._scores(split, [])[0], split))
            found += options[:1] + _ranked(options[1:])[:1]  # the others can overfit a wide table
        return _ranked(found)

    def merges(self, labels: Ints) -> Ranked:
        """With one fewer."""
        pairs = list(itertools.combinations(range(labels.max() + 1), 2))
        found = []
        for score, (kept, lost) in zip(self._scores(labels, pairs)[1], pairs, strict=True):
            found.append((score, np.where(labels == lost, kept, labels - (labels > lost))))
        return _ranked(found)

    def exchanges(self, labels: Ints) -> Ranked:
        """With as many: one group is split, and two others of the parts are merged."""
        return _ranked([one for _, split in self.splits(labels) for one in self.merges(split)[:4]])

    def transfers(self, labels: Ints) -> Ranked:
        """With as many: a block of rows that lies apart within its group joins another."""
        n_groups = labels.max() + 1
        found = []
        for g in range(n_groups):
            blocks = self._blocks(np.flatnonzero(labels == g))
            for block, other in itertools.product(blocks, range(n_groups)):
                if other != g and len(blocks) > 1:
                    moved = labels.copy()
                    moved[block] = other
                    found.append((self._scores(moved, [])[0], moved))
        return _ranked(found)

    def _blocks(self, rows: Ints) -> list[Ints]:
        """These rows, cut wherever there is a clear valley."""
        X = self._X[rows]
        if len(rows) < 2 * _FEWEST_IN_A_BLOCK:
            return [rows]
        sides = [
            one for one in self._halves(X) if min(one.sum(), (~one).sum()) >= _FEWEST_IN_A_BLOCK
        ]
        side = max(sides, key=lambda one: _separation(X, one), default=None)
        if side is None or _separation(X, side) < _APART:
            return [rows]
        return self._blocks(rows[side]) + self._blocks(rows[~side])

    def _halves(self, X: Floats) -> list[Bools]:
        """By k-means; then, in the decorrelated rows, along their flattest, their most skewed
        and a random direction.
        """
        centred = X - X.mean(axis=0)
        plain = k_means(centred, 2, self._rng, n_tries=2) == 1
        root = np.linalg.cholesky((centred.T @ centred + self._ridge) / len(X))
        white = np.linalg.solve(root, centred.T).T
        weighted = white * (white**2).sum(axis=1, keepdims=True)
        flattest = np.linalg.eigh(weighted.T @ white)[1][:, 0]
        directions = flattest, weighted.mean(axis=0), self._rng.standard_normal(X.shape[1])
        sides = plain, *(white @ direction > 0 for direction in directions)
        return [plain, *(_two_means(white, side) for side in sides)]

    def _scores(self, labels: Ints, pairs: list[tuple[int, int]]) -> tuple[float, Floats]:
        """Of the partition, and of each merger. Every scatter is shrunk towards the pooled one."""
        groups = [self._X[labels == g] for g in range(labels.max() + 1)]
        sizes = np.array([len(group) for group in groups]) + 1e-9
        means = np.array([group.sum(axis=0) for group in groups]) / sizes[:, None]
        scatters = np.array([(x - m).T @ (x - m) for x, m in zip(groups, means, strict=True)])
        extra = 2 * (means.shape[1] + 2)
        prior = self._ridge + extra * scatters.sum(axis=0) / len(labels)

        def score(size: Floats, scatter: Floats) -> Floats:
            spread = np.linalg.slogdet((scatter + prior) / (size + extra)[:, None, None])[1]
            return size * (np.log(size) - spread / 2)

        each = score(sizes, scatters)
        a, b = np.array(pairs, int).reshape(-1, 2).T
        apart = (means[a] - means[b]) * np.sqrt(1 / (1 / sizes[a] + 1 / sizes[b]))[:, None]
        joined = scatters[a] + scatters[b] + apart[:, :, None] * apart[:, None, :]
        return each.sum(), each.sum() - each[a] - each[b] + score(sizes[a] + sizes[b], joined)


def _ranked(options: Ranked) -> Ranked:
    return sorted(options, key=lambda option: -option[0])


def disagreement(first: Floats, second: Floats) -> float:
    """The share of rows on which two sets of memberships differ, under the best matching."""
    order = linear_sum_assignment(second.T @ first, maximize=True)[1]
    return float(np.abs(first[:, order] - second).sum() / (2 * len(first)))


def distinct(options: Ranked, present: Ints | None, n_groups: int, count: int) -> list[Ints]:
    """The best few that are unlike each other, and unlike the present partition."""
    chosen = [] if present is None else [present]
    unit = np.eye(n_groups)
    for _, labels in options:
        if len(chosen) == count + (present is not None):
            break
        if all(disagreement(unit[labels], unit[other]) > 0.1 / n_groups for other in chosen):
            chosen.append(labels)
    return chosen[present is not None :]
