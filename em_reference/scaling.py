"""Standard units. Every fit runs in them, so the units of the columns cannot matter."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from em_reference.arrays import Floats
from em_reference.kernels.mixture import Mixture


@dataclass(frozen=True)
class Scaling:
    centre: Floats
    spread: Floats

    @classmethod
    def of(cls, X: Floats) -> Self:
        """The median, and the mean distance from it: one wild value barely moves either."""
        centre = np.array([np.nanmedian(column) for column in X.T])
        pairs = zip(X.T, centre, strict=True)
        return cls(centre, np.array([np.nanmean(np.abs(x - middle)) for x, middle in pairs]))

    def standardise(self, X: Floats) -> Floats:
        standard = X - self.centre
        standard /= self.spread
        return standard

    def log_jacobian(self, X: Floats) -> Floats:
        """What to add to each row's log density in standard units."""
        return -(~np.isnan(X) @ np.log(self.spread))

    def standardise_mixture(self, mixture: Mixture) -> Mixture:
        return mixture._replace(
            mu=(mixture.mu - self.centre) / self.spread,
            delta=mixture.delta / self.spread,
            omega=mixture.omega / np.outer(self.spread, self.spread),
        )

    def restore_mixture(self, mixture: Mixture) -> Mixture:
        return mixture._replace(
            mu=self.centre + mixture.mu * self.spread,
            delta=mixture.delta * self.spread,
            omega=mixture.omega * np.outer(self.spread, self.spread),
        )
