"""A normal approximation at the mode, corrected by Pareto-smoothed importance sampling."""

import math
from dataclasses import dataclass, replace
from functools import partial
from typing import Protocol, Self

import numpy as np
from arviz_stats.base import array_stats
from scipy.special import softmax

from bayes_smsn.model.posterior import Posterior, curvature
from bayes_smsn.model.specification import Specification
from bayes_smsn.sampling.diagnostics import LOWEST_ESS, diagnose
from bayes_smsn.sampling.draws import Sample, stack, take
from bayes_smsn.sampling.relabel import by_first_column
from bayes_smsn.sampling.settings import SamplerSettings
from em_reference.arrays import Floats
from em_reference.coordinates import Coordinates
from em_reference.kernels.mixture import Mixture

_FIRST_BATCH = 200  # proposals, enough for a first Pareto k
_BATCH = 40  # more at a time, so that few are made in vain
_MOST_PROPOSALS = 6000  # an approximation that needs more costs as much as a chain
_LEAST_CURVATURE = 0.02  # in units where a typical one is 1


class Proposal(Protocol):
    def propose(self, rng: np.random.Generator, count: int) -> tuple[Floats, Floats]:
        """Points in a normal approximation's coordinates, and log densities up to a constant."""


@dataclass(frozen=True)
class NormalApproximation:
    """Standard normal z stands for the coordinates `mean + root z`."""

    posterior: Posterior
    coordinates: Coordinates
    mean: Floats
    root: Floats

    @classmethod
    def at(cls, posterior: Posterior, mode: Mixture, guide: Posterior | None = None) -> Self:
        """`guide` gives the curvature, if `posterior` is not to."""
        coordinates = posterior.coordinates(mode)
        curved = guide or posterior
        mean = np.zeros(coordinates.size)
        hessian = curvature(
            lambda point: curved.centred_slope(coordinates, point)[1], mean, curved.map
        )
        values, vectors = np.linalg.eigh(hessian)
        root = vectors / np.sqrt(np.maximum(values, _LEAST_CURVATURE))
        # One Newton step, because the Jacobian of the coordinates moves the mode a little.
        height, slope = posterior.centred_slope(coordinates, mean)
        moved = root @ (root.T @ slope)
        better = posterior.centred_value(coordinates, moved)[0] > height
        return cls(posterior, coordinates, moved if better else mean, root)

    def point(self, white: Floats) -> Floats:
        return self.mean + np.einsum("ij,j->i", self.root, white)

    def propose(self, rng: np.random.Generator, count: int) -> tuple[Floats, Floats]:
        whites = rng.standard_normal((count, len(self.mean)))
        return np.array(list(map(self.point, whites))), -0.5 * (whites**2).sum(axis=1)

    def draws(self, rng: np.random.Generator, n_chains: int) -> Mixture:
        """(chain, draw) uncorrected ones."""
        chains = (self.propose(rng, _MOST_PROPOSALS // n_chains)[0] for _ in range(n_chains))
        return stack([stack(list(map(self.coordinates.mixture, points))) for points in chains])


def weighed_batch(
    normal: NormalApproximation, proposal: Proposal, rng: np.random.Generator, count: int
) -> tuple[Floats, Floats, Floats]:
    """Proposals, their log importance ratios and their log-likelihoods."""
    points, log_density = proposal.propose(rng, count)
    value_at = partial(normal.posterior.centred_value, normal.coordinates)
    values, likelihoods = np.transpose(normal.posterior.map(value_at, points))
    return points, values - log_density, likelihoods


def highest_pareto_k(n_draws: int) -> float:
    """Above it, this many draws are too few for a reliable estimate (Vehtari and others)."""
    return min(1 - 1 / math.log10(n_draws), 0.7)


def _smoothed(log_ratios: Floats) -> tuple[Floats, float]:
    """Normalised weights and Pareto k. ArviZ takes the negatives, as leave-one-out has them."""
    log_weights, k = array_stats.psislw(-np.maximum(log_ratios - log_ratios.max(), -700.0))
    return softmax(log_weights), float(k)


def sample_laplace(
    spec: Specification,
    normal: NormalApproximation,
    proposal: Proposal,
    settings: SamplerSettings,
    rng: np.random.Generator,
) -> Sample:
    points: list[Floats] = []
    log_ratios: list[float] = []
    likelihoods: list[float] = []
    with settings.bar("Laplace", 3 * _FIRST_BATCH, " proposals") as bar:
        while True:
            count = _BATCH if points else _FIRST_BATCH
            batch, ratios, heights = weighed_batch(normal, proposal, rng, count)
            points.extend(batch)
            log_ratios.extend(ratios)
            likelihoods.extend(heights)
            bar.update(count)
            weights, k = _smoothed(np.array(log_ratios))
            ess = float(1 / (weights @ weights))
            succeeded = ess >= LOWEST_ESS and k <= highest_pareto_k(len(points))
            hopeless = ess / len(points) < LOWEST_ESS / _MOST_PROPOSALS
            if succeeded or hopeless or len(points) >= _MOST_PROPOSALS:
                break
            bar.total = max(bar.total, len(points) + _BATCH)
    # Systematic resampling keeps repeats adjacent, so ArviZ's ESS sees them for what they are.
    size = settings.chains * settings.draws
    picks = np.searchsorted(np.cumsum(weights)[:-1], (np.arange(size) + rng.random()) / size)
    picks = picks.reshape(settings.chains, settings.draws)
    draws = take(stack([normal.coordinates.mixture(x) for x in points]), picks)
    draws = by_first_column(draws, spec.structure.n_fixed)
    log_likelihood = np.array(likelihoods)[picks]
    remedy = "Use sampler='nuts'" + ("." if spec.priors.custom else " or 'gibbs' (--sampler).")
    problem = (
        f"The posterior is not close enough to normal: Pareto k is {k:.2f} (at most "
        f"{highest_pareto_k(len(points)):.2f} is wanted) and the effective sample size "
        f"{ess:.0f} (at least {LOWEST_ESS:.0f}). {remedy}"
    )
    diagnostics = replace(
        diagnose(spec, draws, log_likelihood, "", glance=True),
        ess=ess,
        problems=() if succeeded else (problem,),
        notes=("The Laplace method sees only the highest mode that the search found.",),
        iterations=len(points),
        pareto_k=k,
    )
    return Sample("laplace", draws, log_likelihood, diagnostics)
