"""The rows' density for far moves of a predictor's gap: given U, with Z, T and the other gaps
integrated out. So only a sweep that draws all of those afresh may follow.
"""

import numpy as np

from bayes_smsn.blocks.analysis.gaps import FAR_OPTIONS, PredictorGaps
from bayes_smsn.blocks.block import Draw
from bayes_smsn.encoding.cells import Cells
from bayes_smsn.sampling.latent_table import LatentTable
from bayes_smsn.sampling.rows.labels import log_densities
from em_reference.arrays import Floats, Ints
from em_reference.kernels.mixing import Law
from em_reference.kernels.mixture import Mixture


class PredictorJumps:
    def __init__(self, gaps: PredictorGaps, cells: Cells, law: Law) -> None:
        self._gaps = gaps
        self._law = law
        self._rows = np.tile(gaps.rows, FAR_OPTIONS)
        repeated = Cells(*(side[self._rows] for side in cells))
        n, p = repeated.lower.shape
        self._options = LatentTable(repeated, np.zeros((n, p)))
        self._addresses = self._options.addresses(np.arange(n)[:, None], np.arange(p))

    def move(
        self,
        state: Draw,
        table: LatentTable,
        mixture: Mixture,
        precision: Floats,
        rng: np.random.Generator,
    ) -> None:
        residuals = table.matrix()[self._gaps.rows]
        options = self._options.by_pattern
        scales = precision[table.places][self._rows[options.order]]

        def density(_: Ints, changes: Floats) -> Floats:
            self._options.put(self._addresses, residuals - changes)
            out = np.empty(len(scales))
            out[options.order] = log_densities(options, mixture, self._law, scales)
            return out.reshape(changes.shape[:2])

        self._gaps.jump(state, mixture, residuals, density, rng)
