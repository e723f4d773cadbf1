"""The defaults of the priors, which follow the data."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from bayes_smsn.model.data import Data
from bayes_smsn.model.priors import OF_SKEWNESS, CustomPriors, Priors
from bayes_smsn.model.structure import Structure
from bayes_smsn.model.within_scale import unexplained_variances, within_cluster_scale
from em_reference.arrays import Floats, Ints
from em_reference.ecm.regression import least_squares
from em_reference.errors import InputError
from em_reference.kernels.mixture import DIAGONAL
from em_reference.parameters import check_positive_definite

_ROWS_A_LEVELLED_COLUMN = 5  # more weight for the prior, since levels tell little of a latent scale
_SKEW_DF = 4.0  # heavy tails, so that a sharp edge is not ruled out
_SKEW_WEIGHTS = 0.4, 0.05, 0.15, 0.4  # without mass near symmetry, Sigma would always be overstated
_POOLING = 4.0  # rows for each degree of freedom that the inverse Wishart has


def _given(value: Any, default: Any) -> Any:
    return default if value is None else value


def _per_column(name: str, value: Any, p: int, positive: bool) -> Floats:
    try:
        array = np.broadcast_to(np.asarray(value, dtype=float), (p,)).copy()
    except (TypeError, ValueError):
        raise InputError(f"The prior's {name} must be one number or {p}, one a column.") from None
    if not np.isfinite(array).all() or (positive and (array <= 0).any()):
        raise InputError(f"The prior's {name} must be finite{' and positive' * positive}.")
    return array


def _default_omega_scale(
    data: Data, structure: Structure, extra_rows: int, guide: Ints | None
) -> Floats:
    n_clusters = structure.n_clusters
    X = data.informative
    spread = data.scaling.spread
    p = len(data.names)
    within = within_cluster_scale(
        X - data.design @ least_squares(X, data.design), n_clusters, guide, data.known
    )
    # The diagonal is a ridge on each column's regression on the rest. With many rows for
    # each parameter little is needed, and more would hide strong skewness: Omega is thin.
    share = np.clip(5 * p**2 / (len(X) / n_clusters), 0.05, 1.0)
    scale = share * (within + 1.5 * p * unexplained_variances(within))
    if structure.form & DIAGONAL:  # there is no regression, and the ridge would only inflate Omega
        scale = share * within
    may_correlate = np.outer(~data.is_levelled, ~data.is_levelled) | np.eye(p, dtype=bool)
    return (scale + extra_rows * within * may_correlate) * np.outer(spread, spread)


def _checked_omega_scale(given: Any, p: int) -> Floats:
    if np.ndim(given) < 2:
        return np.diag(_per_column("omega_scale", given, p, positive=True))
    scale = np.array(given, dtype=float)
    if scale.shape != (p, p) or not np.isfinite(scale).all():
        raise InputError(f"The prior's omega_scale must be a finite {p} by {p} matrix.")
    check_positive_definite("The prior's omega_scale", scale)
    return scale


def is_pooled_by_default(priors: Priors, data: Data) -> bool:
    """With grades or labels, the prior's extra rows already draw every cluster to one matrix."""
    return not priors.sets_omega and (bool(priors.on_covariance) or not data.is_levelled.any())


def with_defaults(
    priors: Priors,
    data: Data,
    structure: Structure,
    evaluator: CustomPriors | None,
    guide: Ints | None = None,
) -> Priors:
    """Fill every None with its default for this table. `guide` is as in `within_cluster_scale`."""
    X = data.values
    scaling = data.scaling
    family = structure.family
    if priors.on_covariance and structure.scale not in ("partial", "free"):
        raise InputError(f"on_covariance=True cannot go with scale={structure.scale!r}.")
    on_omega = priors.sets_omega
    on_covariance = not on_omega and structure.scale in ("partial", "free")
    is_pooled = structure.scale == "partial"
    p = X.shape[1]
    half_range = (np.nanmax(X, axis=0) - np.nanmin(X, axis=0)) / 2
    if priors.omega_df is not None and priors.omega_df <= (least := p - 1 + on_covariance):
        raise InputError(f"The prior's omega_df must exceed {least} for {p} column(s).")
    # Correlations, or T as a common factor, could explain grades and labels as well as clusters
    # do, and one cluster would then empty. So each such column adds rows in which it is independent
    # of the rest, adds one to each weight's prior, and brings no skewness of its own.
    n_levelled = int(data.is_levelled.sum())
    is_default = priors.omega_df is None and priors.omega_scale is None
    extra_rows = _ROWS_A_LEVELLED_COLUMN * n_levelled * is_default
    sharing = structure.n_clusters if is_pooled and not n_levelled else 1  # of one ridge
    skew_variance = (12 / p + (40 if on_omega else 120) / p**2) * (max(p - n_levelled, 1) / p)
    filled = replace(
        priors,
        concentration=priors.concentration
        + n_levelled * (priors.concentration == Priors.concentration),
        mu_mean=_per_column("mu_mean", _given(priors.mu_mean, scaling.centre), p, positive=False),
        mu_sd=_per_column("mu_sd", _given(priors.mu_sd, half_range), p, positive=True),
        omega_df=_given(priors.omega_df, p + 2.0 + extra_rows),
        omega_scale=_default_omega_scale(data, structure, extra_rows, guide) / sharing
        if priors.omega_scale is None
        else _checked_omega_scale(priors.omega_scale, p),
        coefficient_sd=_per_column(
            "coefficient_sd", _given(priors.coefficient_sd, half_range), p, positive=True
        ),
        skew_sd=_given(priors.skew_sd, float(np.sqrt(skew_variance))),
        skew_df=_given(priors.skew_df, math.inf if on_omega else _SKEW_DF),
        skew_weights=_given(priors.skew_weights, (1.0,) if on_omega else _SKEW_WEIGHTS),
        on_covariance=on_covariance,
        pooling=_given(priors.pooling, _POOLING * (p + 2.0)) if is_pooled else None,
    )
    if not family.is_skewed:
        for name in OF_SKEWNESS:
            if getattr(priors, name) is not None:
                raise InputError(
                    f"The {family.name} family has no skewness, so it takes no {name}."
                )
        filled = replace(filled, skew_sd=None, skew_df=None, skew_weights=None)
    if family.tail is None:
        if priors.tail is not None:
            raise InputError(f"{family.name} has no tail parameter to fix or give a prior.")
        return filled
    floor = _given(priors.tail_floor, float(family.tail.prior_floor(p)))
    if evaluator and "tail" in priors.custom:
        floor = evaluator.tail_floor()
    return replace(
        filled, tail_floor=floor, tail_rate=_given(priors.tail_rate, family.tail.prior_rate)
    )
