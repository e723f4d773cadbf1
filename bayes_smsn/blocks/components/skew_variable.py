"""The prior on each cluster's skewness: a mixture of spherical t laws, as a PyMC variable.

PyMC's multivariate laws would solve a linear system through SciPy for every cluster and scale.
"""

import math
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayes_smsn.model.prior_density import SKEW_RATIO
from bayes_smsn.model.specification import Specification
from em_reference.kernels.special import LOG_2PI

_NAME = "delta_standard"


def _log_spherical(squared: Any, p: int, df: float) -> Any:
    if df == math.inf:
        return -0.5 * (squared + p * LOG_2PI)
    constant = math.lgamma((df + p) / 2) - math.lgamma(df / 2) - p / 2 * math.log(df * math.pi)
    return constant - (df + p) / 2 * pt.log1p(squared / df)


def add_standard_skew(spec: Specification, dims: tuple[str, ...]) -> Any:
    prior = spec.priors.standard
    n_clusters = spec.structure.n_clusters
    p = spec.structure.n_columns
    weights = prior.skew_weights
    df = prior.skew_df
    if df == math.inf and len(weights) == 1:
        return pm.Normal(_NAME, dims=dims)
    scales = float(SKEW_RATIO) ** -np.arange(len(weights))
    log_weights = np.log(weights) - p * np.log(scales)

    def draw(centre: Any, size: Any) -> Any:
        scale = pt.as_tensor(scales)[pm.Categorical.dist(weights, shape=n_clusters)]
        if df < math.inf:
            scale *= pt.sqrt(df / pm.ChiSquared.dist(df, shape=n_clusters))
        return centre + scale[:, None] * pm.Normal.dist(shape=(n_clusters, p))

    def log_density(value: Any, centre: Any) -> Any:
        squared = ((value - centre) ** 2).sum(axis=-1, keepdims=True) / scales**2
        return pt.logsumexp(log_weights + _log_spherical(squared, p, df), axis=-1)

    return pm.CustomDist(
        _NAME,
        np.zeros((n_clusters, p)),
        dist=draw,
        logp=log_density,
        support_point=lambda rv, size, centre: centre,
        signature="(p)->(p)",
        dims=dims,
    )
