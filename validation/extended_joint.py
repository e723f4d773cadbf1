"""The joint law with covariates and censoring, drawn with SciPy alone."""

import numpy as np

from bayes_smsn.table.censoring import Limits
from validation import joint


def standard_design(n):
    """A number and a yes/no, already centred and uncorrelated with unit variances."""
    raw = np.column_stack([np.ones(n), np.linspace(-1, 1, n) ** 3, np.arange(n) % 2])
    q, r = np.linalg.qr(raw)
    return (q * np.sign(r.diagonal()))[:, 1:] * np.sqrt(n)


def draw_everything(family, design, cluster_effects, rng, scale=None):
    mixture = joint.draw_parameters(family, rng, 2, design.shape[1], cluster_effects, scale)
    z, kappa = joint.draw_labels_and_scales(family, mixture, len(design), rng)
    return mixture, z, kappa, joint.draw_cells(mixture, z, kappa, rng, design)


def censor(X):
    """The first column has a detection limit, and the second a cap and a band. Returns the cells
    that are seen, and the others' limits.
    """
    below, above, within = X[:, 0] < 0.8, X[:, 1] > 0.5, (X[:, 1] > -2.5) & (X[:, 1] < -1)
    lower, upper = np.full(X.shape, -np.inf), np.full(X.shape, np.inf)
    upper[below, 0], lower[above, 1], lower[within, 1], upper[within, 1] = 0.8, 0.5, -2.5, -1.0
    limits = Limits(lower, upper)
    return np.where(limits.is_censored, np.nan, X), limits
