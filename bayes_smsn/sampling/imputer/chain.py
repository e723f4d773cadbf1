"""One of the imputer's chains, and the pilot that it starts from."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np

from bayes_smsn.model.hyperpriors import FAMILY, Hyperpriors, default_hyperpriors, starting_prior
from bayes_smsn.model.links.coding import Cells, Coding
from bayes_smsn.model.prior_density import StandardPriors
from bayes_smsn.sampling.gibbs.latent_table import LatentTable, standard_draws
from bayes_smsn.sampling.gibbs.state import new_state
from bayes_smsn.sampling.imputer.sweep import pooled_sweep
from bayes_smsn.tables.censoring import Limits
from em_reference.arrays import Floats
from em_reference.ecm.partitions import k_means
from em_reference.errors import InputError
from em_reference.kernels.mixture import Mixture, no_coefficients

_COLLAPSED_EVERY = 8
_PILOT_SWEEPS, _PILOT_RIDGE = 30, 0.01


@dataclass(frozen=True, eq=False)
class Pilot:
    """A latent table completed under one component. It sets the hyperpriors' scale."""

    coding: Coding
    cells: Cells
    latent: Floats
    covariance: Floats

    @classmethod
    def run(cls, coding: Coding, X: Floats, limits: Limits, rng: np.random.Generator) -> Self:
        cells = coding.cells(X, limits)
        identity = np.eye(cells.lower.shape[1])
        hyper = default_hyperpriors(identity, _PILOT_RIDGE)
        chain = Chain(cells, standard_draws(cells, rng), 1, starting_prior(identity), hyper, rng)
        chain.sweep(_PILOT_SWEEPS, collapsed_every=1)
        latent = chain.table.matrix()
        covariance = np.atleast_2d(np.cov(latent.T))
        shrinkage = 1e-3 + (len(identity) / (len(identity) + len(latent))) ** 4
        return cls(coding, cells, latent, covariance + shrinkage * np.diag(covariance.diagonal()))

    def chain(self, n_components: int, rng: np.random.Generator) -> "Chain":
        prior, hyper = starting_prior(self.covariance), default_hyperpriors(self.covariance)
        return Chain(self.cells, self.latent, n_components, prior, hyper, rng)


def _from_k_means(X: Floats, n: int, prior: StandardPriors, rng: np.random.Generator) -> Mixture:
    labels = k_means(X, n, rng)
    sizes = np.bincount(labels, minlength=n)
    mu = np.eye(n)[labels].T @ X / np.maximum(sizes, 1)[:, None]
    residual = X - mu[labels]
    omega = residual.T @ residual / len(X) + 0.1 * prior.omega_scale / prior.omega_df
    tail = np.full(n, prior.tail_floor + 10.0)
    return Mixture(
        (sizes + 1) / (len(X) + n),
        mu,
        np.zeros_like(mu),
        np.tile(omega, (n, 1, 1)),
        tail,
        no_coefficients(mu),
    )


class Chain:
    def __init__(
        self,
        cells: Cells,
        start: Floats,
        n_components: int,
        prior: StandardPriors,
        hyper: Hyperpriors,
        rng: np.random.Generator,
    ) -> None:
        self.table, self.prior, self.hyper, self.rng = LatentTable(cells, start), prior, hyper, rng
        self.mixture, self.precision = (
            _from_k_means(start, n_components, prior, rng),
            np.ones(len(start)),
        )
        self.n_sweeps = 0

    def sweep(self, count: int, collapsed_every: int = _COLLAPSED_EVERY) -> None:
        for _ in self.sweeps([count], collapsed_every):
            pass

    def sweeps(self, counts: list[int], collapsed_every: int = _COLLAPSED_EVERY) -> Iterator[None]:
        """Yield after each of these numbers of sweeps."""
        table, state = self.table, new_state(self.mixture, self.precision)
        for left in counts:
            while left:
                phase = self.n_sweeps % collapsed_every
                rows, run = (
                    (table.completed, min(collapsed_every - phase, left))
                    if phase
                    else (table.collapsed, 1)
                )
                model = rows, table.intervals, FAMILY.law, self.prior, self.hyper
                self.prior = pooled_sweep(*model, run, self.rng, state)
                self.n_sweeps, left = self.n_sweeps + run, left - run
            if not math.isfinite(self.mixture.mu.sum() + self.mixture.omega.sum()):
                raise InputError(
                    "The sampler lost precision. Look for extreme values, such as a code for a gap."
                )
            yield
