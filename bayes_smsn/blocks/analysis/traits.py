"""The gaps of predictors that are traits, which move as those in gaps.py do.

A large group's rows would hold its trait still. So its level and its random effects give way by
what they can take up of the change in its terms. That is a shear, whose Jacobian is one.
"""

from typing import Any

import numpy as np

from bayes_smsn.blocks.analysis.gaps import options_near
from bayes_smsn.blocks.analysis.layout import Layout, TraitPlaces
from bayes_smsn.blocks.analysis.outcome import Outcome, ScalarOutcome
from bayes_smsn.blocks.block import Draw
from bayes_smsn.blocks.levels.groups import GroupLevels
from bayes_smsn.blocks.levels.offsets import Likelihood, choose
from em_reference.arrays import Floats


def _log_normal(deviations: Floats, precision: Floats) -> Floats:
    return np.asarray(-0.5 * (deviations @ precision * deviations).sum(axis=-1))


class TraitGaps:
    def __init__(
        self, layout: Layout, outcome: Outcome | None, levels: GroupLevels, traits: TraitPlaces
    ) -> None:
        """For the tier of these `levels` and `traits`."""
        self._layout = layout
        self._outcome = outcome
        self._levels = levels
        self._traits = traits
        self._effects = levels.tier.named("random_effects")
        self._covariance = levels.tier.named("random_covariance")
        groups = levels.tier.groups
        rows = np.flatnonzero(traits.is_gap.any(axis=1))
        self._rows = rows = rows[np.argsort(groups[rows], kind="stable")]
        self._groups, self._first, self._owner, self._sizes = np.unique(
            groups[rows], return_index=True, return_inverse=True, return_counts=True
        )
        self._is_gap = np.zeros((len(self._groups), levels.size), bool)
        self._is_gap[:, traits.places] = traits.is_gap[rows[self._first]]

    def _total(self, values: Floats) -> Floats:
        """(options, rows, ...) to (options, groups, ...)."""
        return np.add.reduceat(values, self._first, axis=1)

    def _centred(self, values: Floats) -> tuple[Floats, Floats]:
        """(options, rows, k) less their groups' means, and those."""
        means = self._total(values) / self._sizes[:, None]
        return values - means[:, self._owner], means

    def _random_effects(self, state: Draw, lines: Floats, fixed: Floats, weights: Floats) -> Floats:
        """(options, groups, size), whose slopes take up the change in the `fixed` terms."""
        effects = np.tile(state[self._effects][self._groups], (len(lines), 1, 1))
        slopes = self._centred(lines[..., self._layout.k + 1 :])[0]
        weighted = slopes * weights[:, None]
        prior = np.linalg.inv(state[self._covariance])[1:, 1:]
        gram = self._total(weighted[..., :, None] * slopes[..., None, :]) + prior
        taken = np.linalg.solve(gram, self._total(weighted * fixed[..., None])[..., None])[..., 0]
        effects[..., 1:] += taken[0] - taken
        return effects

    def step(self, state: Draw, likelihood: Likelihood, rng: np.random.Generator) -> None:
        layout = self._layout
        levels = self._levels
        rows = self._rows
        groups = self._groups
        precision = levels.precision(state)
        none = np.zeros(len(rows) + levels.size)
        vectors = state[levels.vectors][groups]
        same = np.eye(levels.size)
        vectors = options_near(
            vectors, self._is_gap, 0 * groups, precision[None], same, none, none, rng
        )
        latent = np.tile(layout.latent(state)[rows], (len(vectors), 1, 1))
        cells = (vectors * self._is_gap)[..., self._traits.places]
        latent[..., self._traits.is_own] = cells[:, self._owner]
        lines, log_chances = layout.terms_at(rows, latent)
        offsets = lines[..., : layout.k] @ state["term_effects"][: layout.k]
        heights: Any = 0.0
        odds = np.zeros(vectors.shape[:2])
        if layout.terms.n_random:
            effects, heights = self._outcome_part(state, likelihood, lines, offsets)
            odds += _log_normal(effects, np.linalg.inv(state[self._covariance]))
        elif self._outcome:
            heights = self._outcome.log_likelihood(state, rows, lines)
        changes, means = self._centred(offsets - offsets[0])
        vectors[..., levels.first_level : levels.first_level + layout.p] -= means
        heights += likelihood.log_ratios(rows, changes.swapaxes(0, 1)).T
        odds += _log_normal(vectors - levels.means(state)[groups], precision)
        best = choose((odds + self._total(heights + log_chances)).T, rng)
        moved = {levels.vectors: vectors}
        if layout.terms.n_random:
            moved[self._effects] = effects
        for name, options in moved.items():
            state[name] = state[name].copy()
            state[name][groups] = options[best, np.arange(len(groups))]
        self._shift_within(state, -means[best, np.arange(len(groups))])
        chosen = best[self._owner], np.arange(len(rows))
        likelihood.move_units(rows, changes[chosen])
        layout.remember(state, rows, lines[chosen])

    def _shift_within(self, state: Draw, shifts: Floats) -> None:
        """An inner group's vector holds the level of the group around it, so it moves too."""
        levels = self._levels.within
        while levels:
            groups, first = np.unique(levels.tier.groups[self._rows], return_index=True)
            own = slice(levels.first_level, levels.first_level + self._layout.p)
            state[levels.vectors] = state[levels.vectors].copy()
            state[levels.vectors][groups, own] += shifts[self._owner[first]]
            levels = levels.within

    def _outcome_part(
        self, state: Draw, likelihood: Likelihood, lines: Floats, offsets: Floats
    ) -> tuple[Floats, Any]:
        """Each option's random effects, and the rows' log-likelihood under the outcome's family.
        A continuous outcome has none, and its part goes into `offsets`.
        """
        layout = self._layout
        rows = self._rows
        j = self._layout.outcome_in_mixture
        outcome = self._outcome
        if isinstance(outcome, ScalarOutcome):
            response = outcome.response(state)
            fixed = outcome.fixed_part(state, lines)
            weights = outcome.law.rough_curvature(response)[rows]
        else:
            fixed = offsets[..., j]
            weights = likelihood.information[rows, j, j]
        fixed = fixed + layout.random_part(state, rows, lines, but=self._levels.tier)
        effects = self._random_effects(state, lines, fixed, weights)
        eta = fixed + (lines[..., layout.k :] * effects[:, self._owner]).sum(axis=-1)
        if not outcome:
            offsets[..., j] = eta
            return effects, 0.0
        changes, means = self._centred((eta - eta[0])[..., None])
        effects[..., :1] -= means
        return effects, response.log_likelihood(rows, eta[0] + changes[..., 0])
