"""Standard units. Every fit runs in them, so the units of the columns cannot matter."""

from dataclasses import dataclass, field
from typing import Self

import numpy as np

from em_reference.arrays import Floats
from em_reference.kernels.mixture import Mixture


@dataclass(frozen=True)
class Scaling:
    centre: Floats
    spread: Floats
    covariate_centre: Floats = field(default_factory=lambda: np.zeros(0))
    covariate_root: Floats = field(default_factory=lambda: np.zeros((0, 0)))
    """Upper triangular R, with R'R the covariates' covariance."""

    @classmethod
    def of(cls, X: Floats, covariates: Floats | None = None) -> Self:
        """The median, and the mean distance from it: one wild value barely moves either."""
        centre = np.array([np.nanmedian(column) for column in X.T])
        pairs = zip(X.T, centre, strict=True)
        spread = np.array([np.nanmean(np.abs(x - middle)) for x, middle in pairs])
        if covariates is None or not covariates.size:
            return cls(centre, spread)
        mean = covariates.mean(axis=0)
        root = np.linalg.qr(covariates - mean, mode="r") / np.sqrt(len(covariates))
        return cls(centre, spread, mean, root * np.sign(root.diagonal())[:, None])

    def design(self, covariates: Floats) -> Floats:
        """The covariates centred and made uncorrelated, with unit variances."""
        return (covariates - self.covariate_centre) @ np.linalg.inv(self.covariate_root)

    def standardise(self, X: Floats) -> Floats:
        standard = X - self.centre
        standard /= self.spread
        return standard

    def log_jacobian(self, X: Floats) -> Floats:
        """What to add to each row's log density in standard units."""
        return -(~np.isnan(X) @ np.log(self.spread))

    def standardise_mixture(self, mixture: Mixture) -> Mixture:
        """mu moves from covariates of zero to their mean. The arrays may be tensors."""
        mu = mixture.mu
        coefficients = mixture.coefficients
        if len(self.covariate_centre):
            mu = mu + (self.covariate_centre[:, None] * coefficients).sum(axis=-2)
            coefficients = _combined(self.covariate_root, coefficients) / self.spread
        return mixture._replace(
            mu=(mu - self.centre) / self.spread,
            delta=mixture.delta / self.spread,
            omega=mixture.omega / np.outer(self.spread, self.spread),
            coefficients=coefficients,
        )

    def restore_effects(self, mu: Floats, effects: Floats) -> tuple[Floats, Floats]:
        """The intercept and coefficients, from the location at the covariates' mean and the
        effects of the design's columns.
        """
        if not len(self.covariate_centre):
            return mu, effects
        coefficients = _combined(np.linalg.inv(self.covariate_root), effects)
        return mu - (self.covariate_centre[:, None] * coefficients).sum(axis=-2), coefficients

    def restore_mixture(self, mixture: Mixture) -> Mixture:
        mu, coefficients = self.restore_effects(
            self.centre + mixture.mu * self.spread, mixture.coefficients * self.spread
        )
        return mixture._replace(
            mu=mu,
            delta=mixture.delta * self.spread,
            omega=mixture.omega * np.outer(self.spread, self.spread),
            coefficients=coefficients,
        )


def _combined(matrix: Floats, coefficients: Floats) -> Floats:
    """matrix @ coefficients, without the loop in Python that PyTensor has for a batch."""
    return (matrix[:, :, None] * coefficients[..., None, :, :]).sum(axis=-2)
