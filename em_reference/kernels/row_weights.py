"""The one rule for a row's weights: pi_g in every cluster that its known class allows, else zero.

The weights of a row of known class do not sum to one, since the class is data as its cells are.
"""

import numpy as np

from em_reference.arrays import Bools, Floats, Ints
from em_reference.kernels.jit import inlined

UNKNOWN = -1
RULED_OUT = -1e100  # a log weight; being finite, it can still be ranked and subtracted


@inlined
def row_log_weight(log_weight: float, known: int, g: int) -> float:
    """In the kernels, from the cluster's own log weight, with or without further terms."""
    if known == UNKNOWN or known == g:  # noqa: SIM109  (Numba would loop over a tuple)
        return log_weight
    return RULED_OUT


def allowed_clusters(known: Ints, n_clusters: int) -> Bools:
    """(n, G) where `row_log_weight` leaves the weight as it is."""
    return np.asarray((known[:, None] == UNKNOWN) | (known[:, None] == np.arange(n_clusters)))


def prior_memberships(weights: Floats, known: Ints) -> Floats:
    """(n, G) the probability of each cluster before any cell is seen."""
    own = weights * allowed_clusters(known, len(weights))
    return np.asarray(own / own.sum(axis=1, keepdims=True))


def all_unknown(n: int) -> Ints:
    return np.full(n, UNKNOWN, np.int64)
