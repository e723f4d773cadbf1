"""An outcome that follows its family: logistic for yes/no, and negative binomial for a count.

The latter holds the Poisson. Under that alone, counts that vary more would seem to tell far more
about their predictors than they do.
"""

from typing import Any

import numpy as np
from scipy.special import expit, gammaln

from bayes_smsn.blocks.analysis.layout import Layout
from bayes_smsn.blocks.analysis.regression import Response, draw_coefficients
from bayes_smsn.blocks.block import Dims, Draw, Values
from bayes_smsn.blocks.levels.offsets import Likelihood, choose
from bayes_smsn.formulas.families import POISSON
from em_reference.arrays import Floats

_PROPOSALS = 7
_LARGEST_ETA = 30.0  # NumPy draws no Poisson count with a much larger mean


class Outcome:
    def __init__(self, layout: Layout) -> None:
        self._layout, table, priors = layout, layout.spec.data.table, layout.terms.scales.priors
        columns, X, limits = table.for_model
        self._place = place = table.outcome_place or 0
        self.is_count, self._column = layout.terms.analysis.family == POISSON, columns[place]
        self._given = X[:, place] if self.is_count else X[:, place] == self._column.support[-1]
        self.missing = np.flatnonzero(np.isnan(X[:, place]))
        self._limits = tuple(limits.at((self.missing, place))) if self.is_count else (0.0, 1.0)
        self._sd = np.r_[priors.intercept_sd, np.full(layout.k, priors.coefficient_sd)]
        self._dispersion_sd = priors.dispersion_sd

    @property
    def stored(self) -> Dims:
        dispersion: Dims = {"dispersion": ()} if self.is_count else {}
        return {"outcome_coefficients": ("outcome_term",)} | dispersion

    def start(self) -> Draw:
        state = {"outcome_coefficients": np.zeros(len(self._sd))}
        state["outcome_missing"] = np.zeros(len(self.missing)).clip(*self._limits)
        return state | ({"dispersion": np.array(0.3)} if self.is_count else {})

    def values(self, state: Draw) -> Floats:
        """Counts, or 1 for the second level and 0 for the first."""
        y = self._given.astype(float)
        y[self.missing] = state["outcome_missing"]
        return y

    def cells(self, y: Any) -> Any:
        """The numbers that stand for those in the table."""
        if self.is_count:
            return y
        return self._column.support[0] + np.ptp(self._column.support) * y

    def response(self, state: Draw) -> Response:
        y = self.values(state)
        if not self.is_count:
            return Response(y, np.ones(len(y)))
        size = float(state["dispersion"]) ** -2
        return Response(y, y + size, float(np.log(size)))

    def curvature(self, response: Response) -> Floats:
        """Roughly that of each row's log-likelihood. It does not depend on the predictors."""
        y = response.value
        return (y + 0.5) * (1 - y / response.weight) if self.is_count else np.full(len(y), 0.15)

    def draw_gaps(self, state: Draw, rows: Likelihood, rng: np.random.Generator) -> None:
        """Proposed by the family, and weighed by the other columns. `rows` follows."""
        layout, missing = self._layout, self.missing
        eta = layout.linear_predictor(state, missing, layout.lines(state)[missing])[:, None]
        shape = len(missing), _PROPOSALS
        if self.is_count:
            size = float(state["dispersion"]) ** -2
            drawn = rng.poisson(
                np.exp(eta.clip(max=_LARGEST_ETA)) * rng.gamma(size, 1 / size, shape)
            )
        else:
            drawn = rng.random(shape) < expit(eta)
        options = np.column_stack([state["outcome_missing"], drawn])
        terms = layout.terms.of_outcome(options)
        changes = (terms - terms[:, :1]) @ state["term_effects"][layout.k :]
        is_allowed = options.T.clip(*self._limits) == options.T
        heights = np.where(is_allowed.T, rows.log_ratios(missing, changes), -np.inf)
        if evidence := layout.spec.data.gate_evidence:
            heights += evidence.at_values(self._place, missing, self.cells(options.T)).T
        chosen = choose(heights, rng)
        state["outcome_missing"] = options[np.arange(len(missing)), chosen]
        rows.move_units(missing, changes[np.arange(len(missing)), chosen])

    def _draw_dispersion(self, state: Draw, eta: Floats, rng: np.random.Generator) -> None:
        y, present = self.values(state), float(state["dispersion"])
        options = np.array([[present], [abs(present + rng.normal() * 10 ** rng.uniform(-2, -0.5))]])
        size = options**-2
        odds = eta - np.log(size)
        terms = gammaln(y + size) - gammaln(size) + y * odds - (y + size) * np.logaddexp(0.0, odds)
        heights = terms.sum(axis=1) - 0.5 * (options[:, 0] / self._dispersion_sd) ** 2
        if heights[0] - heights[1] < rng.standard_exponential():
            state["dispersion"] = np.array(options[1, 0])

    def draw_parameters(self, state: Draw, rng: np.random.Generator) -> None:
        layout, every = self._layout, slice(None)
        lines, n = layout.lines(state), layout.n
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
        if self.is_count:
            self._draw_dispersion(state, layout.linear_predictor(state, every, lines), rng)

    def add_variables(self, fixed: Any, random_part: Any) -> Any:
        """Given the terms. Return the outcome of every row."""
        import pymc as pm
        import pytensor.tensor as pt

        coefficients = pm.Normal("outcome_coefficients", 0.0, self._sd, dims="outcome_term")
        eta = coefficients[0] + (fixed * coefficients[1:]).sum(axis=1) + random_part
        size = pm.HalfNormal("dispersion", self._dispersion_sd) ** -2 if self.is_count else None

        def add(name: str, rows: Any, **options: Any) -> Any:
            if self.is_count:
                return pm.NegativeBinomial(name, mu=pt.exp(eta[rows]), alpha=size, **options)
            return pm.Bernoulli(name, logit_p=eta[rows], **options)

        known = np.nan_to_num(self._given).astype(np.int64)
        seen, y = np.delete(np.arange(len(known)), self.missing), pt.as_tensor(known)
        add("outcome_observed", seen, observed=known[seen])
        if len(self.missing):
            is_censored = self.is_count and np.isfinite(self._limits).any()
            start = self.start()["outcome_missing"].astype(np.int64) if is_censored else None
            y = y[self.missing].set(drawn := add("outcome_missing", self.missing, initval=start))
            if is_censored:
                is_inside = ((drawn >= self._limits[0]) & (drawn <= self._limits[1])).all()
                pm.Potential("outcome_limits", pt.switch(is_inside, 0.0, -np.inf))
        return y

    def free_values(self, draw: Draw) -> Values:
        missing = {"outcome_missing": draw["outcome_missing"].astype(np.int64)}
        return {name: draw[name] for name in self.stored} | missing

    def read(self, values: Values) -> Draw:
        missing = np.asarray(values.get("outcome_missing", ()), float)
        return {name: values[name] for name in self.stored} | {"outcome_missing": missing}
