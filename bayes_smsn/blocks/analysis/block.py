"""The effects of an analysis's terms, with the gaps of its predictors and of its outcome."""

from itertools import pairwise
from typing import TYPE_CHECKING, Any

import numpy as np

from bayes_smsn.blocks.analysis.gaps import PredictorGaps
from bayes_smsn.blocks.analysis.layout import Layout
from bayes_smsn.blocks.analysis.outcome import ScalarOutcome, outcome_of
from bayes_smsn.blocks.analysis.random_effects import AXIS, RandomEffects
from bayes_smsn.blocks.analysis.regression import draw_effects
from bayes_smsn.blocks.analysis.traits import TraitGaps
from bayes_smsn.blocks.block import Dims, Draw, Tensors, Values
from bayes_smsn.blocks.levels.covariance import axis_labels
from bayes_smsn.blocks.levels.groups import GroupLevels
from bayes_smsn.blocks.levels.offsets import Likelihood, OffsetBlock
from bayes_smsn.encoding.cells import Cells
from bayes_smsn.outcomes.law import NORMAL, Response
from em_reference.arrays import Floats

if TYPE_CHECKING:
    from bayes_smsn.model.specification import Specification

_TERMS_A_SWEEP = 4  # they are uncorrelated, so one draw of each goes a long way
_EVERY = slice(None)


