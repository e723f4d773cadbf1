"""An outcome's law in the rows of one table, as the imputer samples it."""

from abc import ABC, abstractmethod
from typing import Any, NamedTuple

import numpy as np

from em_reference.arrays import Floats, Ints

Parameters = dict[str, Any]
"""A law's own arrays by name, beside the coefficients. They may be PyMC's variables."""

# The cumulants c(eta - shift) of a `Response`.
LOGISTIC = 0  # log(1 + exp(.))
NORMAL = 1  # half the square
EXPONENTIAL = 2
LARGEST_EXPONENT = 500.0  # which leaves room for sums within a float
NO_SHIFT = 1e4  # so far away that a logistic cumulant is zero


class Response(NamedTuple):
    """A row's log-likelihood is `value` eta, less `weight` times the sum of c(eta - shift) over its
    `shifts`, less a constant. That is concave in eta.
    """

    value: Floats
    weight: Floats
    shifts: Floats
    """(n, any)."""
    cumulant: int

    @classmethod
    def of(cls, value: Floats, weight: Any, shift: Any, cumulant: int) -> "Response":
        """With one shift in a row. It and the weight may be the same in all."""
        zeros = np.zeros(len(value))
        return cls(value + zeros, weight + zeros, (shift + zeros)[:, None].copy(), cumulant)

    def log_likelihood(self, rows: Ints, eta: Floats) -> Floats:
        """For eta (options, rows)."""
        x = eta[..., None] - self.shifts[rows]
        if self.cumulant == LOGISTIC:
            cumulants = np.logaddexp(0.0, x)
        elif self.cumulant == NORMAL:
            cumulants = x**2 / 2
        else:
            cumulants = np.exp(x.clip(max=LARGEST_EXPONENT))
        return np.asarray(self.value[rows] * eta - self.weight[rows] * cumulants.sum(axis=-1))


class OutcomeRows(NamedTuple):
    values: Floats
    """(n,) or (n, 2), as `Design.factor` gives them, with NaN for a gap."""
    support: Floats
    """The numbers that stand for the levels of its column, if that has levels."""
    strata: Floats
    """As `Design.strata` gives them."""


class Law(ABC):
    """It models numbers y, which start from zero. Where a method takes `rows`, they index any array
    of the table's rows, and broadcast against y or eta. A `module` is NumPy or PyTensor's.
    """

    has_intercept = True
    given: Floats
    """(n,) y, with NaN for a gap."""
    largest: Floats | float = np.inf
    """Of y in each row, if `coded` does not see to that."""

    @property
    def axes(self) -> dict[str, int]:
        """The lengths of those of its parameters."""
        return {}

    @property
    def stored(self) -> dict[str, tuple[str, ...]]:
        """Its parameters, with their axes."""
        return {}

    def start(self) -> Parameters:
        return {}

    def coded(self, values: Floats) -> Floats:
        """From the numbers of the outcome's column to y."""
        return values

    def decoded(self, y: Any, module: Any = np) -> Any:
        return y

    @abstractmethod
    def terms(self, y: Any, rows: Any, module: Any = np) -> list[Any]:
        """By which the outcome moves the columns outside the formula."""

    def draw(
        self, eta: Floats, rows: Ints, parameters: Parameters, count: int, rng: np.random.Generator
    ) -> Floats:
        """(rows, count) values of y, for a law whose outcome may have gaps."""
        raise NotImplementedError

    def draw_parameters(
        self, y: Floats, eta: Floats, parameters: Parameters, rng: np.random.Generator
    ) -> Parameters:
        """Any that have moved."""
        return {}

    def add_parameters(self, pm: Any) -> Parameters:
        """To the current model of the module `pm`, which is PyMC."""
        return {}

    @abstractmethod
    def variable(
        self, pm: Any, name: str, eta: Any, rows: Ints, parameters: Parameters, **options: Any
    ) -> Any:
        """The same law of these rows in PyMC."""


class ScalarLaw(Law):
    """One with a single linear predictor, to which groups can add random effects."""

    @abstractmethod
    def response(self, y: Floats, parameters: Parameters) -> Response: ...

    @abstractmethod
    def rough_curvature(self, response: Response) -> Floats:
        """Of each row's log-likelihood, whatever eta is. It sets the size of proposals."""
