"""The gaps of one cluster's rows under a normal law, and how much of a direction they hide."""

from typing import NamedTuple

import numpy as np

from em_reference.arrays import Floats, Ints
from em_reference.kernels.jit import compiled, in_place
from em_reference.kernels.linalg import cholesky, combine, gram, invert_lower
from em_reference.kernels.rows import Rows


class Patterns(NamedTuple):
    """The runs of rows that have the same gaps, end to end. Complete rows are in none."""

    bounds: Ints  # (runs, 3) start, stop and the number of gaps
    gaps: Ints  # their columns
    covariances: Floats  # of the gaps given the other cells
    images: Floats  # those times the line that was last given to `write_seen_shares`


@compiled
def _laid_out(runs: Ints, rows: Rows) -> Patterns:
    bounds = np.empty((len(runs), 3), np.int64)
    last = -1
    n_runs = n_gaps = n_entries = 0
    for i in range(len(runs)):
        m = rows.run_bounds[runs[i], 2]
        if m > 0:
            if runs[i] != last:
                bounds[n_runs, 0] = i
                bounds[n_runs, 2] = m
                last = runs[i]
                n_runs = n_runs + 1
                n_gaps = n_gaps + m
                n_entries = n_entries + m * m
            bounds[n_runs - 1, 1] = i + 1
    gaps = np.empty(n_gaps, np.int64)
    return Patterns(bounds[:n_runs], gaps, np.empty(n_entries), np.empty(n_gaps))


@compiled
def condition(runs: Ints, rows: Rows, precision: Floats, residual: Floats) -> Patterns:
    """For rows in these `runs`. Also put the gaps of `residual` (p, n) at their regression."""
    out = _laid_out(runs, rows)
    pulled = np.empty(residual.shape)
    root = np.empty(precision.shape)
    block = np.empty(precision.shape)
    for j in range(len(precision) if len(out.gaps) else 0):
        combine(precision[j], residual, len(runs), pulled[j])
    first = entry = 0
    for run in range(len(out.bounds)):
        start = max(out.bounds[run, 0], 0)
        stop = out.bounds[run, 1]
        m = out.bounds[run, 2]
        gaps = rows.run_gaps[runs[start]]
        for a in range(m):
            out.gaps[first + a] = gaps[a]
            for b in range(a + 1):
                root[a, b] = precision[gaps[a], gaps[b]]
        cholesky(root, m, root)
        invert_lower(root, m)
        gram(root, m, block)
        for a in range(m):
            for b in range(m):
                out.covariances[entry + a * m + b] = block[a, b]
            for i in range(start, stop):
                shift = 0.0
                for b in range(m):
                    shift += block[a, b] * pulled[gaps[b], i]
                residual[gaps[a], i] -= shift
        first = first + m
        entry = entry + m * m
    return out


@in_place
def write_seen_shares(line: Floats, patterns: Patterns, out: Floats) -> None:
    """Of line'x, whose variance is one: how much each row's cells explain, if it has gaps."""
    first = entry = 0
    for run in range(len(patterns.bounds)):
        m = patterns.bounds[run, 2]
        share = 1.0
        for a in range(first, first + m):
            image = 0.0
            for b in range(m):
                image += patterns.covariances[entry + b] * line[patterns.gaps[first + b]]
            patterns.images[a] = image
            share = share - image * line[patterns.gaps[a]]
            entry = entry + m
        first += m
        for i in range(patterns.bounds[run, 0], patterns.bounds[run, 1]):
            out[i] = share


@in_place
def add_slope_of_shares(by_share: Floats, patterns: Patterns, by_line: Floats) -> None:
    """The chain rule for `write_seen_shares`."""
    first = 0
    for run in range(len(patterns.bounds)):
        total = 0.0
        for i in range(patterns.bounds[run, 0], patterns.bounds[run, 1]):
            total += by_share[i]
        for a in range(first, first + patterns.bounds[run, 2]):
            by_line[patterns.gaps[a]] -= 2.0 * total * patterns.images[a]
        first += patterns.bounds[run, 2]
