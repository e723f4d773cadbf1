"""A mixture's free parameters as one unconstrained vector, for optimisers and samplers."""

import math

import numpy as np

from em_reference.arrays import Bools, Floats
from em_reference.kernels.centred import MEAN, TAIL, WEIGHT, Anchor, decode, encode, first_effect
from em_reference.kernels.mixture import DIAGONAL, FREE, SHARED, Mixture
from em_reference.kernels.special import HALF_NORMAL_MEAN, HALF_NORMAL_VARIANCE


def mean_and_root(mixture: Mixture, of_omega: bool = False) -> tuple[Floats, Floats]:
    """The mean of each cluster's skew-normal, and the Cholesky factor of its covariance."""
    delta = mixture.delta
    matrix = mixture.omega
    if not of_omega:
        matrix = matrix + HALF_NORMAL_VARIANCE * delta[..., :, None] * delta[..., None, :]
    return mixture.mu + HALF_NORMAL_MEAN * delta, np.linalg.cholesky(matrix)


class Coordinates:
    """Centred coordinates around `origin`, scaled so that each has a standard error near
    one when there are `n_rows` rows. `origin` is the zero vector.
    """

    def __init__(
        self,
        origin: Mixture,
        n_rows: int,
        *,
        fixed_tail: bool,
        shared_tail: bool = False,
        symmetric: bool = False,
        cluster_effects: bool = False,
        tail_floor: float = 0.0,
        form: int = FREE,
    ) -> None:
        mean, root = mean_and_root(origin, form != FREE)
        p = origin.mu.shape[1]
        common = np.tensordot(origin.weights, root, 1)
        effect_root = root if cluster_effects else np.repeat(common[None], len(root), axis=0)
        self.anchor = Anchor(
            mean, root, 0.0 if fixed_tail else float(tail_floor), effect_root, form, bool(symmetric)
        )
        self._origin = self.lines_of(origin)
        free: Bools = np.ones(self._origin.shape, dtype=bool)
        free[0, WEIGHT] = False
        free[:, TAIL] = not fixed_tail
        free[:, MEAN + p : MEAN + 2 * p] = not symmetric
        names = np.arange(free.size).reshape(free.shape)
        error = np.ones(free.shape) / np.sqrt(origin.weights * n_rows + 1)[:, None]
        error[:, MEAN + p : MEAN + 2 * p] *= 4.0
        error[:, TAIL] *= 3.0
        entries = slice(MEAN + 2 * p, first_effect(p))
        if form & DIAGONAL:
            free[:, entries] = np.equal(*np.tril_indices(p))
        if form & SHARED:
            names[:, entries] = names[0, entries]
            error[:, entries] = 1 / np.sqrt(n_rows)
        if shared_tail:
            names[:, TAIL] = TAIL
            error[:, TAIL] = 3.0 / np.sqrt(n_rows)
        if not cluster_effects:
            effects = slice(first_effect(p), None)
            names[:, effects] = names[0, effects]
            error[:, effects] = 1 / np.sqrt(n_rows)
        self.slots = np.flatnonzero(free)
        self.unshared_slots = np.flatnonzero(free & (np.bincount(names.ravel())[names] == 1))
        _, self._first, self._source = np.unique(
            names[free], return_index=True, return_inverse=True
        )
        self._error = np.minimum(error[free], 1.0)
        self.size = len(self._first)
        places = self.slots[self._first] % free.shape[1]
        self.is_tail = places == TAIL
        self.is_skew = (places - MEAN) // p == 1

    def lines(self, vector: Floats) -> Floats:
        lines = self._origin.copy()
        lines.reshape(-1)[self.slots] += self._error * vector[self._source]
        return lines

    def mixture(self, vector: Floats) -> Mixture:
        return decode(self.lines(vector), self.anchor)

    def vector(self, mixture: Mixture) -> Floats:
        """The inverse of `mixture`, which also takes draws with leading axes."""
        offsets = (self.lines_of(mixture) - self._origin).reshape(*mixture.weights.shape[:-1], -1)
        return offsets[..., self.slots[self._first]] / self._error[self._first]

    def gradient(self, by_lines: Floats) -> Floats:
        by_slots = by_lines.reshape(-1)[self.slots] * self._error
        return np.bincount(self._source, by_slots, self.size).astype(np.float64, copy=False)

    def lines_of(self, mixture: Mixture) -> Floats:
        """Under any leading axes."""
        shape = mixture.weights.shape
        flat = (part.reshape(math.prod(shape), *part.shape[len(shape) :]) for part in mixture)
        lines = encode(
            Mixture(*(np.require(part, float, ["C", "W"]) for part in flat)), self.anchor
        )
        return lines.reshape(*shape, -1)
