"""A run of Metropolis jumps between the components of a Gaussian mixture q.

A jump whitens the state by one component and colours it by another, which leaves q
invariant. So it is accepted with the ratio of posterior / q.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from bayes_smsn.blocks import variates
from bayes_smsn.blocks.state import State
from bayes_smsn.model.prior_density import StandardPriors, add_log_prior
from bayes_smsn.sampling.latents import draw_precisions
from em_reference.arrays import Floats, Ints
from em_reference.kernels.centred import MEAN, Anchor, add_log_jacobian, decode, encode
from em_reference.kernels.estep import weigh
from em_reference.kernels.jit import compiled, in_place, threaded
from em_reference.kernels.linalg import dot
from em_reference.kernels.mixing import Law
from em_reference.kernels.mixture import Mixture, factorise_mixture
from em_reference.kernels.rows import Rows
from em_reference.kernels.sums import sum_of_pairs

_FRESH_DIMENSIONS = 30.0  # a jump refreshes at most this much of the whitened state


class Regions(NamedTuple):
    """Equally weighted components, over the free entries of the centred lines after `contract`."""

    slots: Ints  # (d,) those entries, counted along the lines
    means: Floats  # (K, d)
    roots: Floats  # (K, d, d) lower roots of the covariances
    whiteners: Floats  # (K, d, d) their inverses
    log_scales: Floats  # (K,) their log determinants


@in_place
def contract(lines: Floats, p: int, is_undone: bool) -> float:
    """Take the length of each gamma to its asinh, or back. Strong skewness leaves that length
    uncertain by a factor, which no normal could follow. Return the log Jacobian of the way back.
    """
    total = 0.0
    for g in range(len(lines)):
        gamma = lines[g, MEAN + p : MEAN + 2 * p]
        given = math.sqrt(dot(gamma, gamma)) + 1e-100
        other = math.sinh(given) if is_undone else math.asinh(given)
        for j in range(p):
            gamma[j] *= other / given
        long = max(given, other)
        short = min(given, other)
        total += (p - 1) * math.log(long / short) + 0.5 * math.log1p(long * long)
    return total


@compiled
def _whiten(lines: Floats, regions: Regions, white: Floats, shares: Floats) -> float:
    """Write the state as each component sees it, and each one's share. Return log q."""
    flat = lines.ravel()
    centred = np.empty(len(regions.slots))
    top = -math.inf
    for k in range(len(white)):
        for j in range(len(centred)):
            centred[j] = flat[regions.slots[j]] - regions.means[k, j]
        for j in range(len(centred)):
            white[k, j] = sum_of_pairs(regions.whiteners[k, j], centred, j + 1)
        shares[k, 0] = -0.5 * dot(white[k], white[k]) - regions.log_scales[k]
        top = max(top, shares[k, 0])
    total = 0.0
    for k in range(len(white)):
        total += math.exp(shares[k, 0] - top)
    for k in range(len(white)):
        shares[k, 0] = math.exp(shares[k, 0] - top) / total
    return top + math.log(total)


@compiled
def _propose(source: int, white: Floats, regions: Regions, rng: Generator, lines: Floats) -> None:
    size = len(white)
    target = int(rng.random() * len(regions.means))
    fresh = min(_FRESH_DIMENSIONS / size * rng.random() ** 2, 1.0)
    moved = variates.normals(size, rng)
    flat = lines.ravel()
    for j in range(size):
        moved[j] = math.sqrt(1.0 - fresh) * white[j] + math.sqrt(fresh) * moved[j]
    for j in range(size):
        colour = sum_of_pairs(regions.roots[target, j], moved, j + 1)
        flat[regions.slots[j]] = regions.means[target, j] + colour


@in_place
def _copy(source: Floats, target: Floats) -> None:
    for index in range(len(source)):
        target[index] = source[index]


@compiled
def _adopt(source: Mixture, target: Mixture) -> None:
    _copy(source.weights, target.weights)
    _copy(source.tail, target.tail)
    _copy(source.mu.ravel(), target.mu.ravel())
    _copy(source.delta.ravel(), target.delta.ravel())
    _copy(source.omega.ravel(), target.omega.ravel())
    _copy(source.coefficients.ravel(), target.coefficients.ravel())


@threaded
def jump(
    rows: Rows,
    law: Law,
    prior: StandardPriors,
    anchor: Anchor,
    regions: Regions,
    count: int,
    rng: Generator,
    state: State,
    per_row: Floats,
) -> int:
    """Make `count` attempts, and return how many were accepted. `per_row` is as `weigh` leaves it
    for the parameters reached, and U is drawn afresh to go with them.
    """
    shape = regions.means.shape
    p = anchor.mean.shape[1]
    trial = encode(state.mixture, anchor)
    white = np.empty(shape)
    trial_white = np.empty(shape)
    trial_rows = np.empty(per_row.shape)
    shares = np.empty((shape[0], 1))
    trial_shares = np.empty((shape[0], 1))
    unused_gradient = decode(trial, anchor)
    ratio = 0.0
    accepted = 0
    contract(trial, p, False)
    for attempt in range(count + 1):  # the first only weighs the state
        if attempt:
            source = variates.category(shares, 0, rng)
            _propose(source, white[source], regions, rng, trial)
        value = -_whiten(trial, regions, trial_white, trial_shares)
        lines = trial.copy()
        value += contract(lines, p, True)
        mixture = decode(lines, anchor)
        value += weigh(rows, 0, len(rows.values), factorise_mixture(mixture, law), law, trial_rows)
        value += add_log_prior(mixture, prior, unused_gradient)
        value += add_log_jacobian(lines, anchor, mixture, lines.copy())
        if not attempt or (value < math.inf and value - ratio > -rng.standard_exponential()):
            white, trial_white, shares, trial_shares = trial_white, white, trial_shares, shares
            _copy(trial_rows.ravel(), per_row.ravel())
            ratio = value
            if attempt:
                accepted += 1
                _adopt(mixture, state.mixture)
    if accepted:
        draw_precisions(rows, factorise_mixture(state.mixture, law), law, rng, state.precision)
    return accepted
