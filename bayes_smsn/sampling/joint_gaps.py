"""Gaps that share a rule. A sweep takes them as points, and this step draws them.

Each row is offered exact draws of Z, U, T and all its gaps under the mixture, and takes the first
that passes with the rules' chance. That is rejection sampling. If none passes the row stays as it
was, which does not depend on its state, so the conditional law is kept.
"""

import numpy as np

from bayes_smsn.encoding.cells import Cells
from bayes_smsn.model.data import Data
from bayes_smsn.model.observations import Observations
from bayes_smsn.sampling.latent_table import LatentTable
from bayes_smsn.sampling.row_law import RowLaw
from em_reference.arrays import Bools, Floats
from em_reference.kernels.mixing import Law
from em_reference.kernels.mixture import Factors

_OFFERS = 6  # for each row; if none passes, it waits for the next step


class JointGapStep:
    def __init__(self, data: Data, law: Law) -> None:
        assert data.joint_gaps
        self._joint = data.joint_gaps
        self._columns = data.encoding.mixture_columns
        cells = data.observations.cells
        self.is_held: Bools = self._joint.is_joint[:, self._columns] & cells.is_gap
        """(n, p) the cells that only this step moves."""
        own = Cells(*(side[self._joint.rows] for side in cells))
        self._is_gap = own.is_gap
        n, p = own.lower.shape
        self._offered = LatentTable(own, np.zeros((n, p)))
        self._addresses = self._offered.addresses(np.arange(n)[:, None], np.arange(p))
        pattern = Observations(np.where(own.is_gap, np.nan, 0.0), np.zeros((n, 0)))
        self._law = RowLaw(pattern, law, self._offered.by_pattern)

    def move(
        self,
        table: LatentTable,
        latent: Floats,
        factors: Factors,
        precision: Floats,
        rng: np.random.Generator,
    ) -> None:
        """`latent` has every cell, and `table` what any offsets leave of the mixture's."""
        rows = self._joint.rows
        lines = np.arange(len(self._joint.rows))
        addresses = table.addresses(rows[:, None], np.arange(len(self._columns)))
        self._offered.put(self._addresses, present := table.take(addresses))
        drawn = self._law.fill([factors], _OFFERS, rng, self._law.allocate(_OFFERS))
        options = np.repeat(present[None], _OFFERS + 1, axis=0)
        options[:-1, self._is_gap] = drawn.gaps
        whole = np.repeat(latent[None, rows], _OFFERS + 1, axis=0)
        whole[..., self._columns] += options - present
        chances = self._joint.chances(whole, rng)
        passes = chances[:-1] > rng.random(chances[:-1].shape)
        # A start may break a rule, and then any offer is as good.
        moves = passes.any(axis=0) | (chances[-1] == 0)
        chosen = passes.argmax(axis=0)
        table.put(addresses[moves], options[chosen, lines][moves])
        precision[table.places[rows[moves]]] = drawn.precision[chosen, lines][moves]
