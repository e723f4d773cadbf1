"""What the rows say about a change in their locations, and the rows after such a change.

Both take Z and U as a sweep left them. The gaps are integrated out by the first, and drawn afresh
by the second.
"""

import math

import numpy as np
from numpy.random import Generator

from bayes_smsn.blocks import variates
from bayes_smsn.blocks.state import Intervals, State
from em_reference.arrays import Floats, Ints
from em_reference.kernels.jit import in_place, threaded
from em_reference.kernels.linalg import add_scaled, cholesky, dot, invert
from em_reference.kernels.projection import T
from em_reference.kernels.rows import BLOCK, Rows


@in_place
def _read_row(
    row: int, rows: Rows, limits: Intervals, mu: Floats, residual: Floats, gaps: Ints
) -> int:
    """Write its cells less mu, with zero in the gaps, and list those. Return their number."""
    count = 0
    for j in range(len(mu)):
        residual[j] = rows.values[row // BLOCK, j, row % BLOCK] - mu[j]
        if limits.lower[j, row] == -math.inf and limits.upper[j, row] == math.inf:
            residual[j] = 0.0
            gaps[count] = j
            count += 1
    return count


@in_place
def _integrate_out(j: int, precision: Floats) -> None:
    line = precision[j]
    for a in range(len(line)):
        if a != j:
            factor = precision[a, j] / line[j]
            for b in range(len(line)):
                precision[a, b] -= factor * line[b]
            precision[a, j] = 0.0
    for b in range(len(line)):
        line[b] = 0.0


@threaded
def weigh_locations(
    rows: Rows, limits: Intervals, order: Ints, rng: Generator, state: State
) -> tuple[Floats, Floats]:
    """Draw T, and return each row's information and pull, in the table's `order`."""
    members = state.members
    mixture = state.mixture
    n, p = (len(order), len(limits.lower))
    information = np.empty((n, p, p))
    pull = np.empty((n, p))
    inverse = np.empty((p, p))
    residual = np.empty(p)
    along = np.empty(p)
    gaps = np.empty(p, np.int64)
    for g in range(len(members.size)):
        invert(mixture.omega[g], np.empty((p, p)), inverse)
        for place in range(members.size[g]):
            row = members.row[g, place]
            delta = mixture.delta[g]
            w = state.precision[row]
            own = information[order[row]]
            slope = pull[order[row]]
            add_scaled(inverse, w - 1.0, inverse, own)
            for a in range(_read_row(row, rows, limits, mixture.mu[g], residual, gaps)):
                _integrate_out(gaps[a], own)
            for j in range(p):
                along[j] = dot(own[j], delta)
                slope[j] = dot(own[j], residual)
            sharpness = math.sqrt(w + dot(along, delta))
            t = variates.normal_excess(-dot(along, residual) / sharpness, rng) / sharpness
            members.vectors[g, T, place] = t
            for j in range(p):
                slope[j] -= t * along[j]
    return information, pull


@in_place
def shift_rows(change: Floats, order: Ints, rows: Rows, limits: Intervals) -> None:
    """Take a change (n, p) in their locations from the cells and their limits."""
    for j in range(change.shape[1]):
        for row in range(len(order)):
            step = change[order[row], j]
            rows.values[row // BLOCK, j, row % BLOCK] -= step
            limits.lower[j, row] -= step
            limits.upper[j, row] -= step


@threaded
def redraw_gaps(rows: Rows, limits: Intervals, rng: Generator, state: State) -> None:
    members = state.members
    mixture = state.mixture
    p = len(limits.lower)
    inverse = np.empty((p, p))
    root = np.empty((p, p))
    error = np.empty(p)
    white = np.empty(p)
    gaps = np.empty(p, np.int64)
    for g in range(len(members.size)):
        invert(mixture.omega[g], root, inverse)
        for place in range(members.size[g]):
            row = members.row[g, place]
            t = members.vectors[g, T, place]
            m = _read_row(row, rows, limits, mixture.mu[g], error, gaps)
            for j in range(p):
                error[j] -= t * mixture.delta[g, j]
            for a in range(m):
                for b in range(a + 1):
                    root[a, b] = inverse[gaps[a], gaps[b]]
            cholesky(root, m, root)
            for a in range(m):
                white[a] = (-dot(inverse[gaps[a]], error) - dot(root[a, :a], white)) / root[a, a]
            for a in range(m - 1, -1, -1):
                white[a] += rng.standard_normal() / math.sqrt(state.precision[row])
                for b in range(a + 1, m):
                    white[a] -= root[b, a] * white[b]
                white[a] /= root[a, a]
                rows.values[row // BLOCK, gaps[a], row % BLOCK] = mixture.mu[g, gaps[a]] + white[a]
