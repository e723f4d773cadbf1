"""The joint law of parameters and data under fixed priors, drawn with SciPy alone."""

from dataclasses import replace

import numpy as np
from scipy import stats

import bayes_smsn as bs
from bayes_smsn.model.standard_priors import for_kernels
from bayes_smsn.model.structure import Structure
from em_reference.families import get_family
from em_reference.kernels.mixture import Mixture
from em_reference.scaling import Scaling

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


# The default kind of prior, with its numbers fixed, for each `scale`.
_SKEW = {"skew_sd": 3.0, "skew_df": 4.0, "skew_weights": (0.5, 0.2, 0.3)}
CENTRED = replace(PRIORS, on_covariance=True, pooling=8.0, **_SKEW)
BY_SCALE = {"partial": CENTRED, "free": replace(CENTRED, pooling=None)}
BY_SCALE |= dict.fromkeys(("shared", "diagonal", "shared-diagonal"), replace(PRIORS, **_SKEW))


def priors_for(family, scale):
    priors = BY_SCALE.get(scale, PRIORS)
    if get_family(family).is_skewed:
        return priors
    return replace(priors, skew_sd=None, skew_df=None, skew_weights=None)


def standard_priors(family, scale=None, cluster_effects=False):
    """For two clusters of two columns. Without `scale`, the inverse Wishart on Omega."""
    structure = Structure(get_family(family), 2, 2, None, 0, cluster_effects, scale or "free")
    return for_kernels(priors_for(family, scale), Scaling(np.zeros(2), np.ones(2)), structure)


def _draw_matrices(scale, n_clusters, rng):
    df, matrix = PRIORS.omega_df, PRIORS.omega_scale
    if scale in ("diagonal", "shared-diagonal"):
        variances = np.diag(matrix) / rng.chisquare(df - 1, (n_clusters, 2))
        return variances[np.arange(n_clusters) * (scale == "diagonal"), :, None] * np.eye(2)
    drawn = stats.invwishart.rvs(df, matrix, n_clusters, rng).reshape(-1, 2, 2)
    if scale != "partial":
        return drawn[np.arange(n_clusters) * (scale != "shared")]
    # The first is the inverse of the precisions' sum, which they share as independent Wisharts do.
    parts = stats.wishart.rvs(df + rng.gamma(2, CENTRED.pooling / 2), np.eye(2), n_clusters, rng)
    turn = np.linalg.cholesky(drawn[0]) @ np.linalg.cholesky(parts.sum(axis=0)).T
    return turn @ np.linalg.inv(parts) @ turn.T


def draw_parameters(family, rng, n_clusters=2, q=0, cluster_effects=False, scale=None):
    omega = _draw_matrices(scale, n_clusters, rng)
    skew = (CENTRED if scale else PRIORS).skew_sd * rng.normal(size=(n_clusters, 2))
    if scale:
        skew /= np.sqrt(rng.chisquare(CENTRED.skew_df, (n_clusters, 1)) / CENTRED.skew_df)
        skew /= 4.0 ** rng.choice(3, (n_clusters, 1), p=CENTRED.skew_weights)
    skew *= get_family(family).is_skewed
    share = (1 - 2 / np.pi) * (scale in ("partial", "free"))
    skew /= np.sqrt(1 + share * (skew**2).sum(axis=1, keepdims=True))
    delta = (np.linalg.cholesky(omega) @ skew[..., None])[..., 0]
    omega = omega - share * delta[:, :, None] * delta[:, None, :]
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
