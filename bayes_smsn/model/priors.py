"""The priors: as a user sets them, and as a model holds them."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, fields, replace
from numbers import Real
from typing import Any, Protocol, Self

import numpy as np

from bayes_smsn.model.hyperpriors import Hyperpriors
from bayes_smsn.model.levels import LevelPriors
from bayes_smsn.model.prior_density import StandardPriors
from em_reference.display import card
from em_reference.errors import InputError
from em_reference.families import Family
from em_reference.kernels.mixture import Mixture
from em_reference.scaling import Scaling

OF_SKEWNESS = ("skew_sd", "skew_df", "skew_weights", "delta")


@dataclass(frozen=True, kw_only=True, eq=False)
class Priors:
    """The priors, in the data's units after any log. None follows the data.

        pi ~ Dirichlet(concentration)
        mu ~ Normal(mu_mean, mu_sd), for each column
        C ~ InverseWishart(omega_df, omega_scale)
        lambda ~ spherical t(skew_df), with the scale skew_sd / 4^k at the odds skew_weights[k]
        tail - tail_floor ~ Gamma(tail_shape, rate tail_rate)
        each effect ~ Normal(0, coefficient_sd), for the covariates made uncorrelated with unit sds

    With `on_covariance`, C is the covariance Omega + (1 - 2/pi) Delta Delta' of the cluster's
    skew-normal, and scale="partial" ties the clusters' C by about `pooling` rows. That is the
    default, unless `omega_df`, `omega_scale`, `skew_sd` or `delta` is set. Then C is Omega, nothing
    is pooled, and Delta | Omega ~ Normal(0, skew_sd^2 Omega). Where grades or labels are modelled,
    the clusters are pooled only if `pooling` or `on_covariance` is given.

    `mu_mean`, `mu_sd` and `coefficient_sd` take a number or one for each column. With covariates,
    the prior on mu is for the location at their mean. `omega_scale` takes a matrix, its diagonal,
    or one number for the whole diagonal. `tail` may be a number, which fixes it.

    `mu`, `delta` and `tail` also take a continuous PyMC distribution made with ``.dist()``,
    in place of the prior above. Such a model is sampled by NUTS. With a leading axis for the
    clusters, each has a prior of its own, as it does with a `mu_mean` or `mu_sd` of shape (G, p).

    In `add_mixture`, those distributions, `mu_mean` and `mu_sd` may depend on variables of your
    model. `mu`, `delta` and `tail` may also be such variables themselves.

    Examples
    --------
    >>> skew_laplace = bs.Priors(tail=1)
    >>> bs.Priors(mu_mean=0, mu_sd=[10, 100]).mu_mean
    0
    """

    concentration: float = 4.0
    mu_mean: Any = None
    mu_sd: Any = None
    omega_df: float | None = None
    omega_scale: Any = None
    skew_sd: float | None = None
    skew_df: float | None = None
    skew_weights: Any = None
    on_covariance: bool | None = None
    pooling: float | None = None
    tail_floor: float | None = None
    tail_shape: float = 2.0
    tail_rate: float | None = None
    coefficient_sd: Any = None
    mu: Any = None
    delta: Any = None
    tail: Any = None

    def __post_init__(self) -> None:
        for name in ("concentration", "omega_df", "skew_sd", "pooling", "tail_shape", "tail_rate"):
            _check_number(name, getattr(self, name))
        if self.skew_df != math.inf:
            _check_number("skew_df", self.skew_df)
        if self.skew_weights is not None:
            if np.ndim(self.skew_weights) != 1 or not len(self.skew_weights):
                raise InputError("The prior's skew_weights must be a list of positive numbers.")
            for weight in self.skew_weights:
                _check_number("skew_weights", weight)
        if self.on_covariance not in (None, True, False):
            raise InputError(f"on_covariance must be True or False, not {self.on_covariance!r}.")
        if self.on_covariance and self.delta is not None:
            raise InputError("A PyMC prior for delta cannot go with on_covariance=True.")
        _check_number("tail_floor", self.tail_floor, zero_allowed=True)
        if isinstance(self.tail, Real):
            _check_number("tail", self.tail)
        for name, value in self.custom.items():
            if getattr(value, "owner", None) is None:
                raise InputError(f"The prior for {name} must be a PyMC distribution from .dist().")
        if self.mu is not None and self.has_own_locations:
            raise InputError("Give the prior of mu as mu, or by mu_mean and mu_sd, but not both.")

    @property
    def custom(self) -> dict[str, Any]:
        """The PyMC distributions that stand in for conjugate priors."""
        given = {"mu": self.mu, "delta": self.delta}
        if not isinstance(self.tail, Real):
            given["tail"] = self.tail
        return {name: value for name, value in given.items() if value is not None}

    @property
    def has_own_locations(self) -> bool:
        """Whether mu's normal prior differs by cluster or is random, which takes PyMC."""
        return any(hasattr(one, "owner") or _is_table(one) for one in (self.mu_mean, self.mu_sd))

    @property
    def needs_pymc(self) -> bool:
        """Whether any of them is a PyMC distribution, which only NUTS can sample."""
        return bool(self.custom) or self.has_own_locations

    def _repr_html_(self) -> str:
        given = {one.name: getattr(self, one.name) for one in fields(self)}
        lines = {name: value for name, value in given.items() if value is not None}
        return card("Priors", lines, sentences=["Any setting that is not shown follows the data."])

    @property
    def is_default(self) -> bool:
        """Whether nothing was set."""
        given = [(getattr(self, one.name), one.default) for one in fields(self)]
        return all(
            value is None or (isinstance(value, Real) and value == usual) for value, usual in given
        )

    @property
    def sets_omega(self) -> bool:
        """Whether it asks for the inverse Wishart on Omega."""
        if self.on_covariance is not None:
            return not self.on_covariance
        given = self.omega_df, self.omega_scale, self.skew_sd, self.delta
        return any(value is not None for value in given)

    def suited_to(self, family: Family) -> Self:
        """Without the settings for parameters that this family lacks."""
        lacking: list[str] = []
        if family.tail is None:
            lacking.append("tail")
        if not family.is_skewed:
            lacking.extend(OF_SKEWNESS)
        changes: dict[str, Any] = dict.fromkeys(lacking)
        return replace(self, **changes)

    def numbers(self) -> dict[str, Any]:
        """Every setting but the PyMC distributions."""
        names = [one.name for one in fields(self) if one.name not in self.custom]
        return {name: getattr(self, name) for name in names}


