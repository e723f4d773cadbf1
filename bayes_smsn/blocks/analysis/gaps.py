"""The gaps of predictors in rows, which the terms tie to the outcome and to the other columns.

Each move sets the present value among several proposals in such a way that any of them could have
been the present one, and then draws one by its density. So it is exact, and needs no tuning.
"""

import math
from collections.abc import Callable

import numpy as np
from numpy.random import Generator

from bayes_smsn.blocks.analysis.layout import Layout
from bayes_smsn.blocks.analysis.outcome import Outcome
from bayes_smsn.blocks.analysis.regression import solve_upper
from bayes_smsn.blocks.block import Draw
from bayes_smsn.blocks.levels.offsets import Likelihood, choose
from em_reference.arrays import Bools, Floats, Ints
from em_reference.kernels.jit import threaded
from em_reference.kernels.linalg import cholesky, dot
from em_reference.kernels.mixture import Mixture

_NEAR_OPTIONS = 6  # with the present value; each costs one evaluation of the terms
FAR_OPTIONS = 8  # more, since a far one is less likely to suit
_SHORTEST = 0.4  # steps, in rough conditional standard deviations
_LONGEST = 2.5  # a range about the usual one, so that none needs tuning
_MEAN_T = 0.8
_VARIANCE_T = 0.36
_WIDER = 1.3
Density = Callable[[Ints, Floats], Floats]
"""For rows and changes (options, rows, p) in their locations: log densities (options, rows)."""


@threaded
def options_near(
    present: Floats,
    is_gap: Bools,
    units: Ints,
    information: Floats,
    slopes: Floats,
    eta_slopes: Floats,
    curvature: Floats,
    rng: Generator,
) -> Floats:
    """(options, units, q) about a centre that lies as far from `present` as they do from it. The
    cells move a unit's location by `slopes` (q, p), and its linear predictor by `eta_slopes`.
    """
    m, q = present.shape
    p = slopes.shape[1]
    out = np.empty((_NEAR_OPTIONS, m, q))
    root = np.empty((q, q))
    along = np.empty(p)
    gaps = np.empty(q, np.int64)
    step = np.empty(q)
    centre = np.empty(q)
    for i in range(m):
        count = 0
        for a in range(q):
            for option in range(_NEAR_OPTIONS):
                out[option, i, a] = present[i, a]
            if is_gap[i, a]:
                gaps[count] = a
                count = count + 1
        for a in range(count):
            for j in range(p):
                along[j] = dot(information[units[i], j], slopes[gaps[a]])
            for b in range(a + 1):
                root[a, b] = dot(along, slopes[gaps[b]]) + 1e-2 * (a == b)
                root[a, b] += curvature[i] * eta_slopes[gaps[a]] * eta_slopes[gaps[b]]
        cholesky(root, count, root)
        size = _SHORTEST * (_LONGEST / _SHORTEST) ** rng.random() / math.sqrt(count)
        for option in range(_NEAR_OPTIONS):
            for a in range(count):
                step[a] = size * rng.standard_normal()
            solve_upper(root, step[:count])
            for a in range(count):
                if option:
                    out[option, i, gaps[a]] = centre[a] + step[a]
                else:
                    centre[a] = present[i, gaps[a]] + step[a]
    return out


class PredictorGaps:
    def __init__(self, layout: Layout, outcome: Outcome | None) -> None:
        self._layout = layout
        self._outcome = outcome
        self.rows = np.flatnonzero(layout.is_row_gap.any(axis=1))
        self._is_gap = np.ascontiguousarray(layout.is_row_gap[self.rows])

    def _move_rows(
        self, state: Draw, options: Floats, density: Density, more: Floats | float, rng: Generator
    ) -> Floats:
        """To one of the `options`, of which the first is the present. Return the change."""
        layout = self._layout
        rows = self.rows
        lines, log_chances = layout.terms_at(rows, options)
        offsets = layout.moved_by(state, rows, lines) - options @ layout.to_mixture
        changes = offsets - offsets[0]
        heights = density(rows, changes) + more
        if self._outcome:
            heights += self._outcome.log_likelihood(state, rows, lines)
        chosen = choose((heights + log_chances).T, rng), np.arange(len(rows))
        state["predictor_gaps"] = options[chosen][self._is_gap]
        layout.remember(state, rows, lines[chosen])
        return np.asarray(changes[chosen])

    def step(self, state: Draw, likelihood: Likelihood, rng: Generator) -> None:
        """A short move of all of a row's, given its component. `likelihood` follows."""
        if not len(rows := self.rows):
            return
        layout = self._layout
        slopes = self._layout.terms.scales.slopes
        eta_slopes: Floats = np.zeros(len(slopes))
        curvature: Floats = np.zeros(len(rows))
        if self._outcome:
            in_terms, of_every_row = self._outcome.rough_shape(state)
            eta_slopes = slopes @ in_terms
            curvature = of_every_row[rows]
        moves = np.ascontiguousarray(slopes @ state["term_effects"][: layout.k] - layout.to_mixture)
        present = np.ascontiguousarray(layout.latent(state)[rows])
        options = options_near(
            present, self._is_gap, rows, likelihood.information, moves, eta_slopes, curvature, rng
        )

        def density(rows: Ints, changes: Floats) -> Floats:
            return likelihood.log_ratios(rows, changes.swapaxes(0, 1)).T

        likelihood.move_units(rows, self._move_rows(state, options, density, 0.0, rng))

    def jump(
        self, state: Draw, mixture: Mixture, residuals: Floats, density: Density, rng: Generator
    ) -> None:
        """One gap of each row goes anywhere in its column, under a `density` with the component
        integrated out. Short moves would never cross between two modes of a predictor.
        """
        layout = self._layout
        rows = self.rows
        owners = self._layout.terms.predictors.sources
        means = mixture.mu + _MEAN_T * mixture.delta
        variances = mixture.omega.diagonal(axis1=1, axis2=2) + _VARIANCE_T * mixture.delta**2
        mean = mixture.weights @ means
        spread = _WIDER * np.sqrt(mixture.weights @ (variances + (means - mean) ** 2))
        spread = np.where(layout.in_rows, layout.to_mixture @ spread, 1.0)
        is_moved = owners == owners[choose(np.where(self._is_gap, 0.0, -np.inf), rng), None]
        present = layout.latent(state)[rows]
        white = rng.standard_normal((FAR_OPTIONS, *present.shape))
        white[0] = (residuals - mean) @ layout.to_mixture.T / spread
        options = present + is_moved * spread * (white - white[0])
        self._move_rows(
            state, options, density, 0.5 * np.einsum("ijk,jk->ij", white**2, is_moved), rng
        )
