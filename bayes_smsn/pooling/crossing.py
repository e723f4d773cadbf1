"""The normal equations of crossed random effects, with the interface of the nested ones.

The bar with the most groups is eliminated group by group. The others' effects all meet each other,
so their equations are solved together.
"""

from itertools import pairwise

import numpy as np
from scipy import sparse
from scipy.linalg import solve_triangular

from bayes_smsn.groups.nests import parents_of
from bayes_smsn.pooling.nesting import Tier, membership
from em_reference.arrays import Floats, Ints

MOST_CROSSED_EFFECTS = 3000  # beside those of the largest bar; the cost grows with their cube


def are_crossed(tiers: list[Tier]) -> bool:
    return any(parents_of(inner.groups, outer.groups) is None for inner, outer in pairwise(tiers))


def places_of_effects(tiers: list[Tier], cells: Ints) -> Ints:
    """(cells, random terms) which effect each term has in each combination of groups."""
    rows = np.unique(cells, return_index=True)[1]
    places = []
    first = 0
    for tier in tiers:
        places.append(first + tier.width * tier.groups[rows, None] + np.arange(tier.width))
        first += tier.width * tier.n_groups
    return np.hstack(places)


def _scattered(blocks: Floats, rows: Ints, columns: Ints) -> sparse.csr_array:
    """The sum of (cells, a, b) blocks, at their (cells, a) rows and (cells, b) columns."""
    rows, columns = np.broadcast_arrays(rows[:, :, None], columns[:, None, :])
    return sparse.csr_array((blocks.ravel(), (rows.ravel(), columns.ravel())))


class CrossedElimination:
    """Of (I + Z'WZ) u = Z'WC, from each cell's `squares` Z'WZ and `products` Z'WC. `pulls` has,
    for each tier, (groups, width, sides) to add to the right-hand sides.
    """

    def __init__(
        self,
        tiers: list[Tier],
        places: Ints,
        squares: Floats,
        products: Floats,
        pulls: list[Floats] | None = None,
    ) -> None:
        self._tiers = tiers
        width = tiers[0].width
        n_first = width * tiers[0].n_groups
        first = places[:, :width]
        rest = places[:, width:] - n_first
        sides = membership(places.ravel()) @ products.reshape(places.size, -1)
        if pulls:
            sides += np.vstack([own.reshape(-1, sides.shape[1]) for own in pulls])

        own = membership(first[:, 0] // width) @ squares[:, :width, :width].reshape(len(first), -1)
        roots = np.linalg.cholesky(own.reshape(-1, width, width) + np.eye(width))
        diagonal = np.arange(n_first).reshape(-1, width)
        self._whitener = _scattered(np.linalg.inv(roots), diagonal, diagonal)
        self._joining = self._whitener @ _scattered(squares[:, :width, width:], first, rest)

        left = _scattered(squares[:, width:, width:], rest, rest) - self._joining.T @ self._joining
        self._root = np.linalg.cholesky(left.toarray() + np.eye(left.shape[0]))
        self._first_sides = self._whitener @ sides[:n_first]
        rest_sides = sides[n_first:] - self._joining.T @ self._first_sides
        self._rest_sides = solve_triangular(self._root, rest_sides, lower=True)
        pivots = np.r_[roots.diagonal(0, 1, 2).ravel(), self._root.diagonal()]
        self.half_log_det = float(np.log(pivots).sum())

    @property
    def explained(self) -> Floats:
        """(all effects, sides), whose cross-product is C'WZ u."""
        return np.vstack([self._first_sides, self._rest_sides])

    def solution(self) -> list[Floats]:
        """u, as (groups, width, sides) for each tier."""
        rest = solve_triangular(self._root, self._rest_sides, lower=True, trans="T")
        first = self._whitener.T @ (self._first_sides - self._joining @ rest)
        ends = np.cumsum([tier.width * tier.n_groups for tier in self._tiers])
        parts = zip(np.split(np.vstack([first, rest]), ends[:-1]), self._tiers, strict=True)
        return [own.reshape(tier.n_groups, tier.width, -1) for own, tier in parts]

    def variances(self) -> Floats:
        """The diagonal of (I + Z'WZ)^-1."""
        inverse = solve_triangular(self._root, np.eye(len(self._root)), lower=True)
        through_rest = (self._whitener.T @ self._joining) @ inverse.T
        of_first = (self._whitener**2).sum(axis=0) + (through_rest**2).sum(axis=1)
        return np.r_[of_first, (inverse**2).sum(axis=0)]
