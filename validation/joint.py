"""The joint law of parameters and data under fixed priors, drawn with SciPy alone."""

import numpy as np
from scipy import stats

import bayes_smsn as bs
from em_reference.families import get_family
from em_reference.kernels.mixture import Mixture

PRIORS = bs.Priors(
    concentration=3.0,
    mu_mean=[0.5, -0.5],
    mu_sd=[1.5, 1.0],
    omega_df=7.0,
    omega_scale=np.array([[4.0, 1.0], [1.0, 3.0]]),
    skew_sd=1.5,
    tail_floor=2.0,
    tail_shape=3.0,
    tail_rate=1.0,
    coefficient_sd=np.array([0.7, 1.2]),
)


def draw_parameters(family, rng, n_clusters=2, q=0, cluster_effects=False):
    omega = stats.invwishart.rvs(PRIORS.omega_df, PRIORS.omega_scale, n_clusters, rng).reshape(
        -1, 2, 2
    )
    delta = (
        PRIORS.skew_sd * (np.linalg.cholesky(omega) @ rng.normal(size=(n_clusters, 2, 1)))[..., 0]
    )
    tail = PRIORS.tail_floor + rng.gamma(PRIORS.tail_shape, 1 / PRIORS.tail_rate, n_clusters)
    return Mixture(
        rng.dirichlet(np.full(n_clusters, PRIORS.concentration)),
        rng.normal(PRIORS.mu_mean, PRIORS.mu_sd, (n_clusters, 2)),
        delta,
        np.ascontiguousarray(omega),
        tail if get_family(family).tail else np.ones(n_clusters),
        rng.normal(0, PRIORS.coefficient_sd, (n_clusters, q, 2))[
            np.arange(n_clusters) * cluster_effects
        ],
    )


def draw_labels_and_scales(family, mixture, n, rng):
    z, law = rng.choice(len(mixture.weights), n, p=mixture.weights), get_family(family)
    return z, law.tail.draw_u(rng, mixture.tail[z]) ** law.kappa_power if law.tail else np.ones(n)


def draw_cells(mixture, z, kappa, rng, design=None):
    effects = 0 if design is None else np.einsum("ik,ikj->ij", design, mixture.coefficients[z])
    noise = (np.linalg.cholesky(mixture.omega)[z] @ rng.normal(size=(*mixture.mu[z].shape, 1)))[
        ..., 0
    ]
    skewing = np.abs(rng.normal(size=(len(z), 1))) * mixture.delta[z]
    return mixture.mu[z] + effects + np.sqrt(kappa)[:, None] * (skewing + noise)
