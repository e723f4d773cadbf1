"""The families of generalised linear models, whose outcomes are yes/no or counts."""

from abc import ABC, abstractmethod
from typing import Any, ClassVar, Self

import numpy as np

from bayes_smsn.outcomes.base import OutcomeFamily
from bayes_smsn.outcomes.law import LOGISTIC, Law, OutcomeRows, Parameters, Response, ScalarLaw
from em_reference.arrays import Floats, Ints

_FIRST_DISPERSION = 0.3  # mild, so that a start neither ignores the counts nor trusts them wholly


class GeneralFamily(OutcomeFamily, ABC):
    """Where a method takes a `dispersion`, that is None unless the family has one."""

    has_own_law = True
    largest: ClassVar[float] = np.inf
    """Of y, whose least value is zero."""
    has_dispersion: ClassVar[bool] = False
    """Whether the imputer's law has a parameter for it."""
    sizes: Floats | float = 1.0
    """The number of observations of which each y is the mean."""

    # The imputer's law.

    def law(self, rows: OutcomeRows, learned: dict[str, Floats], dispersion_sd: float) -> Law:
        return GeneralLaw(self, rows, dispersion_sd)

    def decoded(self, y: Any, support: Floats) -> Any:
        """The inverse of `coded`, for a column with these levels. `y` may be a tensor."""
        return y

    def terms(self, y: Any, module: Any = np) -> list[Any]:
        """As `Law.terms`."""
        return [y]

    @abstractmethod
    def logistic_form(self, y: Floats, dispersion: float | None) -> tuple[Floats, float]:
        """The w and s of its log-likelihood, y eta - w log(1 + exp(eta - s))."""

    @abstractmethod
    def rough_curvature(self, y: Floats, w: Floats) -> Floats:
        """Of that log-likelihood, whatever eta is. It sets the size of proposals."""

    @abstractmethod
    def draw(
        self, eta: Floats, dispersion: float | None, shape: Any, rng: np.random.Generator
    ) -> Floats:
        """Values of y."""

    def log_likelihoods(self, y: Floats, eta: Floats, dispersions: Floats) -> Floats:
        """The total under each of these, for a family that has a dispersion."""
        raise NotImplementedError

    @abstractmethod
    def variable(self, pm: Any, name: str, eta: Any, dispersion: Any, **options: Any) -> Any:
        """The same law as a variable of the module `pm`, which is PyMC."""

    # The fit of a completed table.

    def for_rows(self, y: Floats) -> tuple[Self, Floats]:
        """With the `sizes` of these rows, and their (n,) outcome."""
        return self, y

    @abstractmethod
    def for_statsmodels(self, families: Any) -> Any:
        """From the module `statsmodels.genmod.families`."""

    @abstractmethod
    def variance(self, mean: Floats) -> Floats: ...

    def score(self, y: Floats, mean: Floats) -> Floats:
        """The log-likelihood's slope in eta. This and `information` suit a canonical link."""
        return self.sizes * (y - mean)

    def information(self, mean: Floats) -> Floats:
        return self.sizes**2 * self.variance(mean)

    @abstractmethod
    def half_deviance(self, y: Floats, eta: Floats) -> float: ...

    @abstractmethod
    def saturated(self, y: Floats) -> float:
        """The log-likelihood of a perfect fit."""

    @abstractmethod
    def rough_eta(self, y: Floats) -> Floats:
        """For each row, from which a fit may start."""

    @abstractmethod
    def typical_eta(self, y: Floats) -> float:
        """Likewise for all the rows."""


class GeneralLaw(ScalarLaw):
    def __init__(self, family: GeneralFamily, rows: OutcomeRows, dispersion_sd: float) -> None:
        self._family = family
        self._support = rows.support
        self._dispersion_sd = dispersion_sd
        self.given = np.where(np.isnan(rows.values), np.nan, self.coded(rows.values))

    @property
    def stored(self) -> dict[str, tuple[str, ...]]:
        return {"dispersion": ()} if self._family.has_dispersion else {}

    def start(self) -> Parameters:
        return {name: np.array(_FIRST_DISPERSION) for name in self.stored}

    def coded(self, values: Floats) -> Floats:
        return self._family.coded(values, self._support.max(initial=-np.inf))

    def decoded(self, y: Any, module: Any = np) -> Any:
        return self._family.decoded(y, self._support)

    def terms(self, y: Any, rows: Any, module: Any = np) -> list[Any]:
        return self._family.terms(y, module)

    def _dispersion(self, parameters: Parameters) -> float | None:
        return float(parameters["dispersion"]) if self._family.has_dispersion else None

    def response(self, y: Floats, parameters: Parameters) -> Response:
        weight, shift = self._family.logistic_form(y, self._dispersion(parameters))
        return Response.of(y, weight, shift, LOGISTIC)

    def rough_curvature(self, response: Response) -> Floats:
        return self._family.rough_curvature(response.value, response.weight)

    def draw(
        self, eta: Floats, rows: Ints, parameters: Parameters, count: int, rng: np.random.Generator
    ) -> Floats:
        shape = len(rows), count
        return self._family.draw(eta[:, None], self._dispersion(parameters), shape, rng)

    def draw_parameters(
        self, y: Floats, eta: Floats, parameters: Parameters, rng: np.random.Generator
    ) -> Parameters:
        if (present := self._dispersion(parameters)) is None:
            return {}
        options = np.array([present, abs(present + rng.normal() * 10 ** rng.uniform(-2, -0.5))])
        heights = self._family.log_likelihoods(y, eta, options)
        heights -= 0.5 * (options / self._dispersion_sd) ** 2
        is_accepted = heights[0] - heights[1] < rng.standard_exponential()
        return {"dispersion": np.array(options[1])} if is_accepted else {}

    def add_parameters(self, pm: Any) -> Parameters:
        return {name: pm.HalfNormal(name, self._dispersion_sd) for name in self.stored}

    def variable(
        self, pm: Any, name: str, eta: Any, rows: Ints, parameters: Parameters, **options: Any
    ) -> Any:
        return self._family.variable(pm, name, eta, parameters.get("dispersion"), **options)
