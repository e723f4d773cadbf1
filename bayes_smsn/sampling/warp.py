"""Coordinates in which NUTS can cross the scales of the skewness's prior.

That prior has a narrow peak at symmetry and a wide, heavy tail, and no one step size suits both.
So gamma = f(|w|) w / |w|, where f(r) = c asinh(s sinh(r) / c) for the narrowest scale s. Each scale
is then about one unit wide in w. Beyond c the map is linear again, because a strong skewness has a
sharp direction.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from bayes_smsn.model.prior_density import SKEW_RATIO
from bayes_smsn.sampling.laplace import NormalApproximation
from em_reference.arrays import Floats, Ints
from em_reference.kernels.centred import MEAN
from em_reference.kernels.special import HALF_NORMAL_VARIANCE

LINEAR_FROM = 1.5  # c


def _length(vectors: Floats) -> Floats:
    return np.sqrt((vectors**2).sum(axis=1, keepdims=True) + 1e-16)


def _radial(length: Floats, ratio: float) -> tuple[Floats, Floats]:
    """asinh(ratio sinh(length)), and its slope."""
    inner = ratio * np.sinh(length)
    return np.arcsinh(inner), ratio * np.cosh(length) / np.hypot(1, inner)


@dataclass(frozen=True)
class Warped:
    """As `NormalApproximation`, but `mean + root z` holds each cluster's w in place of gamma."""

    normal: NormalApproximation
    mean: Floats
    root: Floats
    at: Ints
    """(clusters, p) places in the vector. With no lines, nothing is warped."""
    origin: Floats
    unit: Floats
    """gamma / c = origin + unit * coordinate."""
    ratio: float
    """s / c."""

    @classmethod
    def of(cls, normal: NormalApproximation, is_wanted: bool) -> Self:
        coordinates = normal.coordinates
        prior = normal.posterior.spec.priors.standard
        p = len(prior.mu_mean)
        n_narrower = len(prior.skew_weights) - 1
        count = None if is_wanted and n_narrower else 0
        narrowest = np.sqrt(HALF_NORMAL_VARIANCE / prior.skew_precision) / SKEW_RATIO**n_narrower
        origin, further = (
            coordinates.lines(np.full(coordinates.size, x))[:count, MEAN + p : MEAN + 2 * p]
            / LINEAR_FROM
            for x in (0.0, 1.0)
        )
        at = np.flatnonzero(coordinates.is_skew).reshape(-1, p)[:count]
        unit = further - origin
        mean = normal.mean.copy()
        root = normal.root.copy()
        ratio = float(narrowest) / LINEAR_FROM
        length = _length(gamma := origin + unit * mean[at])
        reached, along = _radial(np.minimum(length, 300.0), 1 / ratio)  # the inverse map
        direction = gamma / length
        across = reached / length
        radial = direction[:, :, None] * direction[:, None, :]
        slope = across[..., None] * (np.eye(p) - radial) + along[..., None] * radial
        mean[at] = across * gamma
        root[at] = slope @ (unit[..., None] * root[at])
        return cls(normal, mean, root, at, origin, unit, ratio)

    def _unwarp(self, white: Floats) -> tuple[Floats, Floats, Floats, Floats, Floats]:
        """Also w's direction and length, and the map's slopes across and along it."""
        point = self.mean + np.einsum("ij,j->i", self.root, white)
        length = _length(w := point[self.at])
        reached, along = _radial(length, self.ratio)
        point[self.at] = (w * reached / length - self.origin) / self.unit
        return point, w / length, length, reached / length, along

    def point(self, white: Floats) -> Floats:
        """In centred coordinates."""
        return self._unwarp(white)[0]

    @np.errstate(over="ignore", invalid="ignore")
    def slope(self, white: Floats) -> tuple[float, Floats]:
        """The log posterior density of z, and its gradient."""
        point, direction, length, across, along = self._unwarp(white)
        value, slope = self.normal.posterior.centred_slope(self.normal.coordinates, point)
        if value == -np.inf:
            return value, slope
        by_gamma = slope[self.at] / self.unit
        others = self.at.shape[1] - 1
        outwards = (along - across) * (by_gamma * direction).sum(axis=1, keepdims=True)
        outwards += others * (along / across - 1) / length + np.tanh(length) * (1 - along**2)
        slope[self.at] = across * by_gamma + outwards * direction
        value += float((others * np.log(across) + np.log(along)).sum())
        return value, np.einsum("ij,i->j", self.root, slope)
