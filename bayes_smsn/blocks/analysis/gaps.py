"""The predictors' gaps, which the terms tie to the outcome and to the other columns.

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
from bayes_smsn.blocks.levels.groups import GroupLevels
from bayes_smsn.blocks.levels.offsets import Likelihood, choose
from em_reference.arrays import Bools, Floats, Ints
from em_reference.kernels.jit import threaded
from em_reference.kernels.linalg import cholesky, dot
from em_reference.kernels.mixture import Mixture

_NEAR_OPTIONS, FAR_OPTIONS = 6, 8
_SHORTEST, _LONGEST = 0.4, 2.5  # steps, in rough conditional standard deviations
_MEAN_T, _VARIANCE_T, _WIDER = 0.8, 0.36, 1.3
Density = Callable[[Ints, Floats], Floats]
"""For rows and changes (options, rows, p) in their locations: log densities (options, rows)."""


@threaded
def _options_near(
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
    (m, q), p = present.shape, slopes.shape[1]
    out, root, along = np.empty((_NEAR_OPTIONS, m, q)), np.empty((q, q)), np.empty(p)
    gaps, step, centre = np.empty(q, np.int64), np.empty(q), np.empty(q)
    for i in range(m):
        count = 0
        for a in range(q):
            for option in range(_NEAR_OPTIONS):
                out[option, i, a] = present[i, a]
            if is_gap[i, a]:
                gaps[count], count = a, count + 1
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
        self._layout, self._outcome = layout, outcome
        self.rows = np.flatnonzero(layout.is_row_gap.any(axis=1))
        self._is_gap = np.ascontiguousarray(layout.is_row_gap[self.rows])
        self._trait_rows = np.flatnonzero(layout.is_trait_gap.any(axis=1))
        is_gap = layout.terms.predictors.is_gap
        self._is_censored = any(np.isfinite(side[is_gap]).any() for side in layout.limits)

    def _terms_at(self, rows: Ints, options: Floats) -> tuple[Floats, Bools]:
        """For (options, rows, q): their terms, and whether each is possible."""
        layout, count = self._layout, len(options)
        lines = layout.terms.at(np.tile(rows, count), options.reshape(count * len(rows), -1))
        lines = lines.reshape(count, len(rows), -1)
        is_possible = np.isfinite(np.einsum("ijk->ij", lines))
        lines[~is_possible] = 0.0
        if self._is_censored:
            is_outside = (options < layout.limits.lower[rows]) | (
                options > layout.limits.upper[rows]
            )
            is_possible &= ~(is_outside & layout.terms.predictors.is_gap[rows]).any(axis=-1)
        return lines, is_possible

    def _move_rows(
        self, state: Draw, options: Floats, density: Density, more: Floats | float, rng: Generator
    ) -> Floats:
        """To one of the `options`, of which the first is the present. Return the change."""
        layout, rows = self._layout, self.rows
        lines, is_possible = self._terms_at(rows, options)
        offsets = layout.moved_by(state, rows, lines) - options @ layout.to_mixture
        changes = offsets - offsets[0]
        heights = density(rows, changes) + more
        if self._outcome:
            eta = layout.linear_predictor(state, rows, lines)
            heights += self._outcome.response(state).log_likelihood(rows, eta)
        chosen = choose(np.where(is_possible, heights, -np.inf).T, rng), np.arange(len(rows))
        state["predictor_gaps"] = options[chosen][self._is_gap]
        layout.remember(state, rows, lines[chosen])
        return np.asarray(changes[chosen])

    def step(self, state: Draw, likelihood: Likelihood, rng: Generator) -> None:
        """A short move of all of a row's, given its component. `likelihood` follows."""
        if not len(rows := self.rows):
            return
        layout, slopes = self._layout, self._layout.terms.scales.slopes
        eta_slopes: Floats = np.zeros(len(slopes))
        curvature: Floats = np.zeros(len(rows))
        if outcome := self._outcome:
            eta_slopes = slopes @ state["outcome_coefficients"][1:]
            curvature = outcome.curvature(outcome.response(state))[rows]
        moves = np.ascontiguousarray(slopes @ state["term_effects"][: layout.k] - layout.to_mixture)
        present = np.ascontiguousarray(layout.latent(state)[rows])
        options = _options_near(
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
        layout, rows, owners = self._layout, self.rows, self._layout.terms.predictors.owners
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

    def step_traits(
        self, state: Draw, likelihood: Likelihood, levels: GroupLevels, rng: Generator
    ) -> None:
        """A group's level gives way by the mean of what its terms change. Otherwise the rows of a
        large group would hold its traits still.
        """
        if not len(rows := self._trait_rows):
            return
        layout, vectors = self._layout, state["group_vectors"].copy()
        groups, first, owner = np.unique(
            layout.groups[rows], return_index=True, return_inverse=True
        )
        is_gap, sizes = np.zeros((len(groups), levels.size), bool), np.bincount(owner)
        is_gap[:, layout.traits] = layout.is_trait_gap[rows[first]][:, layout.in_traits]
        precision, nothing = (
            np.linalg.inv(state["group_covariance"]),
            np.zeros(len(vectors) + levels.size),
        )
        options = _options_near(
            vectors[groups],
            is_gap,
            0 * groups,
            precision[None],
            np.eye(levels.size),
            nothing,
            nothing,
            rng,
        )
        latent = np.tile(layout.latent(state)[rows], (len(options), 1, 1))
        latent[..., layout.in_traits] = (options * is_gap)[..., layout.traits][:, owner]
        lines, is_possible = self._terms_at(rows, latent)
        by_group, starts = np.argsort(owner, kind="stable"), np.cumsum(sizes) - sizes

        def total(values: Floats) -> Floats:
            return np.add.reduceat(values[:, by_group], starts, axis=1)

        changes = layout.moved_by(state, rows, lines - lines[0])
        means = total(changes) / sizes[:, None]
        options[..., levels.q : levels.q + layout.p] -= means
        heights = likelihood.log_ratios(rows, (changes - means[:, owner]).swapaxes(0, 1)).T
        deviations = options - levels.means(state)[groups]
        prior = -0.5 * (deviations @ precision * deviations).sum(axis=-1)
        if self._outcome:
            eta = layout.linear_predictor(state, rows, lines)
            effects = np.tile(state["random_effects"][groups], (len(options), 1, 1))
            effects[..., 0] -= (shifts := total(eta - eta[0]) / sizes)
            heights += self._outcome.response(state).log_likelihood(rows, eta - shifts[:, owner])
            prior -= 0.5 * (effects @ np.linalg.inv(state["random_covariance"]) * effects).sum(
                axis=-1
            )
        odds = prior + total(np.where(is_possible, heights, -np.inf))
        chosen = choose(odds.T, rng), np.arange(len(groups))
        vectors[groups], state["group_vectors"] = options[chosen], vectors
        if self._outcome:
            state["random_effects"] = state["random_effects"].copy()
            state["random_effects"][groups] = effects[chosen]
        own = chosen[0][owner], np.arange(len(rows))
        layout.remember(state, rows, lines[own])
