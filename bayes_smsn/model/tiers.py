"""The groups of one tier, such as the classes or the schools, with their traits."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from bayes_smsn.encoding.cells import Cells
from bayes_smsn.encoding.encoding import Role, Variable
from bayes_smsn.groups.keys import commonest
from bayes_smsn.groups.nests import parents_of
from bayes_smsn.model.data import Data
from em_reference.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class Tier:
    data: Data
    height: int
    groups: Ints
    """(n,) numbered from zero."""
    owners: Ints
    """The group of each member: a row in the innermost tier, and otherwise an inner group."""

    @classmethod
    def all_of(cls, data: Data) -> list[Self]:
        """From the innermost."""
        tiers = list[Self]()
        for height, codes in enumerate(data.settled.nest.T):
            groups = np.unique(codes, return_inverse=True)[1]
            owners = parents_of(tiers[-1].groups, groups) if tiers else groups
            assert owners is not None
            tiers.append(cls(data, height, groups, owners))
        return tiers

    @cached_property
    def n_groups(self) -> int:
        return int(self.groups.max() + 1)

    def named(self, name: str) -> str:
        """What a saved file and the PyMC model call one of its arrays."""
        return f"outer_{self.height}_{name}" if self.height else name

    def with_role(self, role: Role) -> list[Variable]:
        """Among its traits."""
        return [one for one in self.data.encoding.with_role(role) if one.height == self.height]

    @cached_property
    def trait_columns(self) -> Ints:
        """The latent columns with which a group's vector begins."""
        return self.data.encoding.latent_columns(self.with_role(Role.TRAIT))

    def row_for_group(self, trait: Variable) -> Ints:
        """(groups,) a row that has the group's value of a trait, or else its limits."""
        x = self.data.settled.values[:, trait.source]
        is_censored = self.data.settled.limits.at((..., trait.source)).is_censored
        is_typical = x == commonest(self.groups, x, self.n_groups)[self.groups]
        order = np.lexsort((~is_censored, ~is_typical, self.groups))
        return order[np.searchsorted(self.groups[order], np.arange(self.n_groups))]

    @cached_property
    def trait_cells(self) -> Cells:
        """(groups, latent traits)."""
        sides: list[list[Floats]] = [[np.zeros((self.n_groups, 0))] for _ in range(2)]
        for trait in self.with_role(Role.TRAIT):
            rows = self.row_for_group(trait)
            for side, every in zip(sides, self.data.all_cells, strict=True):
                side.append(every[rows, trait.span])
        return Cells(*map(np.hstack, sides))
