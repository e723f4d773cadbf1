"""The CM-steps of Algorithm 1: pi, mu, Delta, Omega and the tail, each from the newest values."""

import math
from typing import NamedTuple

import numpy as np

from em_reference.arrays import Floats
from em_reference.kernels.estep import Moments
from em_reference.kernels.jit import compiled, in_place
from em_reference.kernels.mixing import Law
from em_reference.kernels.mixture import DIAGONAL, SHARED, Mixture
from em_reference.kernels.projection import ONE, RESIDUAL, T
from em_reference.kernels.quadrature import normaliser


class Constraints(NamedTuple):
    symmetric: bool
    shared_tail: bool
    lowest_tail: float
    highest_tail: float
    fixed_tail: bool
    cluster_effects: bool
    form: int  # of Omega
    ridge_rows: float  # Omega is shrunk as if by this many rows ...
    ridge_scatter: Floats  # ... with this (p, p) scatter


@in_place
def residual_scatter(products: Floats, shift: Floats, delta: Floats, out: Floats) -> None:
    """Write the sum of e e' / kappa, where e = (X - mu) - shift - T delta."""
    for a in range(len(delta)):
        along_one = products[RESIDUAL + a, ONE] - shift[a] * products[ONE, ONE]
        along_t = products[RESIDUAL + a, T] - shift[a] * products[T, ONE]
        along_one -= delta[a] * products[T, ONE]
        along_t -= delta[a] * products[T, T]
        for b in range(a + 1):
            out[a, b] = out[b, a] = (
                products[RESIDUAL + a, RESIDUAL + b]
                - shift[a] * products[RESIDUAL + b, ONE]
                - delta[a] * products[RESIDUAL + b, T]
                - along_one * shift[b]
                - along_t * delta[b]
            )


@in_place
def best_tail(law: Law, mean_score: float, lowest: float, highest: float) -> float:
    """Maximise Q, which is concave in the tail, by false position in 1 / tail."""
    near = 1.0 / lowest
    far = 1.0 / highest
    near_slope = mean_score - normaliser(law, lowest)[1]
    far_slope = mean_score - normaliser(law, highest)[1]
    if near_slope <= 0.0:
        return lowest
    if far_slope >= 0.0:
        return highest
    for _ in range(60):
        point = (near * far_slope - far * near_slope) / (far_slope - near_slope)
        slope = mean_score - normaliser(law, 1.0 / point)[1]
        if slope * far_slope < 0.0:
            near = far
            near_slope = far_slope
        else:
            near_slope *= 0.5  # the Illinois rule, so that one end cannot stall
        far = point
        far_slope = slope
        if not abs(slope) > 1e-14:
            break
    return 1.0 / far


@in_place
def _share(omega: Floats, sizes: Floats, ridge_rows: float) -> None:
    for a in range(omega.shape[1]):
        for b in range(omega.shape[1]):
            scatter = 0.0
            rows = 0.0
            for g in range(len(omega)):
                scatter += (sizes[g] + ridge_rows) * omega[g, a, b]
                rows += sizes[g] + ridge_rows
            for g in range(len(omega)):
                omega[g, a, b] = scatter / rows


@compiled
def maximise(old: Mixture, moments: Moments, law: Law, rules: Constraints) -> Mixture:
    n_clusters, p = old.mu.shape
    weights = np.empty(n_clusters)
    tail = np.empty(n_clusters)
    mu = np.empty((n_clusters, p))
    delta = np.zeros((n_clusters, p))
    omega = np.empty((n_clusters, p, p))
    shift = np.empty(p)
    n = 0.0
    total_score = 0.0
    for g in range(n_clusters):
        n += moments.size[g]
        total_score += moments.tail_score[g]
    for g in range(n_clusters):
        products = moments.products[g]
        size = moments.size[g]
        weights[g] = size / n
        for j in range(p):
            centred = products[RESIDUAL + j]
            shift[j] = (centred[ONE] - products[T, ONE] * old.delta[g, j]) / products[ONE, ONE]
            mu[g, j] = old.mu[g, j] + shift[j]
            if not rules.symmetric:
                delta[g, j] = (centred[T] - products[T, ONE] * shift[j]) / products[T, T]
        residual_scatter(products, shift, delta[g], omega[g])
        for a in range(p):
            for b in range(p):
                omega[g, a, b] += rules.ridge_scatter[a, b]
                omega[g, a, b] /= size + rules.ridge_rows
                if rules.form & DIAGONAL and a != b:
                    omega[g, a, b] = 0.0
        score = total_score / n if rules.shared_tail else moments.tail_score[g] / size
        if rules.fixed_tail or math.isnan(score):
            tail[g] = old.tail[g]
        else:
            tail[g] = best_tail(law, score, rules.lowest_tail, rules.highest_tail)
    if rules.form & SHARED:
        _share(omega, moments.size, rules.ridge_rows)
    return Mixture(weights, mu, delta, omega, tail, old.coefficients)
