"""Undoing label switching by Stephens' algorithm, on the memberships of a few rows."""

import itertools

import numpy as np
from scipy.optimize import linear_sum_assignment

from bayes_smsn.model.specification import Specification
from bayes_smsn.sampling.draws import evenly
from em_reference.arrays import Floats, Ints
from em_reference.kernels.mixture import Mixture
from em_reference.kernels.special import HALF_NORMAL_MEAN
from em_reference.known import ordered_after_classes
from em_reference.passes import weigh_rows

_MOST_REFERENCE_ROWS = 256  # every draw keeps their memberships
_MOST_ROUNDS = 20  # Stephens' algorithm usually ends in two or three


class ReferenceRows:
    """Rows from every cluster of `guide`, whose memberships say which cluster is which.
    Without one, all the rows.
    """

    def __init__(self, spec: Specification, guide: Mixture | None = None) -> None:
        self._spec = spec
        n = len(spec.data.informative)
        self.index = np.arange(n)
        self.weights = np.full(n, 1 / n)
        """The share of the table that each stands for."""
        if guide is not None and n > _MOST_REFERENCE_ROWS:
            labels = weigh_rows(
                spec.data.rows, spec.structure.factors(guide), spec.structure.family.law
            )[1].argmax(axis=1)
            groups = [np.flatnonzero(labels == g) for g in np.unique(labels)]
            share = _MOST_REFERENCE_ROWS // len(groups)
            self.index = np.concatenate([rows[evenly(len(rows), share)] for rows in groups])
            own = labels[self.index]
            self.weights = np.bincount(labels)[own] / np.bincount(own)[own] / n

    def observe(self, mixture: Mixture) -> tuple[float, Floats]:
        """The log-likelihood of all the rows, and the reference rows' memberships."""
        structure = self._spec.structure
        rows = self._spec.data.rows
        densities, shares = weigh_rows(rows, structure.factors(mixture), structure.family.law)
        return float(densities.sum()), shares[self.index]


def best_order(memberships: Floats, reference: Floats, n_classes: int = 0) -> Ints:
    """The order of the columns of `memberships` (rows, G) that agrees best with `reference`. Here
    and below, the first `n_classes` keep their places.
    """
    gain = reference[:, n_classes:].T @ memberships[:, n_classes:]
    return np.r_[np.arange(n_classes), n_classes + linear_sum_assignment(gain, maximize=True)[1]]


def stephens(memberships: Floats, pivot: int, n_classes: int = 0) -> Ints:
    """For (draws, rows, G) memberships, the order (draws, G) that makes them agree."""
    orders = np.tile(np.arange(memberships.shape[2]), (len(memberships), 1))
    if memberships.shape[2] > n_classes:
        orders[:, n_classes:] = n_classes + _free_orders(memberships[..., n_classes:], pivot)
    return orders


def _free_orders(memberships: Floats, pivot: int) -> Ints:
    n_draws, _, n_clusters = memberships.shape
    by_cluster = memberships.mT
    reference = memberships[pivot]
    orders = np.full((n_draws, n_clusters), -1)
    for _ in range(_MOST_ROUNDS):
        gain = (by_cluster @ np.log(reference + 0.01)).mT
        gain -= gain.mean(axis=1, keepdims=True)  # leaves the best assignment as it is
        previous = orders
        orders = gain.argmax(axis=2)
        for draw in np.flatnonzero((np.sort(orders) != np.arange(n_clusters)).any(axis=1)):
            orders[draw] = linear_sum_assignment(gain[draw], maximize=True)[1]
        if (orders == previous).all():
            break
        reference = by_cluster[np.arange(n_draws)[:, None], orders].mean(axis=0).T
    return orders


def reorder(draws: Mixture, orders: Ints) -> None:
    """In place, a few draws at a time, because a wide table's draws are large."""
    for values in draws:
        for chain, first in itertools.product(range(len(values)), range(0, orders.shape[1], 100)):
            part = values[chain, first : first + 100]
            order = orders[chain, first : first + 100]
            part[...] = part[np.arange(len(part))[:, None], order]


def first_column_order(mu: Floats, delta: Floats, n_classes: int = 0) -> Ints:
    """Of the clusters, by their typical mean in the first column over any leading axes."""
    position = mu[..., 0] + HALF_NORMAL_MEAN * delta[..., 0]
    typical = np.median(position.reshape(-1, position.shape[-1]), axis=0)
    return ordered_after_classes(typical, n_classes)


def by_first_column(draws: Mixture, n_classes: int) -> Mixture:
    """Number the clusters of (chain, draw) draws in that order, in place."""
    order = first_column_order(draws.mu, draws.delta, n_classes)
    reorder(draws, np.broadcast_to(order, draws.weights.shape))
    return draws
