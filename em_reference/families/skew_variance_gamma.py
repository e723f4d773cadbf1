"""U ~ Gamma(eta, rate eta) and kappa = U. eta = 1 is the skew-Laplace."""

from scipy.special import poch

from em_reference.families.base import Family, Tail
from em_reference.kernels.mixing import WHOLE_LINE, Law

FAMILY = Family(
    "skew-variance-gamma",
    Law(WHOLE_LINE, a_slope=-1.0, c_slope=1.0),
    kappa_power=1.0,
    tail=Tail(
        symbol="eta",
        u_distribution="Gamma",
        u_arguments=lambda eta: {"alpha": eta, "beta": eta},
        draw_u=lambda rng, eta: rng.gamma(eta, 1 / eta),
        kappa_moment=lambda eta, r: poch(eta, r) / eta**r,
        # The density has a pole at the location for eta <= p/2, and a cusp up to (p + 1)/2.
        bounds=lambda p: ((p + 1) / 2 + 0.01, 200.0 + p / 2),
        start=3.0,
        prior_floor=lambda p: (p + 1) / 2,
        prior_rate=0.3,
    ),
)
