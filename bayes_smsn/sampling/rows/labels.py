"""The first half of a sweep: Z given U, then T and the gaps, sorted into clusters."""

import math

import numpy as np
from numpy.random import Generator

from bayes_smsn.blocks import variates
from bayes_smsn.blocks.state import Members
from bayes_smsn.sampling.latents import draw_gap_noise, draw_standard_t
from em_reference.arrays import Floats
from em_reference.kernels.jit import compiled, in_place, threaded
from em_reference.kernels.mixing import Law, coefficients
from em_reference.kernels.mixture import Factors, Mixture, factorise_mixture
from em_reference.kernels.projection import (
    RESIDUAL,
    Projection,
    T,
    block_size,
    new_projection,
    normalise,
    project,
    run_span,
)
from em_reference.kernels.rows import BLOCK, Rows
from em_reference.kernels.special import log, log_ndtr


@compiled
def cluster_odds(
    view: Projection, count: int, precision: Floats, law: Law, tail: Floats, shares: Floats
) -> Floats:
    """Write P(Z | U, observed cells), with T and the gaps integrated out. Return the log density
    of U and those cells.
    """
    log_w = np.empty(count)
    root_w = np.empty(count)
    for i in range(count):
        log_w[i] = log(precision[i])
        root_w[i] = math.sqrt(precision[i])
    for g in range(len(shares)):
        a, b, c = coefficients(law, tail[g])
        share = shares[g]
        slant = view.slant[g]
        distance = view.distance[g]
        constant = view.log_constant[g]
        for i in range(count):
            share[i] = log_ndtr(slant[i] * root_w[i])
        for i in range(count):
            w = precision[i]
            share[i] += constant[i] + a * log_w[i] - (b + 0.5 * distance[i]) * w - c / w
    normalise(shares, count, log_w, root_w)
    return log_w


@threaded
def log_densities(rows: Rows, mixture: Mixture, law: Law, precision: Floats) -> Floats:
    """The same of every sorted row."""
    factors = factorise_mixture(mixture, law)
    view = new_projection(rows, len(mixture.mu))
    shares = np.empty((len(mixture.mu), BLOCK))
    out = np.empty(len(precision))
    for block in range(len(rows.values)):
        project(rows, block, factors, view)
        count = block_size(rows, block)
        scales = precision[block * BLOCK :]
        for i, value in enumerate(cluster_odds(view, count, scales, law, factors.tail, shares)):
            out[block * BLOCK + i] = value
    return out


@in_place
def _enrol(
    rows: Rows,
    block: int,
    factors: Factors,
    view: Projection,
    shares: Floats,
    precision: Floats,
    rng: Generator,
    out: Members,
) -> None:
    """Draw Z, T and the gaps' noise for one block, and append each row to its cluster."""
    p = factors.mu.shape[1]
    noise = view.per_column
    first_row = block * BLOCK
    for run in range(rows.first_run[block], rows.first_run[block + 1]):
        start, stop, m = run_span(rows, run)
        slot = run - rows.first_run[block]
        for i in range(start, stop):
            g = variates.category(shares, i, rng)
            place = out.size[g]
            out.size[g] += 1
            standard_t = draw_standard_t(view.slant[g, i], precision[first_row + i], rng)
            tau = standard_t - view.slant[g, i]
            out.row[g, place] = first_row + i
            out.run[g, place] = run
            out.cells[g, place] = p - m + 1
            out.distance[g, place] = view.distance[g, i] + tau * tau
            out.vectors[g, T, place] = view.t_scale[g, i] * standard_t
            for j in range(p):
                out.vectors[g, RESIDUAL + j, place] = view.vectors[g, RESIDUAL + j, i]
                out.noise[g, j, place] = 0.0
            if m:
                draw_gap_noise(rows, run, slot, g, factors, view, rng, noise)
            for a in range(m):
                j = rows.run_gaps[run, a]
                out.vectors[g, RESIDUAL + j, place] += tau * view.gap_delta[g, slot, a]
                out.noise[g, j, place] = noise[a]


@compiled
def allocate(
    rows: Rows,
    factors: Factors,
    law: Law,
    precision: Floats,
    view: Projection,
    rng: Generator,
    out: Members,
) -> None:
    shares = np.empty((len(factors.mu), BLOCK))
    for g in range(len(shares)):
        out.size[g] = 0
        for j in range(factors.mu.shape[1]):
            out.origin[g, j] = factors.mu[g, j]
    for block in range(len(rows.values)):
        project(rows, block, factors, view)
        count = block_size(rows, block)
        scales = precision[block * BLOCK :]
        cluster_odds(view, count, scales, law, factors.tail, shares)
        _enrol(rows, block, factors, view, shares, precision, rng, out)
