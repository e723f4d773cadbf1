"""Unordered levels as a tree of yes/no questions, each the sign of one latent column.

A question off a level's path is a gap. Levels too rare to learn about share a leaf.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import ndtri

from bayes_smsn.table.column import Column
from em_reference.arrays import Bools, Floats, Ints

_FEWEST_ROWS = 5  # for a level to be told apart from the other rare ones
_SHRINKAGE = 5.0  # rows at the overall mean that are added to each level


def _level_sums(codes: Ints, n_levels: int, predictors: Floats) -> Floats:
    """Of each level's rows, in units in which the predictors are uncorrelated."""
    centred = predictors - predictors.mean(axis=0)
    covariance = centred.T @ centred / len(centred)
    covariance += np.diag(0.05 * covariance.diagonal() + 1e-9)
    sums = np.zeros((n_levels, predictors.shape[1]))
    np.add.at(sums, codes, centred @ np.linalg.cholesky(np.linalg.inv(covariance)))
    return sums


def _best_split(sums: Floats, sizes: Floats) -> tuple[float, Ints, Ints]:
    """The cut along the means' main direction that explains the most variance."""
    means = sums / (sizes[:, None] + _SHRINKAGE)
    means -= sizes @ means / sizes.sum()
    direction = np.linalg.svd(means * np.sqrt(sizes)[:, None], full_matrices=False)[2][0]
    order = np.argsort(means @ direction, kind="stable")
    left = np.cumsum(sizes[order])[:-1]
    pull = np.cumsum((means * sizes[:, None])[order], axis=0)[:-1]
    gains = (pull**2).sum(axis=1) * sizes.sum() / (left * (sizes.sum() - left))
    cut = int(gains.argmax()) + 1
    return float(gains.max()), order[:cut], order[cut:]


@dataclass(frozen=True, eq=False)
class Questions:
    column: Column
    answers: Floats
    """(levels, questions): 1 for yes, -1 for no, and 0 where it is not asked."""
    cuts: Floats
    counts: Floats

    @classmethod
    def of(cls, seen: Floats, column: Column, predictors: Floats, most: int | None) -> Self:
        """At most `most` questions, each parting levels whose rows differ in `predictors`, so
        that a linear model can answer it. With None, every level has a leaf of its own.
        """
        codes = seen.astype(np.int64)
        n_levels = len(column.levels)
        counts = np.maximum(np.bincount(codes, minlength=n_levels), 0.5)
        is_rare = counts < _FEWEST_ROWS
        if most is None or (n_levels - is_rare.sum() < 2 and n_levels <= most + 1):
            is_rare[:] = False
        is_rare[counts.argmax()] = False
        unit = np.unique(np.where(is_rare, -1, np.arange(n_levels)), return_inverse=True)[1]
        sizes = np.bincount(unit, counts).astype(float)
        sums = _level_sums(unit[codes], len(sizes), predictors)
        leaves = [np.arange(len(sizes))]
        questions: list[Floats] = []
        while len(questions) < (most or n_levels) and (
            leaves := [one for one in leaves if len(one) > 1]
        ):
            splits = [_best_split(sums[leaf], sizes[leaf]) for leaf in leaves]
            best = int(np.argmax([gain for gain, _, _ in splits]))
            leaf = leaves.pop(best)
            _, no, yes = splits[best]
            questions.append(1.0 * np.isin(unit, leaf[yes]) - np.isin(unit, leaf[no]))
            leaves += [leaf[no], leaf[yes]]
        answers = np.column_stack(questions)
        return cls(
            column, answers, ndtri(counts @ (answers < 0) / (counts @ (answers != 0))), counts
        )

    @property
    def width(self) -> int:
        return len(self.cuts)

    @property
    def names(self) -> list[str]:
        """Of the questions: the levels at which each is high, and then those at which it is low."""

        def listed(is_among: Bools) -> str:
            levels = [str(self.column.levels[k]) for k in np.flatnonzero(is_among)]
            return "|".join(levels if len(levels) <= 3 else [*levels[:3], "…"])

        name = self.column.name
        return [f"{name}: {listed(one > 0)} / {listed(one < 0)}" for one in self.answers.T]

    def limits(self, x: Floats) -> tuple[Floats, Floats]:
        answers = self.answers[np.nan_to_num(x).astype(int)] * ~np.isnan(x)[:, None]
        return np.where(answers > 0, self.cuts, -np.inf), np.where(answers < 0, self.cuts, np.inf)

    def first_levels(self, latent: Floats) -> Floats:
        """Of the leaves to which latent values (..., questions) lead."""
        agreement = np.where(latent > self.cuts, 1.0, -1.0) @ self.answers.T
        return (agreement - np.abs(self.answers).sum(axis=1)).argmax(axis=-1).astype(float)

    def values(
        self, latent: Floats, rng: np.random.Generator, allowed: Bools | None = None
    ) -> Floats:
        """Within a leaf, a level is drawn by its frequency. So is one of a gap's `allowed` levels
        (gaps, levels), where its latent values (draws, gaps, questions) lead to another.
        """
        paths, leaf_of = np.unique(self.answers, axis=0, return_inverse=True)
        agreement = np.where(latent > self.cuts, 1.0, -1.0) @ paths.T - np.abs(paths).sum(axis=1)
        leaf = agreement.argmax(axis=-1)
        order = np.argsort(leaf_of.ravel(), kind="stable")
        sizes = np.bincount(leaf_of.ravel(), self.counts)
        place = np.cumsum(sizes)[leaf] - sizes[leaf] * rng.uniform(1e-9, 1 - 1e-9, leaf.shape)
        levels = order[np.searchsorted(np.cumsum(self.counts[order]), place)]
        if allowed is not None:
            draws, gaps = np.nonzero(
                ~allowed[np.arange(len(allowed)), levels] & allowed.any(axis=1)
            )
            upto = np.cumsum(allowed[gaps] * self.counts, axis=1)
            levels[draws, gaps] = (upto <= upto[:, -1:] * rng.random((len(gaps), 1))).sum(axis=1)
        return levels.astype(float)
