"""Regressions whose log-likelihood is concave, fitted by Newton's method on conditioned terms."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.linalg import null_space

from bayes_smsn.regression.conditioning import covariance_root
from em_reference.arrays import Floats, Ints
from em_reference.errors import InputError

SEPARATED = "the terms predict some outcomes perfectly"
_MOST_STEPS = 200  # a handful are enough, unless an estimate runs off to infinity
_MOST_HALVINGS = 50  # after which a step is lost in rounding
_SETTLED = 1e-9  # a squared step in standard errors; the step itself then doubles the digits
_ROUNDING = 1e-12  # of a log-likelihood, beside its size
# On the way to infinity, steps stay near one although they gain nothing. Any other last step is
# below 1e-4 standard errors.
_STILL_MOVING = 1e-3


class Sample(NamedTuple):
    """The rows of one completed table, as a regression takes them."""

    y: Floats
    """(n,), or (n, 2) for a time with its event, or for successes with their trials."""
    design: pd.DataFrame
    offset: Floats
    weights: Floats
    """With a mean of one."""
    strata: Ints


class Slopes(NamedTuple):
    height: float
    gradient: Floats
    information: Floats
    """Minus the Hessian."""


IMPOSSIBLE = Slopes(-np.inf, np.zeros(0), np.zeros((0, 0)))


class Maximum(NamedTuple):
    place: Floats
    last_step: Floats

    @property
    def is_infinite(self) -> bool:
        return bool(np.abs(self.last_step).max(initial=0.0) > _STILL_MOVING)


def maximise(at: Callable[[Floats], Slopes], start: Floats, basis: Floats | None = None) -> Maximum:
    """Along the columns of `basis`, if one is given. A step that would descend is halved."""
    if basis is None:
        basis = np.eye(len(start))
    place = start
    here = at(place)
    for _ in range(_MOST_STEPS):
        step = basis @ np.linalg.solve(basis.T @ here.information @ basis, here.gradient @ basis)
        if step @ here.gradient < _SETTLED:
            return Maximum(place + step, step)
        for _ in range(_MOST_HALVINGS):
            with np.errstate(all="ignore"):
                there = at(place + step)
            is_finite = np.isfinite(there.height + there.information.sum())
            if is_finite and there.height >= here.height - _ROUNDING * abs(here.height):
                break
            step = step / 2
        else:
            break
        place = place + step
        here = there
    raise ValueError("the fit did not converge")


@dataclass(frozen=True, eq=False)
class RegressionFit:
    """Under the names that statsmodels uses."""

    model: Any
    params: pd.Series
    """The coefficients, and then any parameters of the variance."""
    covariance_root: Floats
    """Of the coefficients."""
    df_resid: float
    llf: float = np.nan
    influence: Floats | None = None
    """(n, coefficients) how far each row moves them, to first order."""
    further_variances: Floats = field(default_factory=lambda: np.zeros(0))
    """The squared standard errors of the other parameters, with NaN on a boundary."""
    infinite: tuple[str, ...] = ()
    """The coefficients along which the likelihood has no maximum."""

    @property
    def bse(self) -> pd.Series:
        variances = np.r_[(self.covariance_root**2).sum(axis=1), self.further_variances]
        return pd.Series(np.sqrt(variances), self.params.index)

    def cov_params(self) -> pd.DataFrame:
        k = len(self.covariance_root)
        covariance = np.diag(np.r_[np.zeros(k), self.further_variances])
        covariance[:k, :k] = self.covariance_root @ self.covariance_root.T
        return pd.DataFrame(covariance, self.params.index, self.params.index)


class Likelihood(ABC):
    """A `place` holds the coefficients of conditioned terms."""

    to_terms: Floats
    """From a place to the coefficients in the terms' own units."""
    start: Floats
    """A place at which no term has an effect."""
    df_resid: float

    @abstractmethod
    def at(self, place: Floats) -> Slopes: ...

    @abstractmethod
    def scores(self, place: Floats) -> Floats:
        """(n, coefficients) each row's share of the gradient."""

    def log_likelihood(self, estimates: Floats) -> float:
        """In the terms' own units."""
        return self.at(np.linalg.solve(self.to_terms, estimates)).height

    def _holding_at_zero(self, zero: Ints) -> Floats:
        """The directions in which these coefficients stay as they are."""
        rows = self.to_terms[zero]
        if not len(rows):
            return np.eye(len(self.to_terms))
        return np.asarray(null_space(rows / np.linalg.norm(rows, axis=1, keepdims=True)))

    def estimates_without(self, zero: Ints) -> Floats:
        """With these coefficients held at zero."""
        basis = self._holding_at_zero(zero)
        start = basis @ (self.start @ basis)
        if not np.isfinite(self.at(start).height):
            raise InputError("The model has no likelihood without those coefficients. Use D1.")
        return self.to_terms @ maximise(self.at, start, basis).place

    def _result(self, place: Floats, information: Floats, names: list[str]) -> RegressionFit:
        covariance = np.linalg.inv(information)
        return RegressionFit(
            self,
            pd.Series(self.to_terms @ place, names),
            self.to_terms @ covariance_root(covariance),
            self.df_resid,
            self.at(place).height,
            self.scores(place) @ covariance @ self.to_terms.T,
        )

    def fit(self, names: list[str]) -> RegressionFit:
        best = maximise(self.at, self.start)
        if best.is_infinite:
            raise ValueError(SEPARATED)
        return self._result(best.place, self.at(best.place).information, names)
