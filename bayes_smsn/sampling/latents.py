"""Exact draws of Z, U, T and the gaps, given the parameters and the observed cells."""

import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from bayes_smsn.blocks import variates
from em_reference.arrays import Floats, Ints
from em_reference.kernels.estep import weigh_block
from em_reference.kernels.jit import in_place, inlined, threaded
from em_reference.kernels.mixing import POINT_MASS, TRUNCATED, Law, coefficients
from em_reference.kernels.mixture import Factors
from em_reference.kernels.projection import (
    RESIDUAL,
    Projection,
    block_size,
    effect,
    new_projection,
    run_span,
)
from em_reference.kernels.quadrature import N_LINES
from em_reference.kernels.rows import BLOCK, Rows
from em_reference.kernels.special import SQRT_HALF, erfcx


class Latents(NamedTuple):
    """One line for each draw. Rows and gaps are in the table's order."""

    z: Ints  # (draws, n)
    precision: Floats  # (draws, n) 1 / kappa
    t: Floats  # (draws, n)
    gaps: Floats  # (draws, hidden cells)


@in_place
def draw_precision(
    distance: float, slant: float, cells: float, law: Law, tail: float, rng: Generator
) -> float:
    """1/kappa given the observed cells, by rejection on the factor Phi(A / sqrt(kappa))."""
    if law.support == POINT_MASS:
        return 1.0
    a, b, c = coefficients(law, tail)
    negative = min(slant, 0.0)
    a = a + 0.5 * cells
    b = b + 0.5 * (distance + negative * negative)
    while True:
        w = variates.precision(a, b, c, law.support == TRUNCATED, rng)
        if slant < 0.0:
            if not rng.random() > erfcx(-slant * SQRT_HALF * math.sqrt(w)):
                return w
        elif not rng.standard_normal() > slant * math.sqrt(w):
            return w


@inlined
def draw_standard_t(slant: float, w: float, rng: Generator) -> float:
    """T / sigma_T, which is Normal(A, kappa) above zero."""
    root = math.sqrt(w)
    return variates.normal_excess(-slant * root, rng) / root


@inlined
def draw_gap_noise(
    rows: Rows,
    run: int,
    slot: int,
    g: int,
    factors: Factors,
    view: Projection,
    rng: Generator,
    out: Floats,
) -> None:
    """Write a Normal(0, Omega_c) draw: one from Sigma_c, less its regression on T."""
    start, _, m = run_span(rows, run)
    for a in range(m):
        out[a] = 0.0
    for a in range(m):
        white = rng.standard_normal()
        for b in range(a + 1):
            out[b] += view.gap_root[g, slot, a, b] * white
    tau = rng.standard_normal()
    for a in range(m):
        tau += factors.alpha[g, rows.run_gaps[run, a]] * out[a]
    tau *= factors.t_scale[g] / view.t_scale[g, start]
    for a in range(m):
        out[a] -= tau * view.gap_delta[g, slot, a]


@in_place
def _draw_block(
    rows: Rows,
    block: int,
    first_gap: Ints,
    factors: Factors,
    law: Law,
    view: Projection,
    shares: Floats,
    rng: Generator,
    out: Latents,
) -> None:
    p = factors.mu.shape[1]
    noise = view.per_column
    for run in range(rows.first_run[block], rows.first_run[block + 1]):
        start, stop, m = run_span(rows, run)
        slot = run - rows.first_run[block]
        cells = float(p - m)
        for draw in range(len(out.z)):
            for i in range(start, stop):
                row = rows.order[block * BLOCK + i]
                g = variates.category(shares, i, rng)
                slant = view.slant[g, i]
                w = draw_precision(view.distance[g, i], slant, cells, law, factors.tail[g], rng)
                standard_t = draw_standard_t(slant, w, rng)
                out.z[draw, row] = g
                out.precision[draw, row] = w
                out.t[draw, row] = view.t_scale[g, i] * standard_t
                if m:
                    draw_gap_noise(rows, run, slot, g, factors, view, rng, noise)
                for a in range(m):
                    j = rows.run_gaps[run, a]
                    out.gaps[draw, first_gap[row] + a] = (
                        factors.mu[g, j]
                        + effect(rows, block, i, factors.coefficients[g], j)
                        + view.vectors[g, RESIDUAL + j, i]
                        + (standard_t - slant) * view.gap_delta[g, slot, a]
                        + noise[a] / math.sqrt(w)
                    )


@threaded
def draw_latents(
    rows: Rows, first_gap: Ints, factors: Factors, law: Law, rng: Generator, out: Latents
) -> None:
    """Fill every line of `out`. `first_gap` (n,) is where each row's gaps begin."""
    n_clusters = len(factors.mu)
    view = new_projection(rows, n_clusters)
    scale = np.empty((n_clusters, N_LINES, BLOCK))
    shares = np.empty((n_clusters, BLOCK))
    for block in range(len(rows.values)):
        weigh_block(rows, block, factors, law, view, scale, shares)
        _draw_block(rows, block, first_gap, factors, law, view, shares, rng, out)


@threaded
def draw_precisions(rows: Rows, factors: Factors, law: Law, rng: Generator, out: Floats) -> None:
    """1/kappa alone, for the sorted rows."""
    n_clusters = len(factors.mu)
    view = new_projection(rows, n_clusters)
    scale = np.empty((n_clusters, N_LINES, BLOCK))
    shares = np.empty((n_clusters, BLOCK))
    for block in range(len(rows.values)):
        weigh_block(rows, block, factors, law, view, scale, shares)
        for i in range(block_size(rows, block)):
            g = variates.category(shares, i, rng)
            row = block * BLOCK + i
            out[row] = draw_precision(
                view.distance[g, i], view.slant[g, i], rows.cells[row], law, factors.tail[g], rng
            )
