"""The marginal posterior's log density and exact gradient, without building a PyMC graph.

It equals the log density of `build_model(marginal=True)`, and needs no compilation.
"""

import copy
import math
from collections.abc import Callable, Iterable
from typing import Any, Self

import numpy as np

from bayes_smsn.model.prior_density import add_log_prior
from bayes_smsn.model.specification import Specification
from em_reference.arrays import Floats, Ints
from em_reference.coordinates import Coordinates
from em_reference.kernels.centred import Anchor, add_log_jacobian, decode, pull_back
from em_reference.kernels.mixture import Mixture
from em_reference.kernels.rows import Rows, group_rows
from em_reference.kernels.score import score
from em_reference.parallel import Result, thread_map
from em_reference.passes import e_step, total_log_likelihood

_ROUGH_DROP = 11.0  # any coarser, and the error swamps the faint curvature in a light tail


def zeros_like(mixture: Mixture) -> Mixture:
    return Mixture(*map(np.zeros_like, mixture))


class Posterior:
    """Densities of a mixture in standard units, each up to a constant."""

    def __init__(self, spec: Specification, rows: Rows | None = None) -> None:
        """`rows` replace those of the data, with other values in the interval cells."""
        spec.priors.require_whole()
        self._rows = rows or spec.data.rows
        self._law = spec.structure.family.law
        self._weight = 1.0
        self.spec = spec
        self._prior = spec.priors.standard
        self._add_custom: Callable[[Mixture, Mixture], float] | None = None
        if evaluator := spec.priors.evaluator:
            custom = spec.priors.custom
            self._add_custom = evaluator.log_density(spec.data.scaling)
            self._prior = spec.priors.standard._replace(
                mu_precision=spec.priors.standard.mu_precision * ("mu" not in custom),
                skew_precision=spec.priors.standard.skew_precision * ("delta" not in custom),
                tail_rate=spec.priors.standard.tail_rate * ("tail" not in custom),
            )

    def rough(self, chosen: Ints) -> Self:
        """One with cheaper slopes, from coarse integrals over a sample of the rows."""
        other = copy.copy(self)
        data = self.spec.data
        other._law = self._law._replace(drop=_ROUGH_DROP)
        other._rows = group_rows(data.informative[chosen], data.design[chosen], data.known[chosen])
        other._weight = len(data.informative) / len(chosen)
        return other

    def map(self, function: Callable[[Floats], Result], points: Iterable[Floats]) -> list[Result]:
        """In threads, unless a compiled PyMC prior is among the densities."""
        return list(map(function, points)) if self._add_custom else thread_map(function, points)

    def likelihood_slope(self, mixture: Mixture) -> tuple[float, Mixture]:
        moments = e_step(self._rows, self.spec.structure.factors(mixture), self._law)
        gradient = score(mixture, moments, self.spec.structure.family.law)
        if self._weight != 1.0:
            gradient = Mixture(*(self._weight * part for part in gradient))
        return self._weight * moments.log_likelihood, gradient

    def slope(self, mixture: Mixture) -> tuple[float, Mixture]:
        """The log density in (pi, mu, Delta, Omega, tail), and its gradient."""
        value, gradient = self.likelihood_slope(mixture)
        return value + self._add_prior(mixture, gradient), gradient

    def coordinates(self, origin: Mixture) -> Coordinates:
        prior = self.spec.priors.standard
        n = len(self.spec.data.informative)
        return Coordinates(
            origin,
            n,
            fixed_tail=prior.fixed_tail,
            symmetric=prior.symmetric,
            cluster_effects=prior.cluster_effects,
            tail_floor=prior.tail_floor,
            form=prior.form,
        )

    def lines_slope(self, lines: Floats, anchor: Anchor) -> tuple[float, Floats]:
        """The log density of a mixture's centred lines, and its gradient."""
        mixture = decode(lines, anchor)
        value, gradient = self.slope(mixture)
        by_lines = pull_back(lines, anchor, mixture, gradient)
        return value + add_log_jacobian(lines, anchor, mixture, by_lines), by_lines

    def centred_slope(self, coordinates: Coordinates, vector: Floats) -> tuple[float, Floats]:
        """The log density of the centred coordinates, and its gradient."""
        value, by_lines = self.lines_slope(coordinates.lines(vector), coordinates.anchor)
        by_vector = coordinates.gradient(by_lines)
        if not (math.isfinite(value) and np.isfinite(by_vector).all()):
            return -math.inf, np.zeros_like(vector)
        return value, by_vector

    def centred_value(self, coordinates: Coordinates, vector: Floats) -> tuple[float, float]:
        """The same density without its gradient, and the log-likelihood."""
        lines = coordinates.lines(vector)
        mixture = decode(lines, coordinates.anchor)
        spec = self.spec
        likelihood = total_log_likelihood(
            self._rows, spec.structure.factors(mixture), spec.structure.family.law
        )
        value = likelihood + self._add_prior(mixture, zeros_like(mixture))
        value += add_log_jacobian(lines, coordinates.anchor, mixture, np.zeros_like(lines))
        return (value if math.isfinite(value) else -math.inf), likelihood

    def _add_prior(self, mixture: Mixture, gradient: Mixture) -> float:
        value = add_log_prior(mixture, self._prior, gradient)
        return value + self._add_custom(mixture, gradient) if self._add_custom else value


def curvature(gradient: Callable[[Floats], Floats], point: Floats, each: Any = map) -> Floats:
    """Minus the Hessian, by forward differences in coordinates with unit standard errors."""
    step = 1e-4
    base = gradient(point)
    columns = base - np.array(list(each(gradient, point + step * np.eye(len(point)))))
    return (columns + columns.T) / (2 * step)
