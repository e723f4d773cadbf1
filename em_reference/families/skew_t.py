"""U ~ Gamma(nu/2, rate nu/2) and kappa = 1/U."""

import numpy as np
from scipy.special import poch

from em_reference.arrays import Floats
from em_reference.families.base import Family, Tail
from em_reference.kernels.mixing import WHOLE_LINE, Law


def _kappa_moment(nu: Floats, r: float) -> Floats:
    return np.where(nu > 2 * r, (nu / 2) ** r * poch(nu / 2, -r), np.inf)


FAMILY = Family(
    "skew-t",
    Law(WHOLE_LINE, a_slope=0.5, b_slope=0.5),
    kappa_power=-1.0,
    tail=Tail(
        symbol="nu",
        u_distribution="Gamma",
        u_arguments=lambda nu: {"alpha": nu / 2, "beta": nu / 2},
        draw_u=lambda rng, nu: rng.gamma(nu / 2, 2 / nu),
        kappa_moment=_kappa_moment,
        bounds=lambda p: (1.1, 200.0),  # above 1, so that every imputation has a mean
        start=9.0,
        prior_floor=lambda p: 2.0,  # finite variance
        prior_rate=0.1,
    ),
)
