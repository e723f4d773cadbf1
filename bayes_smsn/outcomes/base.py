"""What the imputer and the pooled fits need to know of an outcome's family."""

from collections.abc import Iterator
from typing import Any, ClassVar, NamedTuple

import numpy as np

from bayes_smsn.outcomes.law import Law, OutcomeRows
from bayes_smsn.regression.likelihood import Likelihood, Sample
from em_reference.arrays import Bools, Floats, Ints


class Observed(NamedTuple):
    """An outcome's observed values."""

    name: str
    distinct: Floats
    counts: Ints
    kind: str | None
    """Of its column, unless it is computed."""
    n_labels: int
    """Zero for numbers."""


class OutcomeFamily:
    """As it stands, its outcome is a column of the mixture, and is fitted by least squares."""

    name: ClassVar[str]
    aliases: ClassVar[tuple[str, ...]] = ()
    title: ClassVar[str]
    """Before "regression" or "mixed model"."""
    call: ClassVar[str | None] = None
    """What stands left of the ~, if its outcome is a pair of numbers."""
    ratio: ClassVar[str | None] = None
    """What the exponential of a coefficient is, such as an "odds ratio"."""
    has_event: ClassVar[bool] = False
    """Whether it models the chance of the outcome's highest level."""
    has_levels: ClassVar[bool] = False
    """Whether it models the chance of each level."""
    has_mean: ClassVar[bool] = True
    """Whether the coefficients alone give the outcome's expected value."""
    has_own_law: ClassVar[bool] = False
    """Whether the imputer draws its outcome from `law`, and not as a column of the mixture."""
    has_one_predictor: ClassVar[bool] = True
    """Only then can the imputer's groups add random effects to it."""
    has_own_likelihood: ClassVar[bool] = False
    """Whether `likelihood` fits it, with no random effects. Otherwise statsmodels does."""
    may_be_overdispersed: ClassVar[bool] = False
    """Whether outcomes may vary more than its fit assumes, which `analyse` then tests."""

    def suits(self, outcome: Observed) -> bool:
        """Whether to take it when no family is asked for."""
        return False

    def check(self, outcome: Observed) -> None:
        """Raise `InputError` for values that it cannot have."""

    def faults(self, pairs: Floats) -> Iterator[tuple[Bools, str]]:
        """The rows of (n, 2) values that it cannot have, each with what they hold."""
        return iter(())

    def coded(self, values: Floats, highest: float) -> Floats:
        """The numbers y that it models, from the column's, of which `highest` is the last level."""
        return values

    def law(self, rows: OutcomeRows, learned: dict[str, Floats], dispersion_sd: float) -> Law:
        """What it learns from the fitted rows goes into `learned`, and then holds for new ones."""
        raise NotImplementedError

    def likelihood(self, sample: Sample, n_levels: int) -> Likelihood:
        raise NotImplementedError

    def names(self, terms: list[str], outcome: str, levels: list[str]) -> list[str]:
        """Of its coefficients, from those of the design's columns."""
        return terms

    def mean(self, eta: Any) -> Any:
        """At a linear predictor."""
        return eta

    def link(self, mean: Floats) -> Floats:
        """The scale on which an expected value gets its interval. `mean` is its inverse."""
        return mean

    def expected(self, coefficients: Floats, lines: Floats, offset: Floats) -> Floats:
        """(n, 1) the outcome's mean, or (n, levels) the chance of each level."""
        return np.asarray(self.mean(lines @ coefficients + offset))[:, None]
