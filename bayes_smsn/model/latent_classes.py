"""Partitions of a table with labels or grades, by a mixture whose columns are independent.

Latent values drawn under one cluster hide the groups that such columns show, so this sets where
the interval cells are first imputed, and where chains begin.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import logsumexp

from bayes_smsn.table.table import Table
from em_reference.arrays import Floats, Ints
from em_reference.ecm.partitions import k_means

_STARTS = 30  # such models have many optima, and a start is cheap
_STEPS = 40  # of EM, enough to tell the optima apart
_MOST_ROWS = 3000  # that are fitted; all are then classified
_LEVEL_PRIOR = 0.3  # rows added to each level
_SAME = 3.0  # log-likelihoods closer than this are taken for one optimum


@dataclass(frozen=True, eq=False)
class Classes:
    labels: Ints
    log_likelihood: float
    bic: float
    memberships: Floats
    """Of the rows that were fitted."""


class _Columns:
    def __init__(self, table: Table, numbers: Floats) -> None:
        levelled = {j: column for j, column in enumerate(table.columns) if column.levels}
        self.in_level = (
            np.hstack([table.raw[:, [j]] == c.support for j, c in levelled.items()]) * 1.0
        )
        owner = np.repeat(list(levelled), [len(column.levels) for column in levelled.values()])
        self._same_column = 1.0 * (owner[:, None] == owner)
        self.is_seen = 1.0 * ~np.isnan(numbers)
        self.numbers = np.nan_to_num(
            (numbers - np.nanmean(numbers, axis=0)) / np.nanstd(numbers, axis=0)
        )
        self.n_parameters = 1 + len(owner) - len(levelled) + 2 * numbers.shape[1]

    def log_joint(self, shares: Floats, fitted: slice, wanted: slice) -> Floats:
        """(wanted rows, G) under the classes that the fitted rows' `shares` give."""
        counts = shares.T @ self.in_level[fitted] + _LEVEL_PRIOR
        sizes = shares.T @ self.is_seen[fitted] + 1
        x = self.numbers[fitted]
        mean = shares.T @ x / sizes
        variance = (shares.T @ x**2 - sizes * mean**2 + 2) / (sizes + 1)
        x = self.numbers[wanted]
        constant = mean**2 / variance + np.log(variance)
        normal = (
            x**2 @ (1 / variance).T
            - 2 * x @ (mean / variance).T
            + self.is_seen[wanted] @ constant.T
        )
        levels = self.in_level[wanted] @ np.log(counts / (counts @ self._same_column)).T
        return levels - normal / 2 + np.log(shares.mean(axis=0) + 1e-9)


def find_classes(
    table: Table, numbers: Floats, n_clusters: int, rng: np.random.Generator
) -> list[Classes]:
    """Distinct optima, best first. `numbers` holds the other columns, with NaN for gaps."""
    columns = _Columns(table, numbers)
    found = list[Classes]()
    sample = slice(None, None, -(-len(numbers) // _MOST_ROWS))
    points = np.hstack([columns.in_level[sample], columns.numbers[sample] / 2])
    for _ in range(_STARTS if n_clusters > 1 else 1):
        shares = 0.9 * np.eye(n_clusters)[k_means(points, n_clusters, rng)] + 0.1 / n_clusters
        for _ in range(_STEPS):
            joint = columns.log_joint(shares, sample, sample)
            shares = np.exp(joint - (heights := logsumexp(joint, axis=1, keepdims=True)))
        height = float(heights.sum())
        if all(abs(height - other.log_likelihood) > _SAME for other in found):
            labels = columns.log_joint(shares, sample, slice(None)).argmax(axis=1)
            bic = 2 * height - (n_clusters * columns.n_parameters - 1) * math.log(len(points))
            found.append(Classes(labels, height, bic, shares))
    return sorted(found, key=lambda classes: -classes.log_likelihood)