class AnalysisTerms(OffsetBlock):
    """It comes last, since it moves the groups' vectors too. `term_effects` is (terms, p), with
    zero in the predictors' own columns.
    """

    period = 4  # an update costs as much as three sweeps of a narrow table

    def __init__(self, spec: "Specification", levels: GroupLevels | None) -> None:
        super().__init__(spec)
        self.layout = layout = Layout(spec)
        self._size = layout.k + layout.terms.n_of_outcome
        self.outcome = outcome_of(layout)
        self.random = [
            RandomEffects(layout, tier) for tier in layout.tiers if layout.terms.n_random
        ]
        self.gaps = PredictorGaps(layout, self.outcome)
        tiers = levels.with_outer if levels else []
        self.traits = [
            TraitGaps(layout, self.outcome, tiers[one.tier.height], one) for one in layout.traits
        ]
        self._limits = Cells(*(side[layout.is_row_gap] for side in layout.limits))
        self._sd = layout.terms.scales.priors.effect_sd

    @property
    def stored(self) -> Dims:
        dims: Dims = {"term_effects": ("term", "column")}
        dims |= self.outcome.stored if self.outcome else {}
        for random in self.random:
            dims |= random.covariance.stored
        return dims

    @property
    def dims(self) -> Dims:
        dims = self.stored
        for random in self.random:
            dims |= random.covariance.dims
        return dims

    def coordinates(self) -> dict[str, Any]:
        lengths = {"term": self._size} | (self.outcome.axes if self.outcome else {})
        labels = {name: np.arange(length) for name, length in lengths.items()}
        names = ["intercept", *(f"slope {j}" for j in range(1, self.layout.terms.n_random))]
        return labels | (axis_labels(AXIS, names) if self.random else {})

    def start(self, rng: np.random.Generator) -> Draw:
        state = {
            "term_effects": np.zeros((self._size, self.layout.p)),
            "predictor_gaps": self._limits.standard_draws(rng),
        }
        state |= self.outcome.start() if self.outcome else {}
        for random in self.random:
            state |= random.start()
        return state

    def start_at(self, state: Draw, latent: Floats, y: Floats) -> Draw:
        """At one completed table, with the effects by least squares. A start at no effect would
        leave to the mixture much of what the terms explain.
        """
        layout = self.layout
        data = self.spec.data
        gaps = latent[:, layout.terms.predictors.columns][layout.is_row_gap]
        state = state | {"predictor_gaps": gaps.clip(*self._limits)}
        if (
            self.outcome
            and not np.isfinite(
                data.all_cells.lower[self.outcome.missing, layout.outcome_column]
            ).any()
        ):
            state["outcome_missing"] = y[self.outcome.missing]
        lines = self._shifting(state)
        effects = np.zeros((self._size, layout.p))
        gram = lines.T @ lines + np.eye(self._size) / self._sd**2
        moved = latent[:, data.encoding.mixture_columns[layout.responses]]
        effects[:, layout.responses] = np.linalg.solve(gram, lines.T @ moved)
        return state | {"term_effects": effects}

    def _shifting(self, state: Draw) -> Floats:
        """(n, terms) those that have effects on the mixture's columns."""
        fixed = self.layout.lines(state)[:, : self.layout.k]
        if not self.outcome:
            return fixed.copy()
        return np.hstack([fixed, self.layout.terms.of_outcome(self.outcome.values(state))])

    def offsets(self, state: Draw) -> Floats:
        layout = self.layout
        offsets = layout.moved_by(state, _EVERY, layout.lines(state))
        if self.outcome:
            of_outcome = layout.terms.of_outcome(self.outcome.values(state))
            offsets += of_outcome @ state["term_effects"][layout.k :]
        offsets[layout.gaps_in_mixture] = -state["predictor_gaps"]
        return offsets

    def fill(self, state: Draw, latent: Floats) -> None:
        rows, places = np.nonzero(self.layout.is_row_gap)
        latent[rows, self.layout.terms.predictors.columns[places]] = state["predictor_gaps"]
        if self.outcome:
            cells = self.outcome.law.decoded(state["outcome_missing"])
            latent[self.outcome.missing, self.layout.outcome_column] = cells

    def _update_random(
        self, state: Draw, rows: Likelihood, rng: np.random.Generator, holds_parameters: bool
    ) -> None:
        layout = self.layout
        lines = self.layout.lines(state)
        before = layout.random_part(state, _EVERY, lines)
        j = layout.outcome_in_mixture
        if isinstance(self.outcome, ScalarOutcome):
            fixed = self.outcome.fixed_part(state, lines)
            response = self.outcome.response(state)
        else:
            fixed = np.zeros(layout.n)
            weight = rows.information[:, j, j]
            response = Response.of(rows.pull[:, j] + weight * before, weight, 0.0, NORMAL)
        for random in self.random:
            rest = fixed + layout.random_part(state, _EVERY, lines, but=random.tier)
            random.update(state, rest, response, rng, holds_parameters)
        for within, outer in pairwise(self.random):
            outer.trade_with(within, state, rng)
        if not self.outcome:
            change = np.asarray(layout.random_part(state, _EVERY, lines) - before)
            rows.pull[:] -= rows.information[:, j] * change[:, None]

    def update(
        self, state: Draw, rows: Likelihood, rng: np.random.Generator, holds_parameters: bool
    ) -> None:
        rows = Likelihood(rows.information, rows.pull.copy())
        if self.outcome and not holds_parameters:
            self.outcome.draw_parameters(state, rng)
        if self.random:
            self._update_random(state, rows, rng, holds_parameters)
        if self.outcome and len(self.outcome.missing):
            self.outcome.draw_gaps(state, rows, rng)
        self.gaps.step(state, rows, rng)
        if not holds_parameters and len(self.layout.responses):
            chosen = rng.permutation(self._size)[:_TERMS_A_SWEEP]
            columns = self.layout.responses
            effects = state["term_effects"] = state["term_effects"].copy()
            terms = np.ascontiguousarray(self._shifting(state))
            prior = self._sd**-2
            draw_effects(effects, chosen, terms, columns, rows.information, rows.pull, prior, rng)
        for traits in self.traits:
            traits.step(state, rows, rng)

    def _add_gaps(self, earlier: Any) -> Any:
        """Return the predictors' (n, q) latent cells. The gaps' density is that of their rows."""
        import pymc as pm
        import pytensor.tensor as pt

        layout = self.layout
        lower, upper = self._limits
        latent = earlier[:, layout.terms.predictors.columns] * layout.is_trait_gap
        if not len(lower):
            return latent
        inside = Cells(lower, upper).standard_draws(np.random.default_rng(0))
        gaps = pm.CustomDist(
            "predictor_gaps",
            logp=lambda value: pt.switch((value >= lower) & (value <= upper), 0.0 * value, -np.inf),
            support_point=lambda *_: pt.as_tensor(np.where((lower < 0) & (upper > 0), 0.0, inside)),
            shape=len(lower),
        )
        return latent[np.nonzero(layout.is_row_gap)].set(gaps)

    def add_variables(self, earlier: Tensors, marginal: bool) -> Tensors:
        import pymc as pm
        import pytensor.tensor as pt

        from bayes_smsn.tensors.algebra import product
        from bayes_smsn.tensors.row_function import RowFunction

        layout = self.layout
        terms = self.layout.terms
        latent = earlier["latent"]
        cells = self._add_gaps(latent)
        lines = RowFunction(terms.at, layout.k + terms.n_random)(cells)
        is_defined = ~(pt.isnan(lines) | pt.isinf(lines))
        pm.Potential("terms_defined", pt.switch(is_defined.all(), 0.0, -np.inf))
        lines = pt.switch(is_defined, lines, 0.0)
        shifting = lines[:, : layout.k]
        offsets = -product(cells, layout.to_mixture)
        random_part = sum((one.add_variables(lines[:, layout.k :]) for one in self.random), 0.0)
        if self.outcome:
            y = self.outcome.add_variables(shifting, random_part)
            centre, weights = terms.scales.outcome
            own = pt.stack(self.outcome.law.terms(y, _EVERY, pt), axis=1)
            shifting = pt.concatenate([shifting, product(own - centre, weights)], axis=1)
            latent = latent[:, layout.outcome_column].set(self.outcome.law.decoded(y, pt))
        elif self.random:
            offsets = offsets[:, layout.outcome_in_mixture].inc(random_part)
        if self._size and len(layout.responses):
            shape = self._size, len(layout.responses)
            free = pm.Normal("free_term_effects", 0.0, self._sd, shape=shape)
            effects = pt.zeros((self._size, layout.p))[:, layout.responses].set(free)
            offsets += product(
                shifting, pm.Deterministic("term_effects", effects, dims=("term", "column"))
            )
        rows, places = np.nonzero(layout.is_row_gap)
        latent = latent[rows, terms.predictors.columns[places]].set(cells[rows, places])
        return {"offsets": earlier.get("offsets", 0.0) + offsets, "latent": latent}

    def free_values(self, draw: Draw, rng: np.random.Generator | None) -> Values:
        values = {
            "predictor_gaps": draw["predictor_gaps"],
            "free_term_effects": draw["term_effects"][:, self.layout.responses],
        }
        for random in self.random:
            values |= {random.name: draw[random.name]} | random.covariance.free_values(draw, rng)
        return values | (self.outcome.free_values(draw) if self.outcome else {})

    def read(self, values: Values) -> Draw:
        effects = np.zeros((self._size, self.layout.p))
        effects[:, self.layout.responses] = values.get("free_term_effects", 0.0)
        draw = {
            "term_effects": effects,
            "predictor_gaps": values.get("predictor_gaps", np.zeros(0)),
        }
        for random in self.random:
            draw |= {random.name: values[random.name]} | random.covariance.read(values)
        return draw | (self.outcome.read(values) if self.outcome else {})

    def reported(self, draw: Draw) -> Values:
        return {name: draw[name] for name in self.stored if draw[name].size}
