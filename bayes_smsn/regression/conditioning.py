"""Uncorrelated columns that span a design, so that no fit depends on its terms' units."""

from typing import NamedTuple, Self

import numpy as np
from scipy.linalg import solve_triangular

from em_reference.arrays import Floats

# A column that is left after this much cancellation keeps four of its sixteen digits.
_MOST_CANCELLATION = 1e12


class Conditioned(NamedTuple):
    """`lines` is the design times `to_terms`, which is upper triangular. So the design's own
    coefficients are `to_terms` times those of `lines`.
    """

    lines: Floats
    """Orthogonal columns with a mean square of one."""
    to_terms: Floats

    @classmethod
    def of(cls, design: Floats) -> Self:
        to_terms = _whitener(design)
        return cls(design @ to_terms, to_terms)


def _whitener(design: Floats) -> Floats:
    upper = np.linalg.qr(design, mode="r") / np.sqrt(len(design))
    upper *= np.where(upper.diagonal() < 0, -1, 1)[:, None]
    # A column that repeats the earlier ones exactly is left with its rounding error.
    least = np.finfo(float).eps * _sizes(design)
    np.fill_diagonal(upper, np.maximum(upper.diagonal(), least))
    return np.asarray(solve_triangular(upper, np.eye(len(upper))))


def _sizes(design: Floats) -> Floats:
    largest = np.abs(design).max(axis=0)
    return np.where(largest > 0, largest, 1.0)


def first_dependent(design: Floats) -> int | None:
    """The first column that follows from those before it, but for rounding."""
    with np.errstate(all="ignore"):
        cancellation = _sizes(design) @ np.abs(_whitener(design))
    lost = np.flatnonzero(~(cancellation < _MOST_CANCELLATION))
    return int(lost[0]) if len(lost) else None


def covariance_root(covariance: Floats) -> Floats:
    """A matrix whose product with its transpose is `covariance`, in whatever units."""
    errors = np.sqrt(covariance.diagonal())
    sizes, axes = np.linalg.eigh(covariance / np.outer(errors, errors))
    return np.asarray(errors[:, None] * axes * np.sqrt(sizes.clip(0)))
