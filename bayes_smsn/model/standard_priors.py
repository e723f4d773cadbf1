"""Filled priors in the standard units and the form that the kernels read."""

import math
from numbers import Real

import numpy as np

from bayes_smsn.model.pooled_covariances import NO_POOLING, pooling_nodes
from bayes_smsn.model.prior_density import StandardPriors
from bayes_smsn.model.priors import Priors
from bayes_smsn.model.structure import Structure
from em_reference.kernels.mixture import DIAGONAL
from em_reference.kernels.special import HALF_NORMAL_VARIANCE
from em_reference.scaling import Scaling


def for_kernels(priors: Priors, scaling: Scaling, structure: Structure) -> StandardPriors:
    """PyMC distributions are not carried over."""
    effect_sd = priors.mu_sd if priors.coefficient_sd is None else priors.coefficient_sd
    df = float(priors.omega_df or 0)
    p = structure.n_columns
    pooling = NO_POOLING
    scale = priors.omega_scale / np.outer(scaling.spread, scaling.spread)
    if structure.form & DIAGONAL:  # the inverse Wishart's own law of each variance
        df = df - p + 1
        scale = scale * np.eye(p)
    if structure.scale == "partial" and structure.n_clusters > 1 and priors.pooling:
        pooling = pooling_nodes(df, priors.pooling, structure.n_clusters, p)
    odds = np.array([1.0] if priors.skew_weights is None else priors.skew_weights, float)
    is_skewed = structure.family.is_skewed
    return StandardPriors(
        concentration=float(priors.concentration),
        mu_mean=scaling.standardise(priors.mu_mean),
        mu_precision=np.diag((scaling.spread / priors.mu_sd) ** 2),
        omega_df=df,
        omega_scale=np.ascontiguousarray(scale),
        skew_precision=float(priors.skew_sd or 1) ** -2,
        tail_floor=float(priors.tail_floor or 0),
        tail_shape=float(priors.tail_shape),
        tail_rate=float(priors.tail_rate or 0),
        fixed_tail=structure.family.tail is None or isinstance(priors.tail, Real),
        effect_precision=(scaling.spread / effect_sd) ** 2,
        cluster_effects=structure.cluster_effects,
        skew_df=float(priors.skew_df or math.inf),
        skew_weights=odds / odds.sum(),
        skew_share=HALF_NORMAL_VARIANCE if priors.on_covariance and is_skewed else 0.0,
        form=structure.form,
        pooling=pooling,
        symmetric=not is_skewed,
    )
