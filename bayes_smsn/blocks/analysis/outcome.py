"""An outcome that follows its family: its coefficients, its law's own parameters, and its gaps."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from bayes_smsn.blocks.analysis.layout import Layout
from bayes_smsn.blocks.analysis.regression import draw_coefficients
from bayes_smsn.blocks.block import Dims, Draw, Values
from bayes_smsn.blocks.levels.offsets import Likelihood, choose
from bayes_smsn.outcomes.binomial import USUAL_VARIANCE
from bayes_smsn.outcomes.law import Law, Response, ScalarLaw
from bayes_smsn.outcomes.multinomial import MultinomialLaw
from em_reference.arrays import Floats, Ints

COEFFICIENTS = "outcome_coefficients"
_PROPOSALS = 7  # for each gap, beside its present value
_EVERY = slice(None)


class Outcome(ABC):
    """The coefficients' first axis has any intercept, and then the terms."""

    law: Law
    _coefficient_axes: tuple[str, ...] = ("outcome_term",)

    def __init__(self, layout: Layout, law: Law) -> None:
        data = layout.spec.data
        priors = layout.terms.scales.priors
        self.law = law
        self._layout = layout
        self._variable = data.encoding.outcome
        self.missing = np.flatnonzero(np.isnan(law.given))
        self._limits = data.settled.limits.at((self.missing, self._variable.source))
        self._first_term = int(law.has_intercept)
        self._sd = np.full(self._first_term + layout.k, priors.coefficient_sd)
        self._sd[: self._first_term] = priors.intercept_sd

    @property
    def axes(self) -> dict[str, int]:
        return {"outcome_term": len(self._sd)} | self.law.axes

    @property
    def stored(self) -> Dims:
        return {COEFFICIENTS: self._coefficient_axes} | self.law.stored

    def start(self) -> Draw:
        lowest = self.law.decoded(np.zeros(len(self.missing)))
        return self.law.start() | {
            COEFFICIENTS: np.zeros([self.axes[name] for name in self._coefficient_axes]),
            "outcome_missing": self.law.coded(lowest.clip(*self._limits)),
        }

    def values(self, state: Draw) -> Floats:
        """As its law codes them."""
        y = self.law.given.copy()
        y[self.missing] = state["outcome_missing"]
        return y

    def fixed_part(self, state: Draw, lines: Floats) -> Floats:
        """Of the linear predictor, for `lines` (..., rows, terms)."""
        coefficients = state[COEFFICIENTS]
        intercept = coefficients[: self._first_term].sum(axis=0)
        return np.asarray(
            intercept + lines[..., : self._layout.k] @ coefficients[self._first_term :]
        )

    def linear_predictor(self, state: Draw, rows: Ints | slice, lines: Floats) -> Floats:
        return self.fixed_part(state, lines) + self._layout.random_part(state, rows, lines)

    @abstractmethod
    def log_likelihood(self, state: Draw, rows: Ints, lines: Floats) -> Floats:
        """(options, rows), less a constant in each row."""

    @abstractmethod
    def rough_shape(self, state: Draw) -> tuple[Floats, Floats]:
        """For proposals: the slope of eta in each term, and each row's curvature in eta."""

    def draw_gaps(self, state: Draw, rows: Likelihood, rng: np.random.Generator) -> None:
        """Proposed by the family, and weighed by the other columns. `rows` follows."""
        layout = self._layout
        missing = self.missing
        eta = self.linear_predictor(state, missing, layout.lines(state)[missing])
        drawn = self.law.draw(eta, missing, state, _PROPOSALS, rng)
        options = np.column_stack([state["outcome_missing"], drawn])
        terms = layout.terms.of_outcome(options, missing[:, None])
        changes = (terms - terms[:, :1]) @ state["term_effects"][layout.k :]
        cells = self.law.decoded(options.T)
        is_allowed = cells.clip(*self._limits) == cells
        heights = np.where(is_allowed.T, rows.log_ratios(missing, changes), -np.inf)
        if evidence := layout.spec.data.gate_evidence:
            heights += evidence.at_values(self._variable, missing, cells).T
        chosen = choose(heights, rng)
        state["outcome_missing"] = options[np.arange(len(missing)), chosen]
        rows.move_units(missing, changes[np.arange(len(missing)), chosen])

    def _drawn(
        self,
        present: Floats,
        lines: Floats,
        rest: Any,
        response: Response,
        rng: np.random.Generator,
    ) -> Floats:
        """The coefficients of one linear predictor, to which `rest` is added."""
        n = self._layout.n
        design = np.column_stack([np.ones((n, self._first_term)), lines[:, : self._layout.k]])
        (drawn,) = draw_coefficients(
            present[None].copy(),
            np.ascontiguousarray(design),
            np.arange(n),
            np.array([0, n]),
            np.zeros(n) + rest,
            response,
            np.diag(self._sd**-2),
            rng,
        )
        return np.asarray(drawn)

    @abstractmethod
    def _draw_coefficients(
        self, state: Draw, lines: Floats, rng: np.random.Generator
    ) -> Floats: ...

    def draw_parameters(self, state: Draw, rng: np.random.Generator) -> None:
        lines = self._layout.lines(state)
        state[COEFFICIENTS] = self._draw_coefficients(state, lines, rng)
        if self.law.stored:
            eta = self.linear_predictor(state, _EVERY, lines)
            state |= self.law.draw_parameters(self.values(state), eta, state, rng)

    def add_variables(self, fixed: Any, random_part: Any) -> Any:
        """Given the terms. Return the outcome of every row."""
        import pymc as pm
        import pytensor.tensor as pt

        from bayes_smsn.tensors.algebra import product

        start = self.start()
        shape = start[COEFFICIENTS].shape
        sd = np.broadcast_to(self._sd, shape[::-1]).T
        coefficients = pm.Normal(COEFFICIENTS, 0.0, sd, shape=shape, dims=self._coefficient_axes)
        design = pt.concatenate([pt.ones((self._layout.n, self._first_term)), fixed], axis=1)
        by_predictor = coefficients.reshape((shape[0], int(np.prod(shape[1:]))))
        eta = product(design, by_predictor).reshape((self._layout.n, *shape[1:])) + random_part
        parameters = self.law.add_parameters(pm)

        def add(name: str, rows: Ints, **options: Any) -> Any:
            return self.law.variable(pm, name, eta[rows], rows, parameters, **options)

        known = np.nan_to_num(self.law.given).astype(np.int64)
        seen = np.delete(np.arange(len(known)), self.missing)
        y = pt.as_tensor(known)
        add("outcome_observed", seen, observed=known[seen])
        if not len(self.missing):
            return y
        if not np.isfinite(self._limits).any():
            return y[self.missing].set(add("outcome_missing", self.missing))
        first = start["outcome_missing"].astype(np.int64)
        drawn = add("outcome_missing", self.missing, initval=first)
        cells = self.law.decoded(drawn, pt)
        is_inside = ((cells >= self._limits.lower) & (cells <= self._limits.upper)).all()
        pm.Potential("outcome_limits", pt.switch(is_inside, 0.0, -np.inf))
        return y[self.missing].set(drawn)

    def free_values(self, draw: Draw) -> Values:
        missing = {"outcome_missing": draw["outcome_missing"].astype(np.int64)}
        return {name: draw[name] for name in self.stored} | missing

    def read(self, values: Values) -> Draw:
        missing = np.asarray(values.get("outcome_missing", ()), float)
        return {name: values[name] for name in self.stored} | {"outcome_missing": missing}


