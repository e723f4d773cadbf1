"""The typical spread within a cluster, which sets the default scale of Omega.

The table's overall spread would swamp clusters that are tight and far apart, and the thin
direction of columns that are almost collinear. This is a function of the data alone,
so the prior does not change with the seed.
"""

import itertools
from dataclasses import replace

import numpy as np

from em_reference.arrays import Floats, Ints
from em_reference.ecm.problem import Problem, constraints
from em_reference.ecm.search import sample_rows
from em_reference.ecm.starts import Starts, from_labels
from em_reference.families import get_family
from em_reference.kernels.mixture import Mixture
from em_reference.kernels.rows import group_rows
from em_reference.parallel import serial_blas, thread_map

_DEGREES_OF_FREEDOM = 8.0  # of the symmetric t clusters, against outliers
_N_STARTS = 6  # one of most kinds of start
_N_STEPS = 25  # of EM; the prior needs only the rough scale
_GUIDED_STEPS = 8  # from a good partition only the gaps and the shrinkage have to settle
_DROP = 12.0  # five digits are plenty for a prior's scale


@serial_blas()
def within_cluster_scale(
    standard: Floats, n_clusters: int, guide: Ints | None = None, known: Ints | None = None
) -> Floats:
    """The harmonic mean of the scale matrices of a robust, shrunken mixture: (p, p). The labels
    of a `guide` are its only start, for a model that is merely being weighed.
    """
    rng = np.random.default_rng(0)
    p = standard.shape[1]
    rows = sample_rows(standard, n_clusters, rng, known=known)
    sample = standard[rows]
    known = None if known is None else known[rows]
    family = get_family("skew-t")
    family = replace(family, law=family.law._replace(drop=_DROP))
    rules = constraints(family, p, symmetric=True, fixed_tail=True)
    problem = Problem(group_rows(sample, known=known), family, rules)
    floor = rounding_variance(sample)
    if guide is not None:
        return _settle(problem, from_labels(sample, guide[rows], n_clusters), floor, _GUIDED_STEPS)[
            1
        ]
    starts = Starts(sample, n_clusters, rng, known=known).symmetric()
    chosen = itertools.islice(starts, _N_STARTS if n_clusters > 1 else 1)
    results = thread_map(lambda start: _settle(problem, start, floor, _N_STEPS), chosen)
    return max(results, key=lambda result: result[0])[1]


def _settle(
    problem: Problem, mixture: Mixture, floor: Floats, n_steps: int
) -> tuple[float, Floats]:
    p = len(floor)
    mixture = mixture._replace(tail=np.full_like(mixture.tail, _DEGREES_OF_FREEDOM))
    objective = -np.inf
    scale = _harmonic_mean(mixture, floor)
    for _ in range(n_steps):
        shrunk = problem.with_ridge(p + 2, 0.5 * (scale + unexplained_variances(scale)))
        following = shrunk.step(mixture)[1]
        if not following.weights.min() * len(problem.rows.order) > 0.5:
            break
        mixture = following._replace(omega=following.omega + floor)
        scale = _harmonic_mean(mixture, floor)
    else:
        objective = problem.step(mixture)[0]
    return objective, scale


def _harmonic_mean(mixture: Mixture, floor: Floats) -> Floats:
    # A tight cluster sets the scale, since a wide one outweighs any small prior by itself.
    precision = np.tensordot(mixture.weights, np.linalg.inv(mixture.omega + floor), 1)
    scale = np.linalg.inv(precision)
    return (scale + scale.T) / 2 + np.diag(1e-11 * np.diag(scale))


def unexplained_variances(scale: Floats) -> Floats:
    """The diagonal matrix of each column's variance given all the others."""
    return np.diag(1 / np.diag(np.linalg.inv(scale)))


def rounding_variance(standard: Floats) -> Floats:
    """What rounding adds to each column with ties. It stops a cluster closing on one value."""
    variances = np.full(standard.shape[1], 1e-20)
    for j, column in enumerate(standard.T):
        seen = column[~np.isnan(column)]
        distinct = np.unique(seen)
        if 1 < len(distinct) < 0.9 * len(seen):
            variances[j] += np.median(np.diff(distinct)) ** 2 / 12
    return np.diag(variances)
