"""A table and a model, with the ECM map between mixtures."""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from em_reference.arrays import Floats
from em_reference.coordinates import Coordinates
from em_reference.ecm.regression import maximise_coefficients
from em_reference.errors import InputError
from em_reference.families import Family
from em_reference.kernels.estep import Moments
from em_reference.kernels.mixture import Mixture, factorise_mixture
from em_reference.kernels.mstep import Constraints, maximise
from em_reference.kernels.rows import Rows
from em_reference.kernels.score import score
from em_reference.passes import e_step
from em_reference.scale_forms import FORMS, check_scale


def constraints(
    family: Family,
    p: int,
    *,
    shared_tail: bool = False,
    symmetric: bool = False,
    fixed_tail: bool = False,
    cluster_effects: bool = False,
    tail_bounds: tuple[float, float] | None = None,
    scale: str = "free",
) -> Constraints:
    if family.tail is None and (fixed_tail or tail_bounds is not None):
        raise InputError(f"{family.name} has no tail parameter to fix or to bound.")
    lowest, highest = (1.0, 1.0) if family.tail is None else family.tail.bounds(p)
    if tail_bounds is not None:
        if np.shape(tail_bounds) != (2,) or not 0 < tail_bounds[0] < tail_bounds[1] < math.inf:
            raise InputError("tail_bounds must be (low, high) with 0 < low < high < infinity.")
        lowest, highest = map(float, tail_bounds)
    fixed = fixed_tail or family.tail is None
    return Constraints(
        bool(symmetric) or not family.is_skewed,
        bool(shared_tail),
        lowest,
        highest,
        fixed,
        bool(cluster_effects),
        FORMS[check_scale(scale)],
        0.0,
        np.zeros((p, p)),
    )


@dataclass(frozen=True)
class Problem:
    rows: Rows
    family: Family
    rules: Constraints

    def with_ridge(self, n_rows: float, omega: Floats) -> Self:
        """Shrink each Omega towards `omega`, as if by `n_rows` more rows."""
        rules = self.rules._replace(ridge_rows=float(n_rows), ridge_scatter=n_rows * omega)
        return replace(self, rules=rules)

    def step(self, mixture: Mixture) -> tuple[float, Mixture]:
        """The objective at `mixture`, and the mixture after one iteration."""
        objective, moments = self._expect(mixture)
        if mixture.coefficients.size and math.isfinite(objective):
            mixture, moments = maximise_coefficients(mixture, moments, self.rules.cluster_effects)
        return objective, maximise(mixture, moments, self.family.law, self.rules)

    def slope(self, mixture: Mixture) -> tuple[float, Mixture]:
        """The objective at `mixture`, and its gradient."""
        objective, moments = self._expect(mixture)
        gradient = score(mixture, moments, self.family.law)
        rules = self.rules
        if rules.ridge_rows and math.isfinite(objective):
            inverse = np.linalg.inv(mixture.omega)
            by_ridge = inverse @ rules.ridge_scatter @ inverse - rules.ridge_rows * inverse
            gradient = gradient._replace(omega=gradient.omega + 0.5 * by_ridge)
        return objective, gradient

    def coordinates(self, origin: Mixture) -> Coordinates:
        return Coordinates(
            origin,
            len(self.rows.order),
            fixed_tail=self.rules.fixed_tail,
            shared_tail=self.rules.shared_tail,
            symmetric=self.rules.symmetric,
            cluster_effects=self.rules.cluster_effects,
            form=self.rules.form,
        )

    def _expect(self, mixture: Mixture) -> tuple[float, Moments]:
        law = self.family.law
        rules = self.rules
        moments = e_step(self.rows, factorise_mixture(mixture, law), law)
        objective = moments.log_likelihood
        if rules.ridge_rows and math.isfinite(objective):
            trace = (np.linalg.inv(mixture.omega) * rules.ridge_scatter).sum()
            objective -= (rules.ridge_rows * np.linalg.slogdet(mixture.omega)[1].sum() + trace) / 2
        return objective, moments
