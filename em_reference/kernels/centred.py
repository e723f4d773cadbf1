"""Centred coordinates: unconstrained, and close to orthogonal in the likelihood.

A cluster is described by the mean m and covariance L L' of its skew-normal, relative to
an anchor (m0, L0), and by a vector gamma. With b and v the half-normal's mean and variance,

    m = m0 + L0 z,    L = L0 R,    Delta = L gamma / sqrt(v (1 + gamma' gamma)),
    mu = m - b Delta,    Omega = L L' - v Delta Delta'.

Its line holds a log weight, log(tail - floor), z, gamma, and R by rows with a log diagonal.
Then come each covariate's coefficients, whitened by a fixed root.

Where Omega is shared or diagonal it is L L' itself, and Delta = L0 gamma / sqrt(v).
"""

import math
from typing import NamedTuple

import numpy as np

from em_reference.arrays import Floats
from em_reference.kernels.jit import compiled, in_place, inlined
from em_reference.kernels.linalg import (
    add_outer,
    cholesky,
    dot,
    product,
    square,
    times,
    transposed_times,
)
from em_reference.kernels.mixture import DIAGONAL, FREE, SHARED, Mixture
from em_reference.kernels.special import HALF_NORMAL_MEAN, HALF_NORMAL_VARIANCE

WEIGHT = 0
TAIL = 1
MEAN = 2


class Anchor(NamedTuple):
    mean: Floats  # (G, p)
    root: Floats  # (G, p, p)
    tail_floor: float
    effect_root: Floats  # (G, p, p), alike for clusters that share their coefficients
    form: int  # of Omega
    symmetric: bool  # whether gamma is held at zero


@inlined
def _entry(p: int, row: int, column: int) -> int:
    return MEAN + 2 * p + row * (row + 1) // 2 + column


@inlined
def first_effect(p: int) -> int:
    return _entry(p, p, 0)


@compiled
def _root(line: Floats, anchor_root: Floats) -> Floats:
    p = len(anchor_root)
    relative = np.zeros((p, p))
    for a in range(p):
        for b in range(a):
            relative[a, b] = line[_entry(p, a, b)]
        relative[a, a] = math.exp(line[_entry(p, a, a)])
    return product(anchor_root, relative)


