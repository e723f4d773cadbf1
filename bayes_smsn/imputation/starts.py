"""Where the imputer's chains begin: at the ECM's estimate, from a partition of their own."""

import math
from dataclasses import replace

import numpy as np

from bayes_smsn.model.specification import Specification
from em_reference.arrays import Floats
from em_reference.ecm.partitions import k_means
from em_reference.ecm.problem import Problem, constraints
from em_reference.kernels.mixture import Mixture, no_coefficients
from em_reference.kernels.rows import group_rows

_ECM_STEPS = 3  # a start need only be near, and each step costs many sweeps
_ROUGH_DROP = 11.0  # a start needs few digits of the E-step's integrals


def from_k_means(spec: Specification, latent: Floats, rng: np.random.Generator) -> Mixture:
    prior = spec.priors.standard
    count = spec.structure.n_clusters
    labels = k_means(latent, count, rng)
    sizes = np.bincount(labels, minlength=count)
    mu = np.eye(count)[labels].T @ latent / np.maximum(sizes, 1)[:, None]
    residual = latent - mu[labels]
    omega = residual.T @ residual / len(latent) + 0.1 * prior.omega_scale / prior.omega_df
    return Mixture(
        (sizes + 1) / (len(latent) + count),
        mu,
        np.zeros_like(mu),
        np.tile(omega, (count, 1, 1)),
        np.full(count, prior.tail_floor + 10.0),
        no_coefficients(mu),
    )


def from_ecm(spec: Specification, latent: Floats, rng: np.random.Generator) -> Mixture:
    """A few iterations on the completed `latent` table. With so many components the likelihood
    has no maximum, so each Omega is shrunk towards the one that the partition gives them all.
    They stop before any step in which a component empties.
    """
    mixture = from_k_means(spec, latent, rng)
    family = spec.structure.family
    family = replace(family, law=family.law._replace(drop=_ROUGH_DROP))
    rules = constraints(family, latent.shape[1], fixed_tail=True)
    problem = Problem(group_rows(latent), family, rules)
    problem = problem.with_ridge(spec.priors.standard.omega_df, mixture.omega[0])
    for _ in range(_ECM_STEPS):
        following = problem.step(mixture)[1]
        is_sound = math.isfinite(sum(values.sum() for values in following))
        if not (is_sound and following.weights.min() * len(latent) > 0.01):
            break
        mixture = following
    return mixture