class ScalarOutcome(Outcome):
    law: ScalarLaw

    def response(self, state: Draw) -> Response:
        return self.law.response(self.values(state), state)

    def log_likelihood(self, state: Draw, rows: Ints, lines: Floats) -> Floats:
        return self.response(state).log_likelihood(rows, self.linear_predictor(state, rows, lines))

    def rough_shape(self, state: Draw) -> tuple[Floats, Floats]:
        slopes = state[COEFFICIENTS][self._first_term :]
        return slopes, self.law.rough_curvature(self.response(state))

    def _draw_coefficients(self, state: Draw, lines: Floats, rng: np.random.Generator) -> Floats:
        rest = self._layout.random_part(state, _EVERY, lines)
        return self._drawn(state[COEFFICIENTS], lines, rest, self.response(state), rng)


class NominalOutcome(Outcome):
    """With a linear predictor for each level."""

    law: MultinomialLaw
    _coefficient_axes = ("outcome_term", "outcome_level")

    def log_likelihood(self, state: Draw, rows: Ints, lines: Floats) -> Floats:
        return self.law.log_likelihood(self.values(state)[rows], self.fixed_part(state, lines))

    def rough_shape(self, state: Draw) -> tuple[Floats, Floats]:
        """Of the contrast between levels that the terms move most."""
        slopes = state[COEFFICIENTS][self._first_term :]
        contrasts = slopes - slopes.mean(axis=1, keepdims=True)
        strongest = contrasts[:, (contrasts**2).sum(axis=0).argmax()]
        return 2 * strongest, np.full(self._layout.n, USUAL_VARIANCE)

    def _draw_coefficients(self, state: Draw, lines: Floats, rng: np.random.Generator) -> Floats:
        """A level at a time. What all levels share leaves the rows alone, and follows the prior."""
        y = self.values(state)
        coefficients = state[COEFFICIENTS].copy()
        for level in range(self.law.n_levels):
            eta = self.fixed_part({COEFFICIENTS: coefficients}, lines)
            response = self.law.response_of(level, y, eta)
            coefficients[:, level] = self._drawn(coefficients[:, level], lines, 0.0, response, rng)
        shared = rng.normal(0.0, self._sd / np.sqrt(self.law.n_levels))
        return np.asarray(coefficients + (shared - coefficients.mean(axis=1))[:, None])


def outcome_of(layout: Layout) -> Outcome | None:
    """None if it is a column of the mixture."""
    law = layout.terms.law
    if law is None:
        return None
    return ScalarOutcome(layout, law) if isinstance(law, ScalarLaw) else NominalOutcome(layout, law)
