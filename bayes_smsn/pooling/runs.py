"""One analysis of many completed tables, with a record of whatever went wrong."""

import math
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import scipy.stats
from scipy.special import expit, logit
from tqdm import tqdm

from bayes_smsn.pooling.estimates import Estimates, estimates_of, least_df
from bayes_smsn.pooling.foreign_fits import has_diverged
from bayes_smsn.pooling.remarks import collected_warnings
from bayes_smsn.pooling.rubin import combine, pooled_lines
from bayes_smsn.regression.conditioning import covariance_root
from bayes_smsn.regression.likelihood import SEPARATED
from em_reference.arrays import Floats
from em_reference.errors import InputError

PILOT_TABLES = 20  # from which von Hippel's rule estimates how many are needed
_ERROR_OF_ERRORS = 0.05  # the coefficient of variation that von Hippel's rule allows


@dataclass(frozen=True, eq=False)
class Attempt:
    """On one table. It has a `result` and `estimates`, or a `failure`."""

    result: Any = None
    estimates: Estimates | None = None
    failure: Exception | None = None
    remarks: tuple[str, ...] = ()


def _check(result: Any, found: Estimates) -> None:
    if found.root is None and has_diverged(result):  # a formula's fit has checked itself
        raise ValueError(SEPARATED)
    converged = getattr(result, "mle_retvals", None) or {}
    if not (getattr(result, "converged", True) and converged.get("converged", True)):
        raise ValueError("the fit did not converge")
    variances = np.ravel(found.variances)[: -found.n_components or None]
    if not (np.isfinite(found.values).all() and (np.isfinite(variances) & (variances > 0)).all()):
        raise ValueError("an estimate or its standard error is not finite")


def attempt(fit: Callable[[], Any]) -> Attempt:
    with collected_warnings() as remarks:
        try:
            result = fit()
        except Exception as error:  # a user's function may raise anything
            return Attempt(failure=error)
        try:
            _check(result, found := estimates_of(result))
        except InputError:
            raise
        except (ValueError, np.linalg.LinAlgError) as error:
            return Attempt(failure=error)
    return Attempt(result, found, None, tuple(dict.fromkeys(remarks)))


def attempt_each(fit: Callable[[Floats], Any], draws: Floats, progress: bool) -> list[Attempt]:
    lines = tqdm(draws, "Analysing", unit=" tables", leave=False, delay=1, disable=not progress)
    return [attempt(lambda line=line: fit(line)) for line in lines]  # type: ignore[misc]


def lines_of_one(tried: Attempt, prob: float, df: float | None = None) -> pd.DataFrame | None:
    """The estimates of a single fit with their intervals, unless it failed."""
    if not (found := tried.estimates):
        return None
    lines = pd.DataFrame({"estimate": pd.Series(found.values)})
    lines["std_error"] = np.sqrt(np.ravel(found.variances))
    margin = scipy.stats.t.ppf((1 + prob) / 2, df or least_df([tried.result])) * lines["std_error"]
    return lines.assign(lower=lines["estimate"] - margin, upper=lines["estimate"] + margin)


def _reason(error: Exception) -> str:
    text = str(error).rstrip(".")
    return text if type(error) is ValueError else f"{type(error).__name__}: {text}"


def _terms(found: Estimates) -> tuple[Any, ...]:
    return tuple(getattr(found.values, "index", range(np.size(found.values))))


class Run:
    """Fits on fewer than half of the tables are not pooled: they would be a biased choice."""

    def __init__(
        self,
        attempts: list[Attempt],
        prob: float,
        df_complete: float | None = None,
        hint: str = "",
        unit: str = "tables",
    ) -> None:
        """The `hint` ends the error, if too many fits failed."""
        self._unit = unit
        self.attempts = attempts
        self.prob = prob
        self.given_df = df_complete
        self.failures = {k: _reason(one.failure) for k, one in enumerate(attempts) if one.failure}
        terms = {k: _terms(one.estimates) for k, one in enumerate(attempts) if one.estimates}
        usual = Counter(terms.values()).most_common(1)
        self.failures |= {k: "it had other terms" for k, one in terms.items() if one != usual[0][0]}
        sound = [one for k, one in enumerate(attempts) if k not in self.failures]
        if len(sound) < max(len(attempts) / 2, 2):
            cause = next((one.failure for one in attempts if one.failure), None)
            raise InputError(f"Nothing can be pooled. {self.failure_sentence}{hint}") from cause
        self.results = [one.result for one in sound]
        self.estimates = [one.estimates for one in sound if one.estimates]
        self.n_fixed = np.size(self.estimates[0].values) - self.estimates[0].n_components

    @property
    def failure_sentence(self) -> str:
        reasons = "; ".join(
            f"{why} ({n})" for why, n in Counter(self.failures.values()).most_common(3)
        )
        share = f"{len(self.failures)} of {len(self.attempts)}"
        return f"The analysis failed on {share} {self._unit}: {reasons}."

    def doubt_of_failures(self) -> list[str]:
        if not self.failures:
            return []
        return [
            f"{self.failure_sentence} The other {len(self.results)} were pooled, which may bias "
            "the result."
        ]

    @property
    def remarks(self) -> Counter[str]:
        """The fits' own warnings, with the number of tables that gave each."""
        return Counter(remark for one in self.attempts for remark in one.remarks)

    @cached_property
    def df_complete(self) -> Floats:
        df = least_df(self.results) if self.given_df is None else self.given_df
        return np.zeros(np.size(self.estimates[0].values)) + df

    @cached_property
    def table(self) -> pd.DataFrame:
        values = [one.values for one in self.estimates]
        variances = [one.variances for one in self.estimates]
        n_components = self.estimates[0].n_components
        return pooled_lines(values, variances, self.df_complete, self.prob, n_components)

    def _root(self, found: Estimates) -> Floats:
        if found.root is not None:
            return found.root
        if found.covariance is None:
            raise InputError(
                "This needs each analysis's covariance matrix, not only its variances."
            )
        return covariance_root(found.covariance[: self.n_fixed, : self.n_fixed])

    def fixed_part(self) -> tuple[Floats, Floats]:
        """(m, k) estimates and (m, k, k) roots of their covariances, without a mixed model's
        variances. The covariance itself loses twice as many digits to terms that are nearly alike.
        """
        values = [np.ravel(one.values)[: self.n_fixed] for one in self.estimates]
        return np.array(values), np.array([self._root(one) for one in self.estimates])

    def combined(self, weights: Floats, constants: Floats) -> pd.DataFrame:
        """A pooled line for each linear combination of the fixed coefficients."""
        values, roots = self.fixed_part()
        variances = np.array([((weights @ root) ** 2).sum(axis=1) for root in roots])
        df = np.where(weights != 0, self.df_complete[: self.n_fixed], np.inf).min(axis=1)
        return combine(values @ weights.T + constants, variances.clip(1e-300), df, self.prob)

    def tables_needed(self) -> int:
        """By von Hippel's rule, from the upper limit of the largest missing information."""
        table = self.table.iloc[: self.n_fixed]
        share = (table["riv"] / (1 + table["riv"])).max()
        upper = expit(logit(max(share, 1e-9)) + 1.96 * math.sqrt(2 / len(self.results)))
        return max(math.ceil(1 + 0.5 * (upper / _ERROR_OF_ERRORS) ** 2), PILOT_TABLES)
