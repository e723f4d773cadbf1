"""Moves of Delta with T integrated out, holding the cluster's mean and covariance.

Given T, Delta can barely turn. The data pin the mean m = mu + b Delta and the covariance
L L' = Omega + v Delta Delta' far better than the skewness, so with those two held, Delta
is free to travel. The move is an elliptical slice step in gamma, where

    Delta = L gamma / sqrt(v (1 + gamma' gamma)).

A shared or diagonal Omega must stay as it is, which leaves only a change of sign.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from bayes_smsn.blocks.state import State
from bayes_smsn.model.prior_density import StandardPriors, log_skew_prior, mu_pull
from em_reference.arrays import Floats
from em_reference.kernels.jit import compiled, in_place
from em_reference.kernels.linalg import (
    add_outer,
    cholesky,
    combine,
    dot,
    invert_lower,
    times,
    transposed_times,
)
from em_reference.kernels.mixture import FREE
from em_reference.kernels.projection import RESIDUAL
from em_reference.kernels.special import HALF_NORMAL_MEAN, log, scaled_ndtr
from em_reference.kernels.sums import sum_of_pairs

_FEWEST_STEPS, _COLUMNS_A_STEP = 2, 6  # a step costs p times less than the rest of a sweep
_MOST_SHRINKS = 60
_FOLD = 16  # probabilities that are multiplied before a logarithm is taken


class HeldMoments(NamedTuple):
    """What the move leaves as it is."""

    b: float  # the mean and variance of T, weighted by 1 / kappa
    v: float
    mean: Floats
    root: Floats  # L
    whitener: Floats  # its inverse
    n_rows: int
    root_w: Floats  # kappa^(-1/2), padded with zeros to whole vectors
    total_w: float
    scratch: Floats  # as long as `root_w`
    pull: Floats  # (p,) the slope of mu's log prior, at the mean


@compiled
def hold(
    mu: Floats, delta: Floats, omega: Floats, precision: Floats, prior: StandardPriors
) -> HeldMoments:
    p, count = len(mu), len(precision)
    root_w, sum_root = np.zeros(count + -count % _FOLD), 0.0
    for i in range(count):
        root_w[i] = math.sqrt(precision[i])
        sum_root += root_w[i]
    total_w = sum_of_pairs(root_w, root_w, len(root_w))
    b = HALF_NORMAL_MEAN * sum_root / total_w
    v = 1.0 - b * HALF_NORMAL_MEAN * sum_root / count
    if prior.skew_share > 0.0:  # the prior holds a covariance too
        v = (count * v + prior.omega_df * prior.skew_share) / (count + prior.omega_df)
    mean, root, whitener = np.empty(p), np.empty((p, p)), np.empty((p, p))
    for j in range(p):
        mean[j] = mu[j] + b * delta[j]
    add_outer(omega, v, delta, whitener)
    cholesky(whitener, p, root)
    cholesky(whitener, p, whitener)
    invert_lower(whitener, p)
    pull = np.empty(p)
    for j in range(p):
        pull[j] = mu_pull(prior, mean, j)
    return HeldMoments(
        b, v, mean, root, whitener, count, root_w, total_w, np.empty(len(root_w)), pull
    )


@compiled
def image(
    gamma: Floats, residual: Floats, origin: Floats, held: HeldMoments, prior: StandardPriors
) -> Floats:
    """All that is linear in gamma, end to end, so that an ellipse is traced in O(n + p):
    gamma, L gamma, a = L^-T gamma, Psi a, mu's precision times L gamma, and each
    row's a'(x - m) / sqrt(kappa).
    """
    p, count = len(gamma), held.n_rows
    out, dual = np.zeros(5 * p + len(held.root_w)), transposed_times(held.whitener, gamma)
    direction, pulled = times(held.root, gamma), transposed_times(prior.omega_scale, dual)
    resisted = transposed_times(prior.mu_precision, direction)
    for j in range(p):
        out[j], out[p + j], out[2 * p + j] = gamma[j], direction[j], dual[j]
        out[3 * p + j], out[4 * p + j] = pulled[j], resisted[j]
    along, centre = out[5 * p :], dot(dual, held.mean) - dot(dual, origin)
    combine(dual, residual, count, along)
    for i in range(count):
        along[i] = (along[i] - centre) * held.root_w[i]
    return out


@in_place
def _sum_log_ndtr(first: float, along: Floats, second: float, held: HeldMoments) -> float:
    """The sum of log Phi(first along + second root_w). The padding adds a constant."""
    line, root_w, size = held.scratch, held.root_w, len(along)
    for i in range(size):
        line[i] = min(first * along[i] + second * root_w[i], 0.0)
    total = -0.5 * sum_of_pairs(line, line, size)
    for i in range(size):
        line[i] = scaled_ndtr(first * along[i] + second * root_w[i])
    for first_row in range(0, size, _FOLD):
        product = 1.0
        for i in range(_FOLD):
            product *= line[first_row + i]
        total += log(max(product, 1e-300))
    return total


@in_place
def log_skew_target(point: Floats, held: HeldMoments, prior: StandardPriors) -> float:
    """The log density of gamma, up to a constant, from its `image`."""
    p, v, total_w = len(held.mean), held.v, held.total_w
    squared = dot(point[:p], point[:p])
    shrink = 1.0 / math.sqrt(1.0 + squared)
    share, beta, stretch = squared * shrink * shrink, held.b / math.sqrt(v), (1.0 - v) / v
    to_slant = (1.0 + squared) / math.sqrt(v + squared)
    along, offset = point[5 * p :], beta * share  # a row lies at shrink along + offset root_w
    skewing = _sum_log_ndtr(to_slant * shrink, along, to_slant * offset, held)
    cross = shrink * sum_of_pairs(along, held.root_w, len(along))
    linear = 2.0 * cross + offset * total_w
    quadratic = shrink * shrink * sum_of_pairs(along, along, len(along)) + offset * linear
    widening = 1.0 + stretch * share
    normal = held.n_rows * math.log(widening) + beta * linear - stretch * quadratic / widening
    ratio = prior.skew_share / v
    penalty = (
        dot(point[2 * p : 3 * p], point[3 * p : 4 * p]) * (1.0 - ratio) / (1.0 + ratio * squared)
    )
    df = prior.omega_df * (prior.form == FREE)
    penalty += df * (math.log1p(ratio * squared) - math.log1p(squared))
    for j in range(p):
        step = beta * shrink * point[p + j]  # from the mean back to mu
        penalty += step * (2.0 * held.pull[j] + beta * shrink * point[4 * p + j])
    return skewing + log_skew_prior(prior, p, squared / v)[0] - 0.5 * (normal + penalty)


@compiled
def _slice_step(
    point: Floats,
    height: float,
    other: Floats,
    variance: float,
    held: HeldMoments,
    prior: StandardPriors,
    rng: Generator,
) -> tuple[Floats, float]:
    """Murray, Adams and MacKay's step, on the ellipse through `point` and `other`."""
    p, trial = len(held.mean), np.empty(len(point))
    level = height + 0.5 * dot(point[:p], point[:p]) / variance - rng.standard_exponential()
    angle = 2.0 * math.pi * rng.random()
    low, high = angle - 2.0 * math.pi, angle
    for _ in range(_MOST_SHRINKS):
        cosine, sine = math.cos(angle), math.sin(angle)
        for index in range(len(point)):
            trial[index] = cosine * point[index] + sine * other[index]
        trial_height = log_skew_target(trial, held, prior)
        if trial_height + 0.5 * dot(trial[:p], trial[:p]) / variance > level:
            return trial, trial_height
        low, high = (angle, high) if angle < 0.0 else (low, angle)
        angle = low + (high - low) * rng.random()
    return point, height


