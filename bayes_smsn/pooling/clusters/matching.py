"""The gaps of an analysis's own columns, filled by predictive mean matching in chained equations.

The rows' cluster probabilities are among the predictors. An outcome's mean is linear in them, so
the imputations keep the differences between the clusters, and assume nothing of the outcome's law.
"""

from collections.abc import Callable

import numpy as np
from scipy.spatial import KDTree

from bayes_smsn.table.column import Column
from em_reference.arrays import Floats, Ints

DONORS = 5  # as in mice
CYCLES = 5  # likewise
_RIDGE = 1e-6  # of the rows; it only settles terms that repeat each other
_JITTER = 0.01  # of the target's spread, so that rows with one prediction draw different donors


def as_terms(values: Floats, column: Column) -> Floats:
    """(n, k) a label's indicators, or the numbers themselves."""
    if not column.is_labelled:
        return values[:, None]
    return 1.0 * (values[:, None] == column.support[1:])


def _standardised(terms: Floats) -> Floats:
    centred = terms - terms.mean(axis=0)
    spread = centred.std(axis=0)
    return np.asarray(centred[:, spread > 0] / spread[spread > 0])


def _donors(
    target: Floats, predictors: Floats, seen: Ints, gaps: Ints, rng: np.random.Generator
) -> Ints:
    """Resampling the observed rows carries the doubt about the regression and about the law."""
    sample = rng.choice(seen, len(seen))
    lines = _standardised(predictors)
    own = lines[sample] - lines[sample].mean(axis=0)
    wanted = _standardised(target[sample])
    if not wanted.size:
        return rng.choice(sample, len(gaps))
    gram = own.T @ own + _RIDGE * len(own) * np.eye(own.shape[1])
    predictions = lines[np.r_[sample, gaps]] @ np.linalg.solve(gram, own.T @ wanted)
    predictions += _JITTER * rng.standard_normal(predictions.shape)
    count = min(DONORS, len(sample))
    tree = KDTree(predictions[: len(sample)], balanced_tree=False)
    nearest = np.reshape(tree.query(predictions[len(sample) :], count)[1], (len(gaps), count))
    return np.asarray(sample[nearest[np.arange(len(gaps)), rng.integers(count, size=len(gaps))]])


def matched(
    X: Floats,
    target_of: Callable[[Floats, int], Floats],
    predictors_of: Callable[[Floats, int], Floats],
    rng: np.random.Generator,
) -> Floats:
    """`X` with an observed value in each gap. `target_of` and `predictors_of` take a completed
    table and the position of the column to be filled.
    """
    is_gap = np.isnan(X)
    incomplete = {
        j: (np.flatnonzero(~is_gap[:, j]), np.flatnonzero(is_gap[:, j]))
        for j in np.flatnonzero(is_gap.any(axis=0)).tolist()
    }
    filled = X.copy()
    for j, (seen, gaps) in incomplete.items():
        filled[gaps, j] = rng.choice(X[seen, j], len(gaps))
    for _ in range(CYCLES if len(incomplete) > 1 else 1):
        for j, (seen, gaps) in incomplete.items():
            target = target_of(filled, j)
            filled[gaps, j] = X[_donors(target, predictors_of(filled, j), seen, gaps, rng), j]
    return filled
