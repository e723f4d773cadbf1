"""The priors: what a user may set, and the defaults that follow the data."""

from dataclasses import dataclass, fields, replace
from numbers import Real
from typing import Any

import numpy as np

from bayes_smsn.kernels.prior import Prior
from bayes_smsn.model.pilot import unexplained_variances, within_cluster_scale
from em_reference.arrays import Floats
from em_reference.errors import InputError
from em_reference.families import Family
from em_reference.parameters import check_positive_definite
from em_reference.scaling import Scaling


@dataclass(frozen=True, kw_only=True, eq=False)
class Priors:
    """Priors for every cluster alike, in the data's units after any log. None follows the data.

        pi ~ Dirichlet(concentration)
        mu ~ Normal(mu_mean, mu_sd), for each column
        Omega ~ InverseWishart(omega_df, omega_scale)
        Delta | Omega ~ Normal(0, skew_sd^2 Omega), so that lambda has about that spread
        tail - tail_floor ~ Gamma(tail_shape, rate tail_rate)

    `mu_mean` and `mu_sd` take a number or one for each column. `omega_scale` takes a
    matrix, its diagonal, or one number for the whole diagonal. `tail` may be a number,
    which fixes it.

    `mu`, `delta` and `tail` also take a continuous PyMC distribution made with `.dist()`,
    for one cluster, in place of the prior above. Such a model is sampled by NUTS.
    """

    concentration: float = 4.0
    mu_mean: Any = None
    mu_sd: Any = None
    omega_df: float | None = None
    omega_scale: Any = None
    skew_sd: float | None = None
    tail_floor: float | None = None
    tail_shape: float = 2.0
    tail_rate: float | None = None
    mu: Any = None
    delta: Any = None
    tail: Any = None

    def __post_init__(self) -> None:
        for name in ("concentration", "omega_df", "skew_sd", "tail_shape", "tail_rate"):
            _check_number(name, getattr(self, name))
        _check_number("tail_floor", self.tail_floor, zero_allowed=True)
        if isinstance(self.tail, Real):
            _check_number("tail", self.tail)
        for name, value in self.custom.items():
            if getattr(value, "owner", None) is None or value.name is not None:
                raise InputError(f"The prior for {name} must be a PyMC distribution from .dist().")

    @property
    def custom(self) -> dict[str, Any]:
        """The PyMC distributions that stand in for conjugate priors."""
        given = {"mu": self.mu, "delta": self.delta}
        if not isinstance(self.tail, Real):
            given["tail"] = self.tail
        return {name: value for name, value in given.items() if value is not None}

    def numbers(self) -> dict[str, Any]:
        """Every setting but the PyMC distributions."""
        names = [field.name for field in fields(self) if field.name not in self.custom]
        return {name: getattr(self, name) for name in names}


def _check_number(name: str, value: Any, zero_allowed: bool = False) -> None:
    if value is not None and not (
        isinstance(value, Real)
        and np.isfinite(float(value))
        and (float(value) > 0 or (zero_allowed and value == 0))
    ):
        raise InputError(f"The prior's {name} must be a positive number, not {value!r}.")


def _per_column(name: str, value: Any, p: int, positive: bool) -> Floats:
    try:
        array = np.broadcast_to(np.asarray(value, dtype=float), (p,)).copy()
    except (TypeError, ValueError):
        raise InputError(f"The prior's {name} must be one number or {p}, one a column.") from None
    if not np.isfinite(array).all() or (positive and (array <= 0).any()):
        raise InputError(f"The prior's {name} must be finite{' and positive' * positive}.")
    return array


def _given(value: Any, default: Any) -> Any:
    return default if value is None else value


def _omega_scale(given: Any, X: Floats, scaling: Scaling, n_clusters: int) -> Floats:
    p = X.shape[1]
    if given is None:
        within = within_cluster_scale(scaling.standardise(X), n_clusters)
        # The diagonal is a ridge on each column's regression on the rest. With many rows for
        # each parameter little is needed, and more would hide strong skewness: Omega is thin.
        rows = (~np.isnan(X)).any(axis=1).sum() / n_clusters
        scale = np.clip(5 * p**2 / rows, 0.05, 1.0) * (
            within + 1.5 * p * unexplained_variances(within)
        )
        return scale * np.outer(scaling.spread, scaling.spread)
    if np.ndim(given) < 2:
        return np.diag(_per_column("omega_scale", given, p, positive=True))
    scale = np.array(given, dtype=float)
    if scale.shape != (p, p) or not np.isfinite(scale).all():
        raise InputError(f"The prior's omega_scale must be a finite {p} by {p} matrix.")
    check_positive_definite("The prior's omega_scale", scale)
    return scale


def resolve(priors: Priors, X: Floats, scaling: Scaling, n_clusters: int, family: Family) -> Priors:
    """Fill every None with its default for this table."""
    p, half_range = X.shape[1], (np.nanmax(X, axis=0) - np.nanmin(X, axis=0)) / 2
    if priors.omega_df is not None and priors.omega_df <= p - 1:
        raise InputError(f"The prior's omega_df must exceed {p - 1}, the columns less one.")
    filled = replace(
        priors,
        mu_mean=_per_column("mu_mean", _given(priors.mu_mean, scaling.centre), p, positive=False),
        mu_sd=_per_column("mu_sd", _given(priors.mu_sd, half_range), p, positive=True),
        omega_df=_given(priors.omega_df, p + 2.0),
        omega_scale=_omega_scale(priors.omega_scale, X, scaling, n_clusters),
        skew_sd=_given(priors.skew_sd, float(np.sqrt(12 / p + 40 / p**2))),
    )
    if family.tail is None:
        if priors.tail is not None:
            raise InputError(f"{family.name} has no tail parameter to fix or give a prior.")
        return filled
    floor = _given(priors.tail_floor, float(family.tail.prior_floor(p)))
    if "tail" in priors.custom:
        from bayes_smsn.model.custom import lower_limit

        floor = lower_limit(priors.tail)
    return replace(
        filled, tail_floor=floor, tail_rate=_given(priors.tail_rate, family.tail.prior_rate)
    )


def for_kernels(priors: Priors, scaling: Scaling, family: Family) -> Prior:
    """Resolved priors in standard units. PyMC distributions are not carried over."""
    return Prior(
        concentration=float(priors.concentration),
        mu_mean=scaling.standardise(priors.mu_mean),
        mu_precision=(scaling.spread / priors.mu_sd) ** 2,
        omega_df=float(_given(priors.omega_df, 0)),
        omega_scale=np.ascontiguousarray(
            priors.omega_scale / np.outer(scaling.spread, scaling.spread)
        ),
        skew_precision=float(_given(priors.skew_sd, 1)) ** -2,
        tail_floor=float(_given(priors.tail_floor, 0)),
        tail_shape=float(priors.tail_shape),
        tail_rate=float(_given(priors.tail_rate, 0)),
        fixed_tail=family.tail is None or isinstance(priors.tail, Real),
    )
