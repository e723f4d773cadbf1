"""The effects of a site or a wave at which some column was never measured.

    effect ~ Normal(0, scale S)

S is the covariance of the rows about their levels, so sites differ as rows do. A site's effect on a
column that it lacks then follows from its effects on the others, and `scale` says how surely. Each
column's effects are centred on its observed cells, so that they do not trade with the components.
"""

from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from bayes_smsn.blocks.block import Draw
from bayes_smsn.blocks.levels.covariance import Covariance, axis_labels
from bayes_smsn.blocks.levels.labels import LabelEffects
from bayes_smsn.blocks.levels.offsets import Likelihood, draw_normal
from bayes_smsn.encoding.encoding import Variable
from bayes_smsn.encoding.links.site import Site
from em_reference.arrays import Floats

if TYPE_CHECKING:
    from bayes_smsn.model.specification import Specification

_AXIS = "site_scale"


class SiteEffects(LabelEffects):
    period = 4  # many rows tell each effect, so it moves little

    def __init__(self, spec: "Specification", label: Variable) -> None:
        super().__init__(spec, label, "column", spec.structure.n_columns)
        assert isinstance(label.link, Site)
        self._weights = label.link.weights
        self.covariance = Covariance(self.covariance.name, _AXIS, 1, spec.priors.levels)

    def coordinates(self) -> dict[str, Any]:
        return super().coordinates() | axis_labels(_AXIS, ["scale"])

    @cached_property
    def _root(self) -> Floats:
        """Of S."""
        assert self.spec.priors.hyperpriors
        return np.linalg.cholesky(self.spec.priors.hyperpriors.covariance)

    @cached_property
    def _whitener(self) -> Floats:
        return np.linalg.inv(self._root)

    def shifts(self, effects: Any) -> Any:
        return effects - (self._weights * effects).sum(axis=0)

    def level_conditional(self, state: Draw, levels: Likelihood, k: int) -> tuple[Floats, Floats]:
        """The precision and the linear term of a change in the effect of level k."""
        prior = self._whitener.T @ self._whitener / state[self.covariance.name].item()
        loadings = self._loadings(k)
        precision = np.einsum("li,lij,lj->ij", loadings, levels.information, loadings) + prior
        return precision, (loadings * levels.pull).sum(axis=0) - prior @ state[self._effects][k]

    def _loadings(self, k: int) -> Floats:
        """(levels, p) how each level's shift follows that change."""
        return np.asarray(np.eye(len(self._weights))[k, :, None] - self._weights[k])

    def update_effects(self, state: Draw, rows: Likelihood, rng: np.random.Generator) -> None:
        count, p = self._weights.shape
        levels = rows.summed(self.codes(state), count)
        state[self._effects] = effects = state[self._effects].copy()
        for k in range(count):
            change = draw_normal(*self.level_conditional(state, levels, k), rng)
            effects[k] += change
            levels.move(self._loadings(k) * change)

        # The effects' mean moves no row, so it is drawn from its prior.
        spread = np.sqrt(state[self.covariance.name].item() / count)
        effects += spread * self._root @ rng.standard_normal(p) - effects.mean(axis=0)

        prior = self.covariance.update(state, (effects @ self._whitener.T).reshape(-1, 1), rng)
        shifts = self.shifts(effects)
        information = np.einsum("li,lij,lj->", shifts, levels.information, shifts)
        pull = (shifts * levels.pull).sum()
        of_all = Likelihood(np.full((1, 1, 1), information), np.full((1, 1), pull))
        multiplier = of_all.draw_multipliers(np.ones((1, 1)), prior, rng)
        self.covariance.rescale(state, multiplier)
        effects *= multiplier

    def add_root(self) -> Any:
        return self.covariance.add_variable()[0, 0] * self._root
