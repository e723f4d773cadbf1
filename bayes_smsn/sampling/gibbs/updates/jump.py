"""A run of Metropolis jumps between the components of a Gaussian mixture q.

A jump whitens the state by one component and colours it by another, which leaves q
invariant. So it is accepted with the ratio of posterior / q.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from bayes_smsn.model.prior_density import StandardPriors, add_log_prior
from bayes_smsn.sampling import variates
from em_reference.arrays import Floats, Ints
from em_reference.kernels.centred import Anchor, add_log_jacobian, decode
from em_reference.kernels.estep import expect
from em_reference.kernels.jit import compiled, threaded
from em_reference.kernels.linalg import dot
from em_reference.kernels.mixing import Law
from em_reference.kernels.mixture import factorise_mixture
from em_reference.kernels.rows import Rows
from em_reference.kernels.sums import sum_of_pairs

_FRESH_DIMENSIONS = 30.0  # a jump refreshes at most this much of the whitened state


class Regions(NamedTuple):
    """Equally weighted components, over the free entries of a mixture's centred lines."""

    slots: Ints  # (d,) those entries, counted along the lines
    means: Floats  # (K, d)
    roots: Floats  # (K, d, d) of the covariances
    whiteners: Floats  # (K, d, d) their inverses
    log_scales: Floats  # (K,) their log determinants
    band: int  # how far above the diagonal the roots reach


@compiled
def _whiten(lines: Floats, regions: Regions, white: Floats, shares: Floats) -> float:
    """Write the state as each component sees it, and each one's share. Return log q."""
    flat, centred, top = lines.ravel(), np.empty(len(regions.slots)), -math.inf
    for k in range(len(white)):
        for j in range(len(centred)):
            centred[j] = flat[regions.slots[j]] - regions.means[k, j]
        for j in range(len(centred)):
            white[k, j] = sum_of_pairs(
                regions.whiteners[k, j], centred, min(j + 1 + regions.band, len(centred))
            )
        shares[k, 0] = -0.5 * dot(white[k], white[k]) - regions.log_scales[k]
        top = max(top, shares[k, 0])
    total = 0.0
    for k in range(len(white)):
        total += math.exp(shares[k, 0] - top)
    for k in range(len(white)):
        shares[k, 0] = math.exp(shares[k, 0] - top) / total
    return top + math.log(total)


@compiled
def _propose(white: Floats, regions: Regions, rng: Generator, lines: Floats) -> None:
    size, target = len(white), int(rng.random() * len(regions.means))
    fresh = min(_FRESH_DIMENSIONS / size * rng.random() ** 2, 1.0)
    moved, flat = variates.normals(size, rng), lines.ravel()
    for j in range(size):
        moved[j] = math.sqrt(1.0 - fresh) * white[j] + math.sqrt(fresh) * moved[j]
    for j in range(size):
        colour = sum_of_pairs(regions.roots[target, j], moved, min(j + 1 + regions.band, size))
        flat[regions.slots[j]] = regions.means[target, j] + colour


@threaded
def jump(
    rows: Rows,
    law: Law,
    prior: StandardPriors,
    anchor: Anchor,
    regions: Regions,
    count: int,
    rng: Generator,
    lines: Floats,
) -> tuple[Floats, bool]:
    """The lines after `count` attempts, and whether any was accepted."""
    shape, no_rows, first = regions.means.shape, np.empty((0, 0)), count - count
    white, shares, ratio, moved = np.empty(shape), np.empty((shape[0], 1)), 0.0, False
    for attempt in range(count + 1):  # the first only weighs the state
        trial, trial_white, trial_shares = lines.copy(), np.empty(shape), np.empty((shape[0], 1))
        if attempt:
            _propose(white[variates.category(shares, first, rng)], regions, rng, trial)
        mixture, unused_gradient = decode(trial, anchor), decode(trial, anchor)
        factors = factorise_mixture(mixture, law)
        value = expect(
            rows, first, len(rows.values), factors, law, first > 0, no_rows
        ).log_likelihood
        value += add_log_prior(mixture, prior, unused_gradient)
        value += add_log_jacobian(trial, anchor.form, mixture, trial.copy())
        value -= _whiten(trial, regions, trial_white, trial_shares)
        if not attempt or (value < math.inf and value - ratio > -rng.standard_exponential()):
            lines, white, shares, ratio, moved = (
                trial,
                trial_white,
                trial_shares,
                value,
                attempt > 0,
            )
    return lines, moved
