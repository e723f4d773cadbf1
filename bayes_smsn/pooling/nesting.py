"""The normal equations of nested random effects, solved from the innermost groups outwards.

A group's effects meet only those of the groups around it. So they are eliminated group by group,
and the cost grows in proportion to the number of groups.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from em_reference.arrays import Floats, Ints


def membership(groups: Ints) -> csr_array:
    """(groups, members), by which a product sums over each group."""
    return csr_array((np.ones(len(groups)), (groups, np.arange(len(groups)))))


@dataclass(frozen=True, eq=False)
class Tier:
    """The groups of one bar."""

    span: slice
    """Their effects, among the random terms."""
    groups: Ints
    """(n,) numbered from zero."""
    parents: Ints
    """Each group's in the next tier. They are zero in the last, and where that one crosses it."""

    @property
    def n_groups(self) -> int:
        return len(self.parents)

    @property
    def width(self) -> int:
        return int(self.span.stop - self.span.start)

    @cached_property
    def _membership(self) -> csr_array:
        return membership(self.parents)

    def by_parent(self, values: Floats) -> Floats:
        """Sums of (groups, a, b)."""
        sums = self._membership @ values.reshape(len(values), -1)
        return np.asarray(sums).reshape(len(sums), *values.shape[1:])


class _Factor(NamedTuple):
    root: Floats
    """(groups, width, width) the Cholesky factor of a tier's own block."""
    outer: Floats
    """Its inverse times the block that joins the tier to the outer effects."""
    sides: Floats
    """And times the right-hand sides."""


class Elimination:
    """Of (I + Z'WZ) u = Z'WC, from each innermost group's `squares` Z'WZ and `products` Z'WC.
    `pulls` has, for each tier, (groups, width, sides) to add to the right-hand sides.
    """

    def __init__(
        self,
        tiers: list[Tier],
        squares: Floats,
        products: Floats,
        pulls: list[Floats] | None = None,
    ) -> None:
        self._tiers = tiers
        self._factors = []
        lines = np.concatenate([squares, products], axis=2)
        for height, tier in enumerate(tiers):
            width = tier.width
            n_outer = lines.shape[1] - width
            root = np.linalg.cholesky(lines[:, :width, :width] + np.eye(width))
            rest = lines[:, :width, width:].copy()
            if pulls:
                rest[..., n_outer:] += pulls[height]
            rest = np.linalg.solve(root, rest)
            factor = _Factor(root, rest[..., :n_outer], rest[..., n_outer:])
            self._factors.append(factor)
            if n_outer:
                lines = tier.by_parent(
                    lines[:, width:, width:] - factor.outer.swapaxes(1, 2) @ rest
                )

    @property
    def half_log_det(self) -> float:
        return sum(float(np.log(one.root.diagonal(0, 1, 2)).sum()) for one in self._factors)

    @property
    def explained(self) -> Floats:
        """(all effects, sides), whose cross-product is C'WZ u."""
        return np.vstack([one.sides.reshape(-1, one.sides.shape[2]) for one in self._factors])

    def solution(self) -> list[Floats]:
        """u, as (groups, width, sides) for each tier."""
        found = []
        around = np.zeros((1, 0, self._factors[0].sides.shape[2]))
        for tier, factor in zip(self._tiers[::-1], self._factors[::-1], strict=True):
            around = around[tier.parents]
            own = np.linalg.solve(factor.root.swapaxes(1, 2), factor.sides - factor.outer @ around)
            around = np.concatenate([own, around], axis=1)
            found.append(own)
        return found[::-1]

    def variances(self) -> Floats:
        """The diagonal of (I + Z'WZ)^-1."""
        found = []
        around = np.zeros((1, 0, 0))
        for tier, factor in zip(self._tiers[::-1], self._factors[::-1], strict=True):
            around = around[tier.parents]
            inverse = np.linalg.inv(factor.root).swapaxes(1, 2)
            slopes = -inverse @ factor.outer
            between = slopes @ around
            own = inverse @ inverse.swapaxes(1, 2) + between @ slopes.swapaxes(1, 2)
            around = np.block([[own, between], [between.swapaxes(1, 2), around]])
            found.append(own.diagonal(0, 1, 2).ravel())
        return np.concatenate(found[::-1])
