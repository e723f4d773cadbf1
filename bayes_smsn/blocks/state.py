"""What the updates of a sweep read and write."""

from typing import NamedTuple

import numpy as np

from em_reference.arrays import Floats, Ints
from em_reference.kernels.mixture import Mixture
from em_reference.kernels.projection import ONE, RESIDUAL


class Intervals(NamedTuple):
    """The limits of the sorted rows' cells. A cell whose limits are equal is left as it is."""

    columns: Ints  # those with any interval
    lower: Floats  # (p, n)
    upper: Floats  # (p, n)


class Members(NamedTuple):
    """Each cluster's rows, side by side. Only the first `size[g]` places are in use."""

    size: Ints  # (G,)
    row: Ints  # (G, n) the sorted row in each place
    run: Ints  # (G, n) and its run of rows with the same gaps
    vectors: Floats  # (G, 2 + p, n) 1, T and X - origin, with the gaps at their mean given T
    noise: Floats  # (G, p, n) what the gaps add to that mean when kappa = 1
    distance: Floats  # (G, n) squared Mahalanobis distance of T and the observed cells
    cells: Floats  # (G, n) their number
    precision: Floats  # (G, n) 1 / kappa
    origin: Floats  # (G, p) the mu that was taken from X, with the covariates' effects


def new_members(n_clusters: int, n: int, p: int) -> Members:
    vectors = np.zeros((n_clusters, RESIDUAL + p, n))
    vectors[:, ONE] = 1.0
    return Members(
        np.zeros(n_clusters, np.int64),
        np.zeros((n_clusters, n), np.int64),
        np.zeros((n_clusters, n), np.int64),
        vectors,
        np.zeros((n_clusters, p, n)),
        np.zeros((n_clusters, n)),
        np.zeros((n_clusters, n)),
        np.ones((n_clusters, n)),
        np.zeros((n_clusters, p)),
    )


class State(NamedTuple):
    """A variable that an update integrates out is drawn afresh before a later one conditions
    on it. So only the parameters and U pass from one sweep to the next.
    """

    mixture: Mixture
    precision: Floats  # (n,) 1 / kappa of the sorted rows
    members: Members  # Z, T and the gaps


def new_state(mixture: Mixture, precision: Floats) -> State:
    n_clusters, p = mixture.mu.shape
    return State(mixture, precision, new_members(n_clusters, len(precision), p))
