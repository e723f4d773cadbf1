"""Groups' vectors that follow their prior mean, which they would otherwise hold still.

Wherever the rows say little, a vector was drawn about its present mean. So when the mean changes by
d, the vector follows by F d, as its conditional mean does. That is a shear, whose Jacobian is one,
and it integrates the vector's free entries out. With the prior precision P and the rows'
information J, F = (P + J)^-1 P on the free entries, and the information left for d is P - PF.
"""

from typing import NamedTuple, Self

import numpy as np

from bayes_smsn.blocks.levels.offsets import Likelihood
from em_reference.arrays import Bools, Floats, Ints


def of_vectors(nodes: Likelihood, loadings: Floats, owners: Ints, n_traits: int) -> Likelihood:
    """What the nodes say of a change in their `owners`' vectors. A node's level holds each part of
    the vector times its `loadings` (nodes, parts).
    """
    count = int(owners[-1]) + 1
    p = nodes.pull.shape[1]
    size = n_traits + p * loadings.shape[1]
    spans = [slice(first, first + p) for first in range(n_traits, size, p)]
    information = np.zeros((count, size, size))
    pull = np.zeros((count, size))
    for a, b in zip(*np.tril_indices(len(spans)), strict=True):
        sums = nodes.summed(owners, count, loadings[:, a] * loadings[:, b])
        information[:, spans[a], spans[b]] = information[:, spans[b], spans[a]] = sums.information
        if not b:  # whose loadings are one
            pull[:, spans[a]] = sums.pull
    return Likelihood(information, pull)


class Following(NamedTuple):
    means: Likelihood
    """Of a change in each group's prior mean."""
    shares: Floats
    """(groups, size, size) F."""

    @classmethod
    def of(cls, rows: Likelihood, deviations: Floats, precision: Floats, is_free: Bools) -> Self:
        """For vectors with these `deviations` from their means, of which the `rows` tell."""
        both_free = is_free[:, :, None] & is_free[:, None, :]
        sharpness = np.where(both_free, precision + rows.information, np.eye(len(precision)))
        shares = np.linalg.solve(sharpness, is_free[:, :, None] * precision)
        prior_pull = deviations @ precision
        pull = prior_pull + np.einsum("gi,gij->gj", rows.pull - prior_pull, shares)
        return cls(Likelihood(precision - precision @ shares, pull), shares)

    def moves(self, changes: Floats) -> Floats:
        """Of the vectors, for these changes in their means."""
        return np.asarray(np.einsum("gij,gj->gi", self.shares, changes))
