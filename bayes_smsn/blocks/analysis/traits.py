"""The gaps of predictors that are traits, which move as those in gaps.py do.

A large group's rows would hold its trait still. So its level and its random effects give way by
what they can take up of the change in its terms. That is a shear, whose Jacobian is one.
"""

from typing import Any

import numpy as np

from bayes_smsn.blocks.analysis.gaps import options_near
from bayes_smsn.blocks.analysis.layout import Layout
from bayes_smsn.blocks.analysis.outcome import Outcome
from bayes_smsn.blocks.block import Draw
from bayes_smsn.blocks.levels.groups import GroupLevels
from bayes_smsn.blocks.levels.offsets import Likelihood, choose
from em_reference.arrays import Floats


def _log_normal(deviations: Floats, precision: Floats) -> Floats:
    return np.asarray(-0.5 * (deviations @ precision * deviations).sum(axis=-1))


class TraitGaps:
    def __init__(self, layout: Layout, outcome: Outcome | None, levels: GroupLevels) -> None:
        self._layout = layout
        self._outcome = outcome
        self._levels = levels
        rows = np.flatnonzero(layout.is_trait_gap.any(axis=1))
        self._rows = rows = rows[np.argsort(layout.groups[rows], kind="stable")]
        self._groups, self._first, self._owner, self._sizes = np.unique(
            layout.groups[rows], return_index=True, return_inverse=True, return_counts=True
        )
        self._is_gap = np.zeros((len(self._groups), levels.size), bool)
        self._is_gap[:, layout.traits] = layout.is_trait_gap[rows[self._first]][:, layout.in_traits]

    def _total(self, values: Floats) -> Floats:
        """(options, rows, ...) to (options, groups, ...)."""
        return np.add.reduceat(values, self._first, axis=1)

    def _centred(self, values: Floats) -> tuple[Floats, Floats]:
        """(options, rows, k) less their groups' means, and those."""
        means = self._total(values) / self._sizes[:, None]
        return values - means[:, self._owner], means

    def _random_effects(self, state: Draw, lines: Floats, fixed: Floats, weights: Floats) -> Floats:
        """(options, groups, size), whose slopes take up the change in the `fixed` terms."""
        effects = np.tile(state["random_effects"][self._groups], (len(lines), 1, 1))
        slopes = self._centred(lines[..., self._layout.k + 1 :])[0]
        weighted = slopes * weights[:, None]
        prior = np.linalg.inv(state["random_covariance"])[1:, 1:]
        gram = self._total(weighted[..., :, None] * slopes[..., None, :]) + prior
        taken = np.linalg.solve(gram, self._total(weighted * fixed[..., None])[..., None])[..., 0]
        effects[..., 1:] += taken[0] - taken
        return effects

    def step(self, state: Draw, likelihood: Likelihood, rng: np.random.Generator) -> None:
        layout = self._layout
        levels = self._levels
        rows = self._rows
        groups = self._groups
        precision = np.linalg.inv(state["group_covariance"])
        none = np.zeros(len(rows) + levels.size)
        vectors = state["group_vectors"][groups]
        same = np.eye(levels.size)
        vectors = options_near(
            vectors, self._is_gap, 0 * groups, precision[None], same, none, none, rng
        )
        latent = np.tile(layout.latent(state)[rows], (len(vectors), 1, 1))
        latent[..., layout.in_traits] = (vectors * self._is_gap)[..., layout.traits][:, self._owner]
        lines, log_chances = layout.terms_at(rows, latent)
        offsets = lines[..., : layout.k] @ state["term_effects"][: layout.k]
        heights: Any = 0.0
        odds = np.zeros(vectors.shape[:2])
        if layout.terms.n_random:
            effects, heights = self._outcome_part(state, likelihood, lines, offsets)
            odds += _log_normal(effects, np.linalg.inv(state["random_covariance"]))
        changes, means = self._centred(offsets - offsets[0])
        vectors[..., levels.q : levels.q + layout.p] -= means
        heights += likelihood.log_ratios(rows, changes.swapaxes(0, 1)).T
        odds += _log_normal(vectors - levels.means(state)[groups], precision)
        best = choose((odds + self._total(heights + log_chances)).T, rng)
        moved = {"group_vectors": vectors} | (
            {"random_effects": effects} if layout.terms.n_random else {}
        )
        for name, options in moved.items():
            state[name] = state[name].copy()
            state[name][groups] = options[best, np.arange(len(groups))]
        layout.remember(state, rows, lines[best[self._owner], np.arange(len(rows))])

    def _outcome_part(
        self, state: Draw, likelihood: Likelihood, lines: Floats, offsets: Floats
    ) -> tuple[Floats, Any]:
        """Each option's random effects, and the rows' log-likelihood under the outcome's family.
        A continuous outcome has none, and its part goes into `offsets`.
        """
        layout = self._layout
        rows = self._rows
        j = self._layout.outcome_in_mixture
        if outcome := self._outcome:
            response = outcome.response(state)
            coefficients = state["outcome_coefficients"]
            fixed = coefficients[0] + lines[..., : layout.k] @ coefficients[1:]
            weights = outcome.curvature(response)[rows]
        else:
            fixed = offsets[..., j]
            weights = likelihood.information[rows, j, j]
        effects = self._random_effects(state, lines, fixed, weights)
        eta = fixed + (lines[..., layout.k :] * effects[:, self._owner]).sum(axis=-1)
        if not outcome:
            offsets[..., j] = eta
            return effects, 0.0
        changes, means = self._centred((eta - eta[0])[..., None])
        effects[..., :1] -= means
        return effects, response.log_likelihood(rows, eta[0] + changes[..., 0])