def _is_table(value: Any) -> bool:
    try:
        return np.ndim(value) == 2
    except ValueError:  # ragged, which is refused when the defaults are filled in
        return False


def _check_number(name: str, value: Any, zero_allowed: bool = False) -> None:
    if value is not None and not (
        isinstance(value, Real)
        and np.isfinite(float(value))
        and (float(value) > 0 or (zero_allowed and value == 0))
    ):
        advice = " Only mu, mu_mean, mu_sd, delta and tail take variables or differ by cluster."
        is_richer = hasattr(value, "owner") or isinstance(value, list | tuple | np.ndarray)
        raise InputError(
            f"The prior's {name} must be a positive number, not {value!r}."
            + (advice if is_richer else "")
        )


class CustomPriors(Protocol):
    """Evaluates the priors that were given as PyMC distributions, in standard units."""

    @property
    def differ_by_cluster(self) -> bool:
        """Whether they give the clusters' places a meaning."""

    def tail_floor(self) -> float:
        """Where the support of the tail's prior begins."""

    def add_variable(self, name: str, dims: tuple[str, ...]) -> Any:
        """Add that parameter of every cluster to the current PyMC model."""

    def log_density(self, scaling: Scaling) -> Callable[[Mixture, Mixture], float]:
        """A function that returns the log density at a mixture, and adds its gradient."""

    def inside_support(self, start: Mixture, scaling: Scaling, n_classes: int) -> Mixture:
        """`start`, with any parameter that its prior excludes moved to that prior's centre. Beyond
        the known classes, each cluster takes the place whose prior suits it.
        """


@dataclass(frozen=True, eq=False)
class ResolvedPriors:
    requested: Priors
    filled: Priors
    """The same with every default filled in."""
    standard: StandardPriors
    evaluator: CustomPriors | None = None
    lost: tuple[str, ...] = ()
    """In a loaded fit, the parameters whose PyMC priors the file could not hold."""
    hyperpriors: Hyperpriors | None = None
    """If the clusters' prior is learned. `standard` then holds where the learning starts."""
    levels: LevelPriors = field(default_factory=LevelPriors)

    @classmethod
    def learned(
        cls, start: StandardPriors, hyper: Hyperpriors, levels: LevelPriors | None = None
    ) -> Self:
        return cls(Priors(), Priors(), start, hyperpriors=hyper, levels=levels or LevelPriors())

    @property
    def custom(self) -> dict[str, Any]:
        return self.filled.custom

    @property
    def replaced(self) -> set[str]:
        """The parameters that were given PyMC priors."""
        return {*self.custom, *self.lost}

    def add_custom(self, name: str, dims: tuple[str, ...]) -> Any:
        """The PyMC variable of a parameter that was given such a prior, and otherwise None."""
        evaluator = self.evaluator
        return evaluator.add_variable(name, dims) if evaluator and name in self.custom else None

    def require_whole(self) -> None:
        if self.lost:
            raise InputError(
                f"This needs the PyMC priors of {', '.join(self.lost)}, which a saved fit "
                "does not hold. Fit again with them."
            )
