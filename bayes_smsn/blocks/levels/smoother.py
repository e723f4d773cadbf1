"""One group's traits, start, change and path, drawn together given its rows.

A backward pass integrates the steps out, which leaves a normal law for the group's own vector.
The steps are then drawn forwards. The pass holds the information about (level, drift) as one
matrix, whose last column is the linear term. With the level v, the start a and the change b,

    v(next) = carry v + gain drift + step,        drift = b + `pull_in` a.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from bayes_smsn.blocks import variates
from em_reference.arrays import Floats, Ints
from em_reference.kernels.jit import compiled, in_place, threaded
from em_reference.kernels.linalg import cholesky, dot, solve_lines, subtract_gram

_WIDE = 16  # columns, from which BLAS repays its call


class Steps(NamedTuple):
    first_nodes: Ints  # (groups + 1,)
    carry: Floats  # (nodes,)
    gain: Floats  # (nodes,)
    weight: Floats  # (nodes,) by which each step's precision is multiplied
    pull_in: float
    precision: Floats  # (p, p)


class VectorPrior(NamedTuple):
    """Of each group's (traits, start, change)."""

    mean: Floats  # (groups, d)
    precision: Floats  # (d, d)
    lower: Floats  # (groups, traits) the limits of the traits' cells
    upper: Floats


@in_place
def _solve_transposed(root: Floats, size: int, vector: Floats) -> None:
    for a in range(size - 1, -1, -1):
        for b in range(a + 1, size):
            vector[a] -= root[b, a] * vector[b]
        vector[a] /= root[a, a]


@in_place
def _add_half(information: Floats, source: int, target: int, factor: float, keep: float) -> None:
    """Substitute (keep x + factor y) for x, where x and y are the halves that begin there."""
    p = len(information) // 2
    for row in range(len(information)):
        for j in range(p):
            information[row, target + j] += factor * information[row, source + j]
            information[row, source + j] *= keep
    for j in range(p):
        for column in range(information.shape[1]):
            information[target + j, column] += factor * information[source + j, column]
            information[source + j, column] *= keep


@compiled
def _integrate_step(
    node: int, steps: Steps, information: Floats, root: Floats, white: Floats
) -> None:
    p = len(root)
    for a in range(p):
        for b in range(a + 1):
            root[a, b] = information[a, b] + steps.weight[node] * steps.precision[a, b]
    cholesky(root, p, root)
    solve_lines(root, information, white)
    if p < _WIDE:
        subtract_gram(white, information)
    else:
        products = np.dot(white.T, white)
        for row in range(len(information)):
            for column in range(len(products)):
                information[row, column] -= products[row, column]
    _add_half(information, 0, p, steps.gain[node], steps.carry[node])


@compiled
def _draw_vector(
    g: int, information: Floats, prior: VectorPrior, rng: Generator, vector: Floats
) -> None:
    """The start, the change and the missing traits together."""
    d = len(vector)
    q = prior.lower.shape[1]
    size = 0
    free = np.empty(d, np.int64)
    root = np.empty((d, d))
    linear = np.empty(d)
    for j in range(d):
        if j >= q or (prior.lower[g, j] == -math.inf and prior.upper[g, j] == math.inf):
            free[size] = j
            vector[j] = 0.0
            size += 1
    for a in range(size):
        j = free[a]
        line = prior.precision[free[a]]
        linear[a] = dot(line, prior.mean[g]) - dot(line, vector)
        linear[a] += information[j - q, d - q] if j >= q else 0.0
        for b in range(a + 1):
            root[a, b] = line[free[b]] + (information[j - q, free[b] - q] if free[b] >= q else 0.0)
    cholesky(root, size, root)
    for a in range(size):
        linear[a] = (linear[a] - dot(root[a, :a], linear)) / root[a, a]
    for a in range(size):
        linear[a] += rng.standard_normal()
    _solve_transposed(root, size, linear)
    for a in range(size):
        vector[free[a]] = linear[a]


@in_place
def _draw_interval_traits(g: int, prior: VectorPrior, rng: Generator, vector: Floats) -> None:
    for j in range(prior.lower.shape[1]):
        lower = prior.lower[g, j]
        upper = prior.upper[g, j]
        line = prior.precision[j]
        if lower < upper:
            mean = vector[j] - (dot(line, vector) - dot(line, prior.mean[g])) / line[j]
            sharpness = math.sqrt(line[j])
            white = variates.normal_between(
                (lower - mean) * sharpness, (upper - mean) * sharpness, rng
            )
            vector[j] = min(max(mean + white / sharpness, lower), upper)


@in_place
def _draw_step(
    node: int,
    steps: Steps,
    root: Floats,
    white: Floats,
    drift: Floats,
    rng: Generator,
    levels: Floats,
) -> None:
    p = len(root)
    level = levels[node]
    step = drift[len(root) :]
    for j in range(p):
        level[j] = steps.carry[node] * levels[node - 1, j] + steps.gain[node] * drift[j]
    for a in range(p):
        step[a] = white[a, 2 * p] + rng.standard_normal()
        step[a] -= dot(level, white[a]) + dot(drift[:p], white[a, p:])
    _solve_transposed(root, p, step)
    for j in range(p):
        level[j] += step[j]


@threaded
def draw_groups(
    information: Floats,
    pull: Floats,
    steps: Steps,
    prior: VectorPrior,
    rng: Generator,
    vectors: Floats,
    levels: Floats,
) -> None:
    """Overwrite `vectors` (groups, d) and `levels` (nodes, p), at which the nodes' likelihood has
    this `information` and `pull`.
    """
    p = levels.shape[1]
    q = prior.lower.shape[1]
    longest = 0
    size = vectors.shape[1] - q
    for g in range(len(vectors)):
        longest = max(longest, steps.first_nodes[g + 1] - steps.first_nodes[g])
    roots = np.empty((longest, p, p))
    whites = np.empty((longest, p, size + 1))
    drift = np.empty(2 * p)
    for g in range(len(vectors)):
        first = steps.first_nodes[g]
        stop = steps.first_nodes[g + 1]
        total = np.zeros((size, size + 1))
        for node in range(stop - 1, first - 1, -1):
            for a in range(p):
                total[a, size] += pull[node, a] + dot(information[node, a], levels[node])
                for b in range(p):
                    total[a, b] += information[node, a, b]
            if node > first:
                _integrate_step(node, steps, total, roots[node - first], whites[node - first])
        if size > p:
            _add_half(total, p, 0, steps.pull_in, 1.0)
        _draw_vector(g, total, prior, rng, vectors[g])
        for j in range(p):
            levels[first, j] = vectors[g, q + j]
            drift[j] = vectors[g, q + size - p + j] + steps.pull_in * vectors[g, q + j]
        for node in range(first + 1, stop):
            _draw_step(node, steps, roots[node - first], whites[node - first], drift, rng, levels)
        _draw_interval_traits(g, prior, rng, vectors[g])
