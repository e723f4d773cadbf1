"""The priors: as a user sets them, and as a model holds them."""

from collections.abc import Callable
from dataclasses import dataclass, fields
from numbers import Real
from typing import Any, Protocol

import numpy as np

from bayes_smsn.model.prior_density import StandardPriors
from em_reference.errors import InputError
from em_reference.families import Family
from em_reference.kernels.mixture import Mixture
from em_reference.scaling import Scaling


@dataclass(frozen=True, kw_only=True, eq=False)
class Priors:
    """Priors for every cluster alike, in the data's units after any log. None follows the data.

        pi ~ Dirichlet(concentration)
        mu ~ Normal(mu_mean, mu_sd), for each column
        Omega ~ InverseWishart(omega_df, omega_scale)
        Delta | Omega ~ Normal(0, skew_sd^2 Omega), so that lambda has about that spread
        tail - tail_floor ~ Gamma(tail_shape, rate tail_rate)
        each effect ~ Normal(0, coefficient_sd), for the covariates made uncorrelated with unit sds

    `mu_mean`, `mu_sd` and `coefficient_sd` take a number or one for each column. With covariates,
    the prior on mu is for the location at their mean. `omega_scale` takes a matrix, its diagonal,
    or one number for the whole diagonal. `tail` may be a number, which fixes it.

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
    coefficient_sd: Any = None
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


class CustomPriors(Protocol):
    """Evaluates the priors that were given as PyMC distributions, in standard units."""

    def tail_floor(self) -> float:
        """Where the support of the tail's prior begins."""

    def log_density(self, scaling: Scaling) -> Callable[[Mixture, Mixture], float]:
        """A function that returns the log density at a mixture, and adds its gradient."""

    def inside_support(self, start: Mixture, scaling: Scaling) -> Mixture:
        """`start`, with any parameter that its prior excludes moved to that prior's centre."""


@dataclass(frozen=True, eq=False)
class ResolvedPriors:
    requested: Priors
    filled: Priors
    """The same with every default filled in."""
    standard: StandardPriors
    evaluator: CustomPriors | None = None
    lost: tuple[str, ...] = ()
    """In a loaded fit, the parameters whose PyMC priors the file could not hold."""

    @property
    def custom(self) -> dict[str, Any]:
        return self.filled.custom

    def require_whole(self) -> None:
        if self.lost:
            raise InputError(
                f"This needs the PyMC priors of {', '.join(self.lost)}, which a saved fit "
                "does not hold. Fit again with them."
            )


def for_kernels(
    priors: Priors, scaling: Scaling, family: Family, cluster_effects: bool = False
) -> StandardPriors:
    """Resolved priors in standard units. PyMC distributions are not carried over."""
    effect_sd = priors.mu_sd if priors.coefficient_sd is None else priors.coefficient_sd
    return StandardPriors(
        concentration=float(priors.concentration),
        mu_mean=scaling.standardise(priors.mu_mean),
        mu_precision=np.diag((scaling.spread / priors.mu_sd) ** 2),
        omega_df=float(priors.omega_df or 0),
        omega_scale=np.ascontiguousarray(
            priors.omega_scale / np.outer(scaling.spread, scaling.spread)
        ),
        skew_precision=float(priors.skew_sd or 1) ** -2,
        tail_floor=float(priors.tail_floor or 0),
        tail_shape=float(priors.tail_shape),
        tail_rate=float(priors.tail_rate or 0),
        fixed_tail=family.tail is None or isinstance(priors.tail, Real),
        effect_precision=(scaling.spread / effect_sd) ** 2,
        cluster_effects=cluster_effects,
    )
