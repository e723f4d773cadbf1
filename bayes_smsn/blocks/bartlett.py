"""Wishart matrices as PyMC variables, by Bartlett's decomposition.

A lower triangular B has B'B standard Wishart if its squared diagonal is chi-squared and the rest
normal. Those are the free variables `<name>_diagonal` and `<name>_below`.
"""

from typing import Any

import numpy as np

from bayes_smsn.blocks.block import Dims, Values
from em_reference.arrays import Floats


def factor_dims(name: str, *leading: str, column: str = "column") -> Dims:
    return {f"{name}_diagonal": (*leading, column), f"{name}_below": (*leading, f"{column}_pair")}


def add_factor(name: str, df: Any, p: int, dims: Dims, is_full: bool = True) -> Any:
    """Unless `is_full`, B is diagonal, with the same variances."""
    import pymc as pm
    import pytensor.tensor as pt

    degrees = df + (1 - p + np.arange(p)) * is_full
    # Chi-squared. PyMC's own has a constant in single precision, which varying degrees multiply.
    diagonal = pm.Gamma(
        f"{name}_diagonal", degrees / 2, np.array(0.5), dims=dims[f"{name}_diagonal"]
    )
    factor = pt.sqrt(diagonal)[..., None] * np.eye(p)
    if p > 1 and is_full:
        below = pm.Normal(f"{name}_below", dims=dims[f"{name}_below"])
        factor = factor[..., *np.tril_indices(p, -1)].set(below)
    return factor


def factor_values(name: str, factor: Floats, is_full: bool = True) -> Values:
    values = {f"{name}_diagonal": factor.diagonal(axis1=-2, axis2=-1) ** 2}
    p = factor.shape[-1]
    if p > 1 and is_full:
        values[f"{name}_below"] = factor[..., *np.tril_indices(p, -1)]
    return values


def read_factor(name: str, values: Values) -> Floats:
    diagonal = values[f"{name}_diagonal"]
    factor = np.sqrt(diagonal)[..., None] * np.eye(p := diagonal.shape[-1])
    factor[..., *np.tril_indices(p, -1)] = values.get(f"{name}_below", 0.0)
    return np.asarray(factor)


def draw_factor(df: Floats, p: int, rng: np.random.Generator) -> Floats:
    diagonal = np.sqrt(rng.chisquare(df[..., None] - p + 1 + np.arange(p)))
    return np.tril(rng.standard_normal((*df.shape, p, p)), -1) + diagonal[..., None] * np.eye(p)


def whitener_of(covariance: Floats) -> Floats:
    """The lower W whose W'W is the inverse."""
    return np.linalg.inv(np.linalg.cholesky(covariance))
