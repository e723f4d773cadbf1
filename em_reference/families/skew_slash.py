"""U ~ Beta(alpha, 1) and kappa = 1/U."""

import numpy as np

from em_reference.arrays import Floats
from em_reference.families.base import Family, Tail
from em_reference.kernels.mixing import TRUNCATED, Law


def _kappa_moment(alpha: Floats, r: float) -> Floats:
    return np.divide(alpha, alpha - r, out=np.full_like(alpha, np.inf), where=alpha > r)


FAMILY = Family(
    "skew-slash",
    Law(TRUNCATED, a_slope=1.0),
    kappa_power=-1.0,
    tail=Tail(
        symbol="alpha",
        u_distribution="Beta",
        u_arguments=lambda alpha: {"alpha": alpha, "beta": 1.0},
        draw_u=lambda rng, alpha: rng.beta(alpha, 1.0),
        kappa_moment=_kappa_moment,
        bounds=lambda p: (0.55, 100.0),  # above 1/2, so that every imputation has a mean
        start=2.5,
        prior_floor=lambda p: 1.0,  # finite variance
        prior_rate=0.3,
    ),
)