@compiled
def _scaled_step(
    point: Floats,
    height: float,
    factor: float,
    held: HeldMoments,
    prior: StandardPriors,
    rng: Generator,
) -> tuple[Floats, float]:
    """A Metropolis step to a multiple of gamma."""
    trial = np.empty(len(point))
    for index in range(len(point)):
        trial[index] = factor * point[index]
    trial_height = log_skew_target(trial, held, prior)
    gain = trial_height - height + len(held.mean) * math.log(abs(factor))
    return (trial, trial_height) if gain > -rng.standard_exponential() else (point, height)


@compiled
def update_skewness(g: int, prior: StandardPriors, rng: Generator, state: State) -> None:
    members, mixture = state.members, state.mixture
    if not members.size[g]:
        return
    residual, origin = members.vectors[g, RESIDUAL:], members.origin[g]
    mu, delta, omega = mixture.mu[g], mixture.delta[g], mixture.omega[g]
    p, held = len(mu), hold(mu, delta, omega, members.precision[g, : members.size[g]], prior)
    gamma = times(held.whitener, delta)
    lengthen = math.sqrt(held.v / (1.0 - held.v * dot(gamma, gamma)))
    for j in range(p):
        gamma[j] *= lengthen
    point = image(gamma, residual, origin, held, prior)
    height = log_skew_target(point, held, prior)
    if prior.form != FREE:
        if dot(_scaled_step(point, height, -1.0, held, prior, rng)[0][:p], gamma) < 0.0:
            for j in range(p):
                mu[j], delta[j] = held.mean[j] + held.b * delta[j], -delta[j]
        return
    smallest = 1e-3 if len(prior.skew_weights) > 1 else 1e-2
    point, height = _scaled_step(point, height, -1.0, held, prior, rng)
    for _ in range(_FEWEST_STEPS + p // _COLUMNS_A_STEP):
        variance = 36.0 * smallest ** rng.random() / p  # |gamma| from 6 down
        for j in range(p):
            gamma[j] = math.sqrt(variance) * rng.standard_normal()
        other = image(gamma, residual, origin, held, prior)
        point, height = _slice_step(point, height, other, variance, held, prior, rng)
        factor = math.exp(2.0 * 0.1 ** rng.random() * rng.standard_normal())
        point, height = _scaled_step(point, height, factor, held, prior, rng)
    add_outer(omega, held.v, delta, omega)
    shrink = 1.0 / math.sqrt(held.v * (1.0 + dot(point[:p], point[:p])))
    for j in range(p):
        delta[j] = shrink * point[p + j]
        mu[j] = held.mean[j] - held.b * delta[j]
    add_outer(omega, -held.v, delta, omega)