@compiled
def decode(lines: Floats, anchor: Anchor) -> Mixture:
    n_clusters, p = anchor.mean.shape
    weights = np.empty(n_clusters)
    tail = np.empty(n_clusters)
    is_free = anchor.form == FREE
    mu = np.empty((n_clusters, p))
    delta = np.empty((n_clusters, p))
    omega = np.empty((n_clusters, p, p))
    total = 0.0
    first = first_effect(p)
    coefficients = np.empty((n_clusters, (lines.shape[1] - first) // p, p))
    for g in range(n_clusters):
        total += math.exp(lines[g, WEIGHT])
    for g in range(n_clusters):
        weights[g] = math.exp(lines[g, WEIGHT]) / total
        tail[g] = anchor.tail_floor + math.exp(lines[g, TAIL])
        root = _root(lines[g], anchor.root[g])
        gamma = lines[g, MEAN + p : MEAN + 2 * p]
        direction = times(root if is_free else anchor.root[g], gamma)
        shift = times(anchor.root[g], lines[g, MEAN : MEAN + p])
        shrink = 1.0 / math.sqrt(HALF_NORMAL_VARIANCE * (1.0 + is_free * dot(gamma, gamma)))
        for j in range(p):
            delta[g, j] = shrink * direction[j]
            mu[g, j] = anchor.mean[g, j] + shift[j] - HALF_NORMAL_MEAN * delta[g, j]
        square(root, omega[g])
        add_outer(omega[g], -HALF_NORMAL_VARIANCE * is_free, delta[g], omega[g])
        for k in range(coefficients.shape[1]):
            for j in range(p):
                coefficients[g, k, j] = dot(anchor.effect_root[g, j], lines[g, first + k * p :])
    return Mixture(weights, mu, delta, omega, tail, coefficients)


@in_place
def _solve_lower(lower: Floats, vector: Floats) -> None:
    for a in range(len(vector)):
        vector[a] = (vector[a] - dot(lower[a, :a], vector)) / lower[a, a]


@compiled
def encode(mixture: Mixture, anchor: Anchor) -> Floats:
    """The inverse of `decode`. Several mixtures may follow each other along the first axis."""
    n_clusters, q, p = mixture.coefficients.shape
    is_free = anchor.form == FREE
    first = first_effect(p)
    lines = np.empty((n_clusters, first + q * p))
    root = np.empty((p, p))
    column = np.empty(p)
    for g in range(n_clusters):
        line = lines[g]
        delta = mixture.delta[g]
        own = g % len(anchor.mean)
        line[WEIGHT] = math.log(mixture.weights[g] / mixture.weights[g - own])
        line[TAIL] = math.log(mixture.tail[g] - anchor.tail_floor)
        add_outer(mixture.omega[g], HALF_NORMAL_VARIANCE * is_free, delta, root)
        cholesky(root, p, root)
        shift = line[MEAN : MEAN + p]
        gamma = line[MEAN + p : MEAN + 2 * p]
        for j in range(p):
            shift[j] = mixture.mu[g, j] + HALF_NORMAL_MEAN * delta[j] - anchor.mean[own, j]
            gamma[j] = math.sqrt(HALF_NORMAL_VARIANCE) * delta[j]
        _solve_lower(anchor.root[own], shift)
        _solve_lower(root if is_free else anchor.root[own], gamma)
        length = math.sqrt(1.0 - is_free * dot(gamma, gamma))
        for b in range(p):
            gamma[b] /= length
            for a in range(p):
                column[a] = root[a, b]
            _solve_lower(anchor.root[own], column)
            for a in range(b, p):
                line[_entry(p, a, b)] = column[a] if a > b else math.log(column[a])
        for k in range(q):
            effects = line[first + k * p : first + (k + 1) * p]
            for j in range(p):
                effects[j] = mixture.coefficients[g, k, j]
            _solve_lower(anchor.effect_root[own], effects)
    return lines


@compiled
def pull_back(lines: Floats, anchor: Anchor, mixture: Mixture, gradient: Mixture) -> Floats:
    """The chain rule: from a gradient in the mixture's parameters to one in the lines."""
    n_clusters, p = anchor.mean.shape
    out = np.empty(lines.shape)
    by_delta = np.empty(p)
    is_free = anchor.form == FREE
    mean_by_weight = dot(mixture.weights, gradient.weights)
    for g in range(n_clusters):
        out[g, WEIGHT] = mixture.weights[g] * (gradient.weights[g] - mean_by_weight)
        out[g, TAIL] = gradient.tail[g] * math.exp(lines[g, TAIL])
        root = _root(lines[g], anchor.root[g])
        gamma = lines[g, MEAN + p : MEAN + 2 * p]
        length = 1.0 + is_free * dot(gamma, gamma)
        shrink = 1.0 / math.sqrt(HALF_NORMAL_VARIANCE * length)
        for j in range(p):
            by_delta[j] = (
                gradient.delta[g, j]
                - HALF_NORMAL_MEAN * gradient.mu[g, j]
                - 2.0 * HALF_NORMAL_VARIANCE * is_free * dot(gradient.omega[g, j], mixture.delta[g])
            )
        by_mean = transposed_times(anchor.root[g], gradient.mu[g])
        by_gamma = transposed_times(root if is_free else anchor.root[g], by_delta)
        by_root = product(gradient.omega[g], root)
        radial = is_free * dot(gamma, by_gamma) / length
        for a in range(p):
            out[g, MEAN + a] = by_mean[a]
            out[g, MEAN + p + a] = shrink * (by_gamma[a] - radial * gamma[a])
            for b in range(a + 1):
                value = 0.0
                for j in range(a, p):
                    by_entry = 2.0 * by_root[j, b] + is_free * shrink * by_delta[j] * gamma[b]
                    value += anchor.root[g, j, a] * by_entry
                out[g, _entry(p, a, b)] = value
            out[g, _entry(p, a, a)] *= math.exp(lines[g, _entry(p, a, a)])
        for k in range(mixture.coefficients.shape[1]):
            by_effect = transposed_times(anchor.effect_root[g], gradient.coefficients[g, k])
            for j in range(p):
                out[g, first_effect(p) + k * p + j] = by_effect[j]
    return out


@in_place
def add_log_jacobian(lines: Floats, anchor: Anchor, mixture: Mixture, gradient: Floats) -> float:
    """Return log |d(pi, mu, Delta, Omega, tail) / d lines| up to a constant, and add its
    gradient.
    """
    n_clusters, p = mixture.mu.shape
    total = 0.0
    is_free = anchor.form == FREE and not anchor.symmetric  # whether L scales Delta too
    share = 1.0 / n_clusters if anchor.form & SHARED else 1.0
    for g in range(n_clusters):
        gamma = lines[g, MEAN + p : MEAN + 2 * p]
        length = 1.0 + is_free * dot(gamma, gamma)
        total += math.log(mixture.weights[g]) + lines[g, TAIL] - 0.5 * (p + 2) * math.log(length)
        gradient[g, WEIGHT] += 1.0 - n_clusters * mixture.weights[g]
        gradient[g, TAIL] += 1.0
        for j in range(p):
            power = share * (2.0 if anchor.form & DIAGONAL else p - j + 1 + is_free)
            total += power * lines[g, _entry(p, j, j)]
            gradient[g, _entry(p, j, j)] += power
            gradient[g, MEAN + p + j] -= is_free * (p + 2) * gamma[j] / length
    return total
