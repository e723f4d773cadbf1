"""Each group's own intercept and slopes in the outcome, with a learned covariance."""

from typing import Any, Self

import numpy as np

from bayes_smsn.blocks.analysis.layout import Layout
from bayes_smsn.blocks.analysis.regression import draw_coefficients
from bayes_smsn.blocks.block import Draw
from bayes_smsn.blocks.levels.covariance import Covariance
from bayes_smsn.blocks.levels.offsets import draw_normal
from bayes_smsn.model.tiers import Tier
from bayes_smsn.outcomes.law import Response
from em_reference.arrays import Floats

AXIS = "random_term"


class RandomEffects:
    def __init__(self, layout: Layout, tier: Tier) -> None:
        self._layout = layout
        self.tier = tier
        self.name = tier.named("random_effects")
        self.size = layout.terms.n_random
        name = tier.named("random_covariance")
        self.covariance = Covariance(name, AXIS, self.size, layout.spec.priors.levels)
        self._order = np.argsort(tier.groups, kind="stable")
        self._bounds = np.r_[0, np.cumsum(np.bincount(tier.groups))]

    def start(self) -> Draw:
        effects = np.zeros((self.tier.n_groups, self.size))
        return {self.name: effects, self.covariance.name: 0.1 * np.eye(self.size)}

    def precision(self, state: Draw) -> Floats:
        return np.linalg.inv(state[self.covariance.name])

    def trade_with(self, within: Self, state: Draw, rng: np.random.Generator) -> None:
        """Draw them given their sums with the effects of the groups `within`, which precise rows
        would otherwise hold still.
        """
        owners = self.tier.owners
        sums = state[within.name] + state[self.name][owners]
        totals = np.zeros(state[self.name].shape)
        np.add.at(totals, owners, sums)
        inner = within.precision(state)
        precision = self.precision(state) + np.bincount(owners)[:, None, None] * inner
        state[self.name] = draw_normal(precision, totals @ inner, rng)
        state[within.name] = sums - state[self.name][owners]

    def update(
        self,
        state: Draw,
        rest: Floats,
        response: Response,
        rng: np.random.Generator,
        holds_parameters: bool,
    ) -> None:
        """`rest` is the rows' linear predictor without them."""
        layout = self._layout
        precision = self.precision(state)
        lines = layout.lines(state)[:, layout.k :].copy()
        present = state[self.name].copy()
        effects = state[self.name] = draw_coefficients(
            present, lines, self._order, self._bounds, rest, response, precision, rng
        )
        if holds_parameters:
            return
        prior = self.covariance.update(state, effects, rng)
        parts = lines * effects[self.tier.groups]
        every = self._bounds[[0, -1]]
        present = np.ones((1, self.size))
        (multipliers,) = draw_coefficients(
            present, parts, self._order, every, rest, response, np.diag(prior[:, 0]), rng
        )
        if 0.5 * prior[:, 1] @ (multipliers**-2 - 1) < rng.standard_exponential():
            state[self.name] = effects * multipliers
            self.covariance.rescale(state, multipliers)

    def add_variables(self, lines: Any) -> Any:
        """Return z(x)' b."""
        import pymc as pm

        root = self.covariance.add_variable()
        shape = (self.tier.n_groups, self.size)
        effects = pm.MvNormal(self.name, np.zeros(self.size), chol=root, shape=shape)
        return (lines * effects[self.tier.groups]).sum(axis=1)
