"""An outcome that follows its family: its coefficients, any dispersion, and its gaps."""

from typing import Any

import numpy as np

from bayes_smsn.blocks.analysis.layout import Layout
from bayes_smsn.blocks.analysis.regression import Response, draw_coefficients
from bayes_smsn.blocks.block import Dims, Draw, Values
from bayes_smsn.blocks.levels.offsets import Likelihood, choose
from bayes_smsn.outcomes.base import GeneralFamily
from em_reference.arrays import Floats

_PROPOSALS = 7  # for each gap, beside its present value
_FIRST_DISPERSION = 0.3  # mild, so that a start neither ignores the counts nor trusts them wholly


class Outcome:
    def __init__(self, layout: Layout, law: GeneralFamily) -> None:
        settled = layout.spec.data.settled
        priors = layout.terms.scales.priors
        self.law = law
        self._layout = layout
        self._variable = layout.spec.data.encoding.outcome
        values = settled.values[:, self._variable.source]
        self._given = law.coded(values, self._variable.column.highest_level)
        self.missing = np.flatnonzero(np.isnan(values))
        self._limits: tuple[Any, ...] = (0.0, law.largest)
        self._is_censored = False
        if law.largest == np.inf:
            self._limits = tuple(settled.limits.at((self.missing, self._variable.source)))
            self._is_censored = bool(np.isfinite(self._limits).any())
        self._sd = np.r_[priors.intercept_sd, np.full(layout.k, priors.coefficient_sd)]
        self._dispersion_sd = priors.dispersion_sd

    @property
    def stored(self) -> Dims:
        dims: Dims = {"outcome_coefficients": ("outcome_term",)}
        if self.law.has_dispersion:
            dims["dispersion"] = ()
        return dims

    def start(self) -> Draw:
        state = {"outcome_coefficients": np.zeros(len(self._sd))}
        state["outcome_missing"] = np.zeros(len(self.missing)).clip(*self._limits)
        if self.law.has_dispersion:
            state["dispersion"] = np.array(_FIRST_DISPERSION)
        return state

    def _dispersion(self, state: Draw) -> float | None:
        return float(state["dispersion"]) if self.law.has_dispersion else None

    def values(self, state: Draw) -> Floats:
        """As its family codes them."""
        y = self._given.copy()
        y[self.missing] = state["outcome_missing"]
        return y

    def cells(self, y: Any) -> Any:
        """The numbers that stand for those in the table."""
        return self.law.decoded(y, self._variable.column.support)

    def response(self, state: Draw) -> Response:
        y = self.values(state)
        return Response(y, *self.law.logistic_form(y, self._dispersion(state)))

    def curvature(self, response: Response) -> Floats:
        return self.law.rough_curvature(response.value, response.weight)

    def draw_gaps(self, state: Draw, rows: Likelihood, rng: np.random.Generator) -> None:
        """Proposed by the family, and weighed by the other columns. `rows` follows."""
        layout = self._layout
        missing = self.missing
        eta = layout.linear_predictor(state, missing, layout.lines(state)[missing])[:, None]
        drawn = self.law.draw(eta, self._dispersion(state), (len(missing), _PROPOSALS), rng)
        options = np.column_stack([state["outcome_missing"], drawn])
        terms = layout.terms.of_outcome(options)
        changes = (terms - terms[:, :1]) @ state["term_effects"][layout.k :]
        is_allowed = options.T.clip(*self._limits) == options.T
        heights = np.where(is_allowed.T, rows.log_ratios(missing, changes), -np.inf)
        if evidence := layout.spec.data.gate_evidence:
            heights += evidence.at_values(self._variable, missing, self.cells(options.T)).T
        chosen = choose(heights, rng)
        state["outcome_missing"] = options[np.arange(len(missing)), chosen]
        rows.move_units(missing, changes[np.arange(len(missing)), chosen])

    def _draw_dispersion(self, state: Draw, eta: Floats, rng: np.random.Generator) -> None:
        present = float(state["dispersion"])
        options = np.array([present, abs(present + rng.normal() * 10 ** rng.uniform(-2, -0.5))])
        heights = self.law.log_likelihoods(self.values(state), eta, options)
        heights -= 0.5 * (options / self._dispersion_sd) ** 2
        if heights[0] - heights[1] < rng.standard_exponential():
            state["dispersion"] = np.array(options[1])

    def draw_parameters(self, state: Draw, rng: np.random.Generator) -> None:
        layout = self._layout
        every = slice(None)
        lines = layout.lines(state)
        n = layout.n
        (state["outcome_coefficients"],) = draw_coefficients(
            state["outcome_coefficients"][None].copy(),
            np.ascontiguousarray(np.column_stack([np.ones(n), lines[:, : layout.k]])),
            np.arange(n),
            np.array([0, n]),
            np.zeros(n) + layout.random_part(state, every, lines),
            self.response(state),
            np.diag(self._sd**-2),
            rng,
        )
        if self.law.has_dispersion:
            self._draw_dispersion(state, layout.linear_predictor(state, every, lines), rng)

    def add_variables(self, fixed: Any, random_part: Any) -> Any:
        """Given the terms. Return the outcome of every row."""
        import pymc as pm
        import pytensor.tensor as pt

        coefficients = pm.Normal("outcome_coefficients", 0.0, self._sd, dims="outcome_term")
        eta = coefficients[0] + (fixed * coefficients[1:]).sum(axis=1) + random_part
        dispersion = None
        if self.law.has_dispersion:
            dispersion = pm.HalfNormal("dispersion", self._dispersion_sd)

        def add(name: str, rows: Any, **options: Any) -> Any:
            return self.law.variable(pm, name, eta[rows], dispersion, **options)

        known = np.nan_to_num(self._given).astype(np.int64)
        seen = np.delete(np.arange(len(known)), self.missing)
        y = pt.as_tensor(known)
        add("outcome_observed", seen, observed=known[seen])
        if len(self.missing):
            start = self.start()["outcome_missing"].astype(np.int64) if self._is_censored else None
            drawn = add("outcome_missing", self.missing, initval=start)
            y = y[self.missing].set(drawn)
            if self._is_censored:
                is_inside = ((drawn >= self._limits[0]) & (drawn <= self._limits[1])).all()
                pm.Potential("outcome_limits", pt.switch(is_inside, 0.0, -np.inf))
        return y

    def free_values(self, draw: Draw) -> Values:
        missing = {"outcome_missing": draw["outcome_missing"].astype(np.int64)}
        return {name: draw[name] for name in self.stored} | missing

    def read(self, values: Values) -> Draw:
        missing = np.asarray(values.get("outcome_missing", ()), float)
        return {name: values[name] for name in self.stored} | {"outcome_missing": missing}
