"""What a family supplies."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from em_reference.kernels.mixing import Law


@dataclass(frozen=True)
class Tail:
    """A family's tail parameter, and the law H of U that it indexes."""

    symbol: str
    u_distribution: str
    """The name of H in PyMC."""
    u_arguments: Callable[[Any], dict[str, Any]]
    """PyMC's arguments for H, given the tail as a number, an array or a tensor."""
    draw_u: Callable[[Any, Any], Any]
    """Draws of U, given a NumPy generator and an array of tails."""
    kappa_moment: Callable[[Any, float], Any]
    """E[kappa^r] given the tail and r; infinite where it does not exist."""
    bounds: Callable[[int], tuple[float, float]]
    """The range of an ECM estimate, given the number of columns."""
    start: float
    """How far above its lower bound the ECM starts."""
    prior_floor: Callable[[int], float]
    """The default prior is this floor, given the number of columns, plus Gamma(2, rate)."""
    prior_rate: float


@dataclass(frozen=True)
class Family:
    name: str
    law: Law
    """The density of s = -log kappa, as the kernels read it."""
    kappa_power: float = 1.0
    """kappa = U ** kappa_power."""
    tail: Tail | None = None
    is_skewed: bool = True
    """Or else lambda is zero."""
