"""The maps between the paper's lambda and the hierarchy's Delta. All work on batches."""

import numpy as np
from numpy.typing import ArrayLike

from em_reference.arrays import Floats
from em_reference.errors import InputError


def roots(sigma: Floats) -> tuple[Floats, Floats]:
    """Return L and an orthogonal Q such that L Q' is the symmetric root of `sigma`.

    An eigendecomposition loses the small columns when units differ by many orders. The
    Cholesky factor L does not, and with the largest column first nor does its polar factor Q.
    """
    lower = np.linalg.cholesky(sigma)
    order = np.argsort(-np.diagonal(sigma, axis1=-2, axis2=-1), axis=-1)[..., None]
    graded = np.take_along_axis(lower, order, axis=-2)
    turn, triangle = np.linalg.qr(graded.mT)
    left, _, right = np.linalg.svd(triangle.mT)
    polar = np.empty_like(lower)
    np.put_along_axis(polar, order, left @ right @ turn.mT, axis=-2)
    return lower, polar


def whitened_skew(sigma: Floats, skew: Floats) -> tuple[Floats, Floats]:
    """Return the Cholesky factor L, and lambda rotated into the coordinates L^-1 (x - mu)."""
    lower, polar = roots(sigma)
    return lower, (polar.mT @ skew[..., None])[..., 0]


def skew_to_delta(sigma: ArrayLike, skew: ArrayLike) -> Floats:
    """Delta = Sigma^(1/2) lambda / sqrt(1 + lambda' lambda), for (..., p, p) and (..., p).

    Returns
    -------
    Delta, (..., p).

    Examples
    --------
    >>> em.skew_to_delta(np.eye(2), np.array([0.75, 0.0])).round(6).tolist()
    [0.6, 0.0]
    """
    lower, white = whitened_skew(np.asarray(sigma, float), np.asarray(skew, float))
    return (lower @ white[..., None])[..., 0] / np.sqrt(1 + (white**2).sum(-1, keepdims=True))


def delta_to_skew(sigma: ArrayLike, delta: ArrayLike) -> Floats:
    """lambda = Sigma^(-1/2) Delta / sqrt(1 - Delta' Sigma^-1 Delta).

    Returns
    -------
    lambda, (..., p).

    Examples
    --------
    >>> em.delta_to_skew(np.eye(2), np.array([0.6, 0.0])).round(6).tolist()
    [0.75, 0.0]
    """
    lower, polar = roots(np.asarray(sigma, float))
    white = solve_lower(lower, np.asarray(delta, float))
    remainder = 1 - (white**2).sum(-1, keepdims=True)
    if not (remainder > 0).all():
        raise InputError("delta is too long for sigma: Delta' Sigma^-1 Delta must be below 1.")
    return (polar @ white[..., None])[..., 0] / np.sqrt(remainder)


def solve_lower(lower: Floats, vector: Floats) -> Floats:
    """lower^-1 vector, with rows balanced so that the units of the columns do not matter."""
    size = np.abs(lower).max(axis=-1)
    return np.linalg.solve(lower / size[..., None], (vector / size)[..., None])[..., 0]
