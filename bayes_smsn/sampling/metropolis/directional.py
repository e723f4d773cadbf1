"""Metropolis steps on the marginal posterior, along the directions in which the chains crawl.

A wide model has too many parameters for `Jumps`, but few slow directions: typically a block of rows
that changes cluster as Delta turns. They are found from the draws so far, and every parameter is
regressed on them, so that a step carries along all that moves with the block.
"""

from typing import Self

import numpy as np
from scipy.linalg import eigh

from bayes_smsn.model.posterior import Posterior
from bayes_smsn.model.specification import Specification
from bayes_smsn.sampling.draws import joined, take
from em_reference.arrays import Floats
from em_reference.coordinates import Coordinates
from em_reference.kernels.mixture import Mixture
from em_reference.kernels.rows import Rows
from em_reference.kernels.special import HALF_NORMAL_MEAN

_BATCHES_A_CHAIN, _MOST_DIRECTIONS, _PIECE = 16, 4, 200
_SHORTEST, _LONGEST = 0.3, 2.2  # steps, in standard deviations: two modes lie about 2 apart


def _slow_scores(draws: Mixture) -> tuple[Floats, Floats]:
    """(draws, k) standardised combinations whose batch means vary far more than chance allows,
    and the share of each one's variance that lies between batches.
    """
    (chains, length), size = (
        draws.weights.shape[:2],
        max(len(draws.weights[0]) // _BATCHES_A_CHAIN, 1),
    )
    variances = (
        draws.omega.diagonal(axis1=-2, axis2=-1) + (1 - HALF_NORMAL_MEAN**2) * draws.delta**2
    )
    parts = draws.weights, draws.mu + HALF_NORMAL_MEAN * draws.delta, draws.delta, np.log(variances)
    features = np.hstack([part.reshape(chains * length, -1) for part in parts])
    features = (features - features.mean(axis=0)) / (features.std(axis=0) + 1e-300)
    by_chain = features.reshape(chains, length, -1)[:, : length // size * size]
    batches = by_chain.reshape(-1, size, features.shape[1]).mean(axis=1)
    total = features.T @ features / len(features) + 0.1 * np.eye(features.shape[1])
    shares, vectors = eigh(batches.T @ batches / len(batches), total)
    by_chance = (1 + np.sqrt(features.shape[1] / len(batches))) ** 2 / size
    slow = np.flatnonzero(shares > max(2 * by_chance, shares[-1] / 2))[-_MOST_DIRECTIONS:]
    scores = features @ vectors[:, slow]
    return scores / scores.std(axis=0), shares[slow]


class DirectionalSteps:
    def __init__(
        self, spec: Specification, coordinates: Coordinates, directions: Floats, odds: Floats
    ) -> None:
        self._spec, self._coordinates = spec, coordinates
        self._directions, self._chances = directions, odds / odds.sum()

    @classmethod
    def of(cls, spec: Specification, draws: Mixture) -> Self | None:
        """None if no direction is slow."""
        (scores, shares), draws = _slow_scores(draws), joined(draws)
        if not len(shares):
            return None
        coordinates = Posterior(spec).coordinates(take(draws, 0))
        pieces = (slice(first, first + _PIECE) for first in range(0, len(scores), _PIECE))
        slopes = np.sum([scores[at].T @ coordinates.vector(take(draws, at)) for at in pieces], 0)
        return cls(spec, coordinates, slopes / len(scores), shares / (1.05 - shares))

    def attempt(
        self, rows: Rows, mixture: Mixture, count: int, rng: np.random.Generator
    ) -> Mixture | None:
        """The state after `count` attempts, or None if all were rejected."""
        posterior, coordinates = Posterior(self._spec, rows), self._coordinates
        start = point = coordinates.vector(mixture)
        height = posterior.centred_value(coordinates, point)[0]
        for direction in rng.choice(self._directions, count, p=self._chances):
            trial = point + rng.choice([-1, 1]) * rng.uniform(_SHORTEST, _LONGEST) * direction
            trial_height = posterior.centred_value(coordinates, trial)[0]
            if trial_height - height > -rng.standard_exponential():
                point, height = trial, trial_height
        return None if point is start else coordinates.mixture(point)
