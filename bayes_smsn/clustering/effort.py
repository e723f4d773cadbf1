"""Where a chain spends its work, chosen from how the draws so far have mixed."""

from dataclasses import dataclass

import numpy as np

from bayes_smsn.model.specification import Specification
from bayes_smsn.sampling.jumps.fitted import Jumps
from em_reference.arrays import Floats, Ints
from em_reference.kernels.mixture import Mixture
from em_reference.kernels.student import has_closed_form

_BATCHES = 10  # of a chain
_FEW_TURNS = 2  # which cost about as much as the rest of a sweep
_MANY_TURNS = 10  # for a skewness that has rival directions
_SLOW = 0.05  # the share of variance between batches, for a skewness to get many turns
_SLOWER = 3.0  # times the weights' share, likewise
_DRAWS_TO_TELL = 500  # of a chain
_MOST_FOR_JUMPS = 400  # parameters, beyond which a proposal is hardly ever accepted
_DRAWS_A_PARAMETER = 10  # fewer draws cannot give their covariance
_CHEAP_JUMPS = 3  # for each sweep
_DEAR_JUMPS = 1  # where the density needs quadrature, or the parameters are many
_MOST_FOR_CHEAP = 100  # parameters


@dataclass(frozen=True)
class Effort:
    """In each sweep."""

    turns: Ints
    """Hamiltonian steps of each cluster's skewness."""
    tail_moves: float
    jumps: Jumps | None = None
    n_jumps: int = 0


def _is_cheap(spec: Specification) -> bool:
    """Whether the integrals over U need no quadrature."""
    return spec.structure.family.tail is None or has_closed_form(spec.structure.family.law)


def first_effort(spec: Specification) -> Effort:
    return Effort(np.full(spec.structure.n_clusters, _FEW_TURNS), 2.0 if _is_cheap(spec) else 0.7)


def _slowness(values: Floats) -> Floats:
    """For (chain, draw, ...): the share of the variance that lies between long batches."""
    size = max(values.shape[1] // _BATCHES, 1)
    batches = values[:, : values.shape[1] // size * size].reshape(-1, size, *values.shape[2:])
    return np.asarray(batches.mean(axis=1).var(axis=0) / (values.var(axis=(0, 1)) + 1e-300))


def fitted_effort(spec: Specification, draws: Mixture, rng: np.random.Generator) -> Effort:
    """For chains with the labels of these (chain, draw) draws.

    A skewness that is slow while the weights are not has rival directions, and more turns cross
    between them. Jumps serve whatever else is slow, such as rows that change cluster together.
    """
    first = first_effort(spec)
    size = spec.structure.n_parameters
    skews = _slowness(draws.delta).max(axis=1)
    weights = _slowness(draws.weights).max()
    is_slow = (skews > _SLOWER * weights) & (skews > max(skews.max() / 2, _SLOW))
    is_slow &= draws.weights.shape[1] >= _DRAWS_TO_TELL
    turns = np.where(is_slow, _MANY_TURNS, first.turns)
    is_held = spec.data.n_intervals >= len(spec.data.points)  # by the latent values: no jump passes
    if is_held or size > min(_MOST_FOR_JUMPS, draws.weights[..., 0].size / _DRAWS_A_PARAMETER):
        return Effort(turns, first.tail_moves)
    n_jumps = _CHEAP_JUMPS if _is_cheap(spec) and size <= _MOST_FOR_CHEAP else _DEAR_JUMPS
    return Effort(turns, first.tail_moves, Jumps(spec, draws, rng), n_jumps)
