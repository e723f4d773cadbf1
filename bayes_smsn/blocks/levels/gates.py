"""The gaps of a trait that decides whether its group's rows are asked a question."""

import numpy as np
from scipy.special import ndtr, ndtri

from bayes_smsn.blocks.levels.offsets import choose
from bayes_smsn.encoding.encoding import Role
from bayes_smsn.model.tiers import Tier
from em_reference.arrays import Bools, Floats

_PROPOSALS = 15  # enough that one usually falls on each side of the gate


class TraitGates:
    """Each latent cell is proposed from its law given the rest of the group's vector, and weighed
    by the group's empty follow-ups. The analysis moves those that are in its terms.
    """

    def __init__(self, tier: Tier, is_in_terms: Bools) -> None:
        encoding = tier.data.encoding
        self._evidence = tier.data.gate_evidence
        self._groups = tier.groups
        self._cells = tier.trait_cells
        self.is_moved = np.zeros_like(is_in_terms)
        """(groups, traits) the cells that only this step moves."""
        self._columns = {
            gate: np.searchsorted(tier.trait_columns, encoding.latent_columns([gate]))
            for gate in (self._evidence.gates if self._evidence else ())
            if gate in tier.with_role(Role.TRAIT)
        }
        for gate, columns in self._columns.items():
            assert self._evidence
            self.is_moved[np.ix_(self._groups[self._evidence.rows_of(gate)], columns)] = True
        self.is_moved &= ~is_in_terms

    def move(
        self, vectors: Floats, means: Floats, precision: Floats, rng: np.random.Generator
    ) -> None:
        """In place, for (groups, size) `vectors` whose prior has these `means`."""
        for gate, columns in self._columns.items():
            for j in columns[self.is_moved[:, columns].any(axis=0)]:
                assert self._evidence
                rows = self._evidence.rows_of(gate)
                groups, owner = np.unique(self._groups[rows], return_inverse=True)
                sd = precision[j, j] ** -0.5
                centre = vectors[groups, j] - (vectors - means)[groups] @ precision[j] * sd**2
                lower, upper = (side[groups, j] for side in self._cells)
                least, most = ndtr(([lower, upper] - centre) / sd)
                chances = rng.uniform(least, most, (_PROPOSALS, len(groups)))
                options = np.repeat(vectors[None, groups], _PROPOSALS + 1, axis=0)
                drawn = centre + sd * ndtri(chances.clip(1e-15, 1 - 1e-15))
                options[1:, :, j] = drawn.clip(lower, upper)
                heights = np.zeros((len(groups), len(options)))
                latent = options[..., columns][:, owner]
                np.add.at(heights, owner, self._evidence.at_latent(gate, rows, latent).T)
                vectors[groups] = options[choose(heights, rng), np.arange(len(groups))]
