"""Tests that several coefficients are zero, from the analyses of completed tables."""

import math
from dataclasses import dataclass

import numpy as np
import scipy.stats

from bayes_smsn.regression.conditioning import Conditioned, first_dependent
from em_reference.arrays import Floats
from em_reference.display import card
from em_reference.errors import InputError


@dataclass(frozen=True)
class JointTest:
    """An F test that several coefficients are zero.

    Attributes
    ----------
    statistic, p_value : of the F distribution.
    df : its two degrees of freedom. The first is the number of coefficients.
    riv : the average relative increase in variance that the gaps cause.
    method : "D1", "D2" or "D3".
    terms : the coefficients' names.
    """

    statistic: float
    df: tuple[int, float]
    p_value: float
    riv: float
    method: str
    terms: tuple[str, ...]

    def _repr_html_(self) -> str:
        return card(str(self))

    def __str__(self) -> str:
        return (
            f"{self.method} of {', '.join(self.terms)}: F({self.df[0]}, {self.df[1]:.1f}) = "
            f"{self.statistic:.3f}, p = {self.p_value:.3g}"
        )


Found = tuple[float, float, float]
"""The statistic, its second degrees of freedom and the relative increase in variance."""


def as_test(found: Found, method: str, terms: list[str]) -> JointTest:
    statistic = max(float(found[0]), 0.0)
    df = float(found[1])
    k = len(terms)
    chi2 = scipy.stats.chi2
    f = scipy.stats.f
    p_value = f.sf(statistic, k, df) if df < 1e12 else chi2.sf(k * statistic, k)
    return JointTest(statistic, (k, df), float(p_value), float(found[2]), method, tuple(terms))


def _large_sample_df(k: int, m: int, riv: float) -> float:
    """Of Li, Raghunathan and Rubin (1991)."""
    if riv < 1e-100:
        return math.inf
    if (t := k * (m - 1)) > 4:
        return 4 + (t - 4) * (1 + (1 - 2 / t) / riv) ** 2
    return t * (1 + 1 / k) * (1 + 1 / riv) ** 2 / 2


def _small_sample_df(k: int, m: int, riv: float, df_complete: float) -> float:
    """Reiter's (2007). Where that is undefined, the sum of Barnard and Rubin's two inverses."""
    t = k * (m - 1)
    v = df_complete * (df_complete + 1) / (df_complete + 3)
    a = riv * t / max(t - 2, 1)
    near = v - 2 * (1 + a)
    far = v - 4 * (1 + a)
    if t <= 4 or far <= 0:
        return 1 / (1 / _large_sample_df(k, m, riv) + (1 + riv) / v)
    first = (near / (1 + a) ** 2 + 4 / (1 + a) + 4 / near) / far
    second = 8 * (near / (1 + a) + 1) / far**2 + 16 * near / far**3
    return min(4 + 1 / (1 / far + a**2 * (first + second) / (t - 4)), df_complete)


def standardised(values: Floats, roots: Floats) -> tuple[Floats, Floats]:
    """(m, k) estimates and their covariances, from (m, k, any) roots, as combinations whose mean
    covariance is a multiple of the identity. No test changes by that.
    """
    m, k, width = roots.shape
    stacked = roots.transpose(0, 2, 1).reshape(m * width, k)
    if first_dependent(stacked) is not None:
        raise InputError("These terms cannot be tested together: their covariance is singular.")
    lines, weights = Conditioned.of(stacked)
    lines = lines.reshape(m, width, k)
    return values @ weights, lines.transpose(0, 2, 1) @ lines


def by_wald(values: Floats, covariances: Floats, df_complete: float) -> Found:
    """D1, for (m, k) estimates."""
    m, k = values.shape
    estimate = values.mean(axis=0)
    precision = np.linalg.inv(covariances.mean(axis=0))
    riv = (1 + 1 / m) * np.trace(np.atleast_2d(np.cov(values.T)) @ precision) / k
    is_large = math.isinf(df_complete)
    df = _large_sample_df(k, m, riv) if is_large else _small_sample_df(k, m, riv, df_complete)
    return estimate @ precision @ estimate / (k * (1 + riv)), df, riv


def by_statistics(values: Floats, covariances: Floats) -> Found:
    """D2, from each table's own Wald statistic."""
    m, k = values.shape
    squares = np.einsum("ij,ij->i", values, np.linalg.solve(covariances, values[..., None])[..., 0])
    riv = (1 + 1 / m) * np.sqrt(squares).var(ddof=1)
    df = k ** (-3 / m) * (m - 1) * (1 + 1 / riv) ** 2 if riv > 1e-100 else math.inf
    return (squares.mean() / k - riv * (m + 1) / (m - 1)) / (1 + riv), df, riv


def by_likelihoods(own: Floats, at_pooled: Floats, k: int) -> Found:
    """D3, from each table's likelihood-ratio statistic at its own and at the pooled estimates."""
    m = len(own)
    riv = max((m + 1) / (k * (m - 1)) * (own.mean() - at_pooled.mean()), 0.0)
    return at_pooled.mean() / (k * (1 + riv)), _large_sample_df(k, m, riv), riv
