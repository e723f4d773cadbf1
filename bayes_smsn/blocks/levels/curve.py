"""The curve in time that all groups share: a random walk on the clock's knots, zero at the first.

It is updated twice. Given the groups' own levels, the rows tell it, which works when they are
noisy. Given the sum of both, the groups' steps tell it, which works when the rows are precise.
"""

from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from scipy.linalg import cho_factor, solve_triangular

from bayes_smsn.blocks.block import Block, Dims, Draw, Tensors, Values
from bayes_smsn.blocks.levels.covariance import Covariance
from bayes_smsn.blocks.levels.offsets import Likelihood
from em_reference.arrays import Bools, Floats

if TYPE_CHECKING:
    from bayes_smsn.model.specification import Specification


class Term(NamedTuple):
    """Normal vectors (count, p) that a shift X (unknowns, p) moves by `design` X."""

    design: Floats
    precision: Floats
    slopes: Floats
    """Of their log density, where they are."""


def _draw_shift(
    precision: Floats, linear: Floats, is_free: Bools, rng: np.random.Generator
) -> Floats:
    """(unknowns, p), with zero where not `is_free`, from a precision over all its entries."""
    shift = np.zeros(linear.shape)
    free = np.repeat(is_free, linear.shape[1])
    root = cho_factor(precision[free][:, free], lower=True, overwrite_a=True, check_finite=False)[0]
    options: dict[str, Any] = {"lower": True, "check_finite": False}
    white = solve_triangular(root, linear[is_free].ravel(), **options) + rng.standard_normal(
        len(root)
    )
    shift[is_free] = solve_triangular(root, white, trans="T", **options).reshape(
        -1, linear.shape[1]
    )
    return shift


def normal_of(terms: list[Term]) -> tuple[Floats, Floats]:
    """The precision and the linear term of the shift."""
    grams = [one.design.T @ one.design for one in terms]
    precisions = [one.precision for one in terms]
    blocks = np.tensordot(np.array(grams), np.array(precisions), (0, 0)).transpose(0, 2, 1, 3)
    linear = np.sum([one.design.T @ one.slopes for one in terms], axis=0)
    return blocks.reshape(linear.size, linear.size), linear


class SharedCurve(Block):
    """New rows beyond the clock's knots get more: `curve_beyond`, from the nearer end."""

    def __init__(self, spec: "Specification") -> None:
        super().__init__(spec)
        self.covariance = Covariance(
            "shock_covariance", "column", self.structure.n_columns, spec.priors.levels
        )
        self._knots, self._is_own = spec.panel.knots

    @property
    def stored(self) -> Dims:
        return {"curve": ("knot", "column")} | self.covariance.stored

    @property
    def dims(self) -> Dims:
        return self.stored | self.covariance.dims | {"shocks": ("later_knot", "column")}

    def coordinates(self) -> dict[str, Any]:
        return {"knot": self._knots[self._is_own], "later_knot": self._knots[self._is_own][1:]}

    @cached_property
    def _spreads(self) -> Floats:
        assert self.structure.clock
        return np.sqrt(np.diff(self._knots) / self.structure.clock.step)[:, None]

    @cached_property
    def _nearest(self) -> np.ndarray:
        return np.clip(np.cumsum(self._is_own) - 1, 0, None)

    def start(self) -> Draw:
        p = self.structure.n_columns
        span = (self._spreads**2).sum()
        return {
            "curve": np.zeros((self._is_own.sum(), p)),
            "curve_beyond": np.zeros(((~self._is_own).sum(), p)),
            self.covariance.name: 0.3 / span * np.eye(p),
        }

    def at_knots(self, state: Draw) -> Floats:
        curve = state["curve"][self._nearest]
        curve[~self._is_own] += state["curve_beyond"]
        return np.asarray(curve)

    def prior_term(self, state: Draw, n_others: int = 0) -> Term:
        design = (
            np.diff(np.eye(len(self._knots), len(self._knots) + n_others), axis=0) / self._spreads
        )
        precision = np.linalg.inv(state[self.covariance.name])
        shocks = self._shocks(state)
        return Term(design, precision, -shocks @ precision)

    def _shocks(self, state: Draw) -> Floats:
        return np.diff(self.at_knots(state), axis=0) / self._spreads

    def is_free(self, holds_parameters: bool) -> Bools:
        return ~self._is_own if holds_parameters else np.arange(len(self._knots)) > 0

    def shift(
        self, state: Draw, normal: tuple[Floats, Floats], is_free: Bools, rng: np.random.Generator
    ) -> Floats:
        """Draw a shift of the knots and of any further unknowns, and make the knots'."""
        shift = _draw_shift(*normal, is_free, rng)
        own = shift[: len(self._knots)]
        state["curve"] = state["curve"] + own[self._is_own]
        state["curve_beyond"] = state["curve_beyond"] + own[~self._is_own]
        return shift

    def given_rows(self, state: Draw, nodes: Likelihood) -> tuple[Floats, Floats]:
        basis = self.spec.panel.basis
        precision, linear = normal_of([self.prior_term(state)])
        count, p = linear.shape
        lines = nodes.information.reshape(len(basis), -1)
        blocks = precision.reshape(count, p, count, p)
        knots = np.arange(count)
        beside = ((basis[:, 1:] * basis[:, :-1]).T @ lines).reshape(-1, p, p)
        blocks[knots, :, knots] += ((basis**2).T @ lines).reshape(-1, p, p)
        blocks[knots[1:], :, knots[:-1]] += beside
        blocks[knots[:-1], :, knots[1:]] += beside
        return blocks.reshape(precision.shape), linear + basis.T @ nodes.pull

    def update_covariance(self, state: Draw, rng: np.random.Generator) -> None:
        self.covariance.update(state, self._shocks(state), rng)

    def add_variables(self, earlier: Tensors, marginal: bool) -> Tensors:
        import pymc as pm
        import pytensor.tensor as pt

        zeros = np.zeros(self.structure.n_columns)
        root = self.covariance.add_variable()
        shocks = pm.MvNormal("shocks", zeros, chol=root, dims=self.dims["shocks"])
        curve = pt.concatenate([zeros[None], pt.cumsum(shocks * self._spreads, axis=0)])
        return {"curve": pm.Deterministic("curve", curve, dims=self.stored["curve"])}

    def free_values(self, draw: Draw, rng: np.random.Generator | None) -> Values:
        return {"shocks": self._shocks(draw)} | self.covariance.free_values(draw, rng)

    def read(self, values: Values) -> Draw:
        moves = values["shocks"] * self._spreads
        curve = np.cumsum(np.vstack([0 * moves[:1], moves]), axis=0)
        return {"curve": curve, "curve_beyond": curve[:0]} | self.covariance.read(values)

    def reported(self, draw: Draw) -> Values:
        return {name: draw[name] for name in self.stored}
