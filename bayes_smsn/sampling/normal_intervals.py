"""A standard normal between two limits, without branches, so that loops over it vectorise."""

import math

from em_reference.kernels.jit import inlined
from em_reference.kernels.special import exp, log, log_ndtr, mills

_FARTHEST = 1e4  # standard deviations, so that a log chance stays finite
_TINY = 1e-300  # likewise


@inlined
def _lower_tail(lower: float, upper: float) -> tuple[float, float]:
    """log Phi of the nearer limit, and the share of that beyond the farther one, for the
    interval mirrored so that it lies mostly below zero.
    """
    mirrored = lower > -upper
    far = -upper if mirrored else lower
    near = -lower if mirrored else upper
    log_near = log_ndtr(min(max(near, -_FARTHEST), _FARTHEST))
    return log_near, exp(log_ndtr(max(far, -2 * _FARTHEST)) - log_near)


@inlined
def log_mass(lower: float, upper: float) -> float:
    log_near, beyond = _lower_tail(lower, upper)
    return log_near + log(max(1.0 - beyond, _TINY))


@inlined
def mass_and_quantile(lower: float, upper: float, share: float) -> tuple[float, float]:
    """The log mass, and the point below which `share` of it lies, good to 1e-5."""
    log_near, beyond = _lower_tail(lower, upper)
    mirrored = lower > -upper
    inside = max(1.0 - beyond, _TINY)
    log_below = log_near + log(beyond + inside * (1.0 - share if mirrored else share))
    is_high = log_below > -0.6931471805599453
    target = log(max(1.0 - exp(log_below), 1e-17)) if is_high else log_below
    # Abramowitz and Stegun's 26.2.22, and a Newton step on log Phi.
    t = math.sqrt(-2.0 * target)
    x = (2.30753 + 0.27061 * t) / (1.0 + t * (0.99229 + 0.04481 * t)) - t
    x -= (log_ndtr(x) - target) / mills(x)
    x = -x if is_high != mirrored else x
    return log_near + log(inside), min(max(x, lower), upper)
