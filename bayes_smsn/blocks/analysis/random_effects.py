"""Each group's own intercept and slopes in the outcome, with a learned covariance."""

from typing import Any

import numpy as np

from bayes_smsn.blocks.analysis.layout import Layout
from bayes_smsn.blocks.analysis.regression import Response, draw_coefficients
from bayes_smsn.blocks.block import Draw
from bayes_smsn.blocks.levels.covariance import Covariance
from em_reference.arrays import Floats

AXIS = "random_term"


class RandomEffects:
    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        self.size = layout.terms.n_random
        self._count = layout.spec.panel.n_groups
        self.covariance = Covariance(
            "random_covariance", AXIS, self.size, layout.spec.priors.levels
        )
        self._order = np.argsort(layout.groups, kind="stable")
        self._bounds = np.r_[0, np.cumsum(np.bincount(layout.groups))]

    def start(self) -> Draw:
        effects = np.zeros((self._count, self.size))
        return {"random_effects": effects, "random_covariance": 0.1 * np.eye(self.size)}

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
        precision = np.linalg.inv(state["random_covariance"])
        lines = layout.lines(state)[:, layout.k :].copy()
        present = state["random_effects"].copy()
        effects = state["random_effects"] = draw_coefficients(
            present, lines, self._order, self._bounds, rest, response, precision, rng
        )
        if holds_parameters:
            return
        prior = self.covariance.update(state, effects, rng)
        parts = lines * effects[layout.groups]
        every = self._bounds[[0, -1]]
        present = np.ones((1, self.size))
        (multipliers,) = draw_coefficients(
            present, parts, self._order, every, rest, response, np.diag(prior[:, 0]), rng
        )
        if 0.5 * prior[:, 1] @ (multipliers**-2 - 1) < rng.standard_exponential():
            state["random_effects"] = effects * multipliers
            self.covariance.rescale(state, multipliers)

    def add_variables(self, lines: Any) -> Any:
        """Return z(x)' b."""
        import pymc as pm

        root = self.covariance.add_variable()
        shape = (self._count, self.size)
        effects = pm.MvNormal("random_effects", np.zeros(self.size), chol=root, shape=shape)
        return (lines * effects[self._layout.groups]).sum(axis=1)
