"""What the imputer and the pooled fits need to know of an outcome's family."""

from abc import ABC, abstractmethod
from typing import Any, ClassVar, NamedTuple

import numpy as np

from em_reference.arrays import Floats, Ints


class Observed(NamedTuple):
    """An outcome's observed values."""

    name: str
    distinct: Floats
    counts: Ints
    kind: str | None
    """Of its column, unless it is computed."""


class OutcomeFamily:
    """As it stands, its outcome is a column of the mixture, and is fitted by least squares."""

    name: ClassVar[str]
    aliases: ClassVar[tuple[str, ...]] = ()
    title: ClassVar[str]
    """Before "regression" or "mixed model"."""
    ratio: ClassVar[str | None] = None
    """What the exponential of a coefficient is, such as an "odds ratio"."""
    has_event: ClassVar[bool] = False
    """Whether it models the chance of the outcome's highest level."""
    has_dispersion: ClassVar[bool] = False
    """Whether outcomes may vary more than its fit assumes, which the imputer then allows for."""

    def suits(self, outcome: Observed) -> bool:
        """Whether to take it when no family is asked for."""
        return False

    def check(self, outcome: Observed) -> None:
        """Raise `InputError` for values that it cannot have."""

    def coded(self, values: Floats, highest: float) -> Floats:
        """The numbers y that it models, from the column's, of which `highest` is the last level."""
        return values

    def mean(self, eta: Any) -> Any:
        """At a linear predictor."""
        return eta


class GeneralFamily(OutcomeFamily, ABC):
    """One with a law of its own, as in a generalised linear model. Its outcome is no column of the
    mixture. Where a method takes a `dispersion`, that is None unless the family has one.
    """

    largest: ClassVar[float] = np.inf
    """Of y, whose least value is zero."""

    def decoded(self, y: Any, support: Floats) -> Any:
        """The inverse of `coded`, for a column with these levels. `y` may be a tensor."""
        return y

    def terms(self, y: Any, module: Any = np) -> list[Any]:
        """By which y moves the columns outside the formula. `module` is NumPy or PyTensor's."""
        return [y]

    # The imputer's law.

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

    @abstractmethod
    def for_statsmodels(self, families: Any) -> Any:
        """From the module `statsmodels.genmod.families`."""

    @abstractmethod
    def variance(self, mean: Floats) -> Floats: ...

    def score(self, y: Floats, mean: Floats) -> Floats:
        """The log-likelihood's slope in eta. This and `information` suit a canonical link."""
        return y - mean

    def information(self, mean: Floats) -> Floats:
        return self.variance(mean)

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
