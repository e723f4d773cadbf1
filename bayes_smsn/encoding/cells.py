"""The latent cells on which the mixture lies."""

from typing import NamedTuple, Self

import numpy as np
from scipy.special import ndtr, ndtri

from em_reference.arrays import Bools, Floats


class Cells(NamedTuple):
    """(n, latent columns). Every cell is a point, an interval or a gap."""

    lower: Floats
    upper: Floats

    @classmethod
    def of(cls, points: Floats) -> Self:
        """With NaN for a gap."""
        return cls(*(np.where(np.isnan(points), end, points) for end in (-np.inf, np.inf)))

    def standard_draws(self, rng: np.random.Generator) -> Floats:
        """A start: every cell standard normal within its limits."""
        low = ndtr(self.lower)
        high = ndtr(self.upper)
        chance = np.clip(low + (high - low) * rng.random(low.shape), 1e-9, 1 - 1e-9)
        return np.clip(ndtri(chance), self.lower, self.upper)

    @property
    def is_gap(self) -> Bools:
        return np.isinf(self.lower) & np.isinf(self.upper)

    @property
    def is_interval(self) -> Bools:
        return (self.lower < self.upper) & ~self.is_gap
