"""The law of a cluster's skewness given its mean and covariance, with T and gaps integrated out.

The data pin the mean m = mu + b Delta and the covariance L L' = Omega + v Delta Delta' far better
than the skewness. With those two held, a unit vector u and a signed shape give

    Delta = k L u,    k = shape / sqrt(1 + v shape^2),    |lambda| = |shape|.

A row then enters by two numbers: its whitened distance along u, and the share of u that its
observed cells span. Gaps blur the edge of a skewed cluster, which lets u turn more freely.

While u stays as it is, the cluster can also be shifted along it, and stretched about mu.
"""

import math
from typing import NamedTuple

import numpy as np

from bayes_smsn.blocks.components.gap_patterns import (
    Patterns,
    add_slope_of_shares,
    condition,
    write_seen_shares,
)
from bayes_smsn.blocks.state import State
from bayes_smsn.model.prior_density import StandardPriors, log_skew_prior, mu_pull
from em_reference.arrays import Floats
from em_reference.kernels.jit import compiled, in_place, inlined
from em_reference.kernels.linalg import (
    add_outer,
    cholesky,
    combine,
    dot,
    invert,
)
from em_reference.kernels.projection import RESIDUAL
from em_reference.kernels.rows import Rows
from em_reference.kernels.special import HALF_NORMAL_MEAN, log, mills, scaled_ndtr
from em_reference.kernels.sums import sum_of_pairs

_FOLD = 16  # probabilities that are multiplied before a logarithm is taken
_ROOT_W, _ALONG, _SEEN, _SLANT, _BY_ALONG, _BY_SEEN, _N_ROW_LINES = range(7)
_DUAL, DIRECTION, _RIDGED, _RESISTED, _PULL, _BY_DUAL, _N_COLUMN_LINES = range(7)


SHAPE, SHIFT, LOG_STRETCH = range(3)  # the entries of a profile: the cluster's law along u


class Held(NamedTuple):
    b: float  # the mean and variance of T, weighted by 1 / kappa
    v: float
    n_rows: int
    unevenness: float  # the variance of kappa^(-1/2), over its mean square
    hidden: float  # the share of the cells
    mean: Floats
    root: Floats  # L
    whitener: Floats  # its inverse
    residual: Floats  # (p, padded n) the rows less the mean, with each gap at its regression
    patterns: Patterns
    by_row: Floats  # work space; the padding has no weight
    by_column: Floats


@compiled
def hold(g: int, rows: Rows, prior: StandardPriors, state: State) -> Held:
    members = state.members
    mixture = state.mixture
    p = len(prior.mu_mean)
    count = members.size[g]
    by_row = np.zeros((_N_ROW_LINES, count + -count % _FOLD))
    total_root_w = 0.0
    root_w = by_row[_ROOT_W]
    by_column = np.empty((_N_COLUMN_LINES, p))
    for i in range(count):
        root_w[i] = math.sqrt(members.precision[g, i])
        total_root_w += root_w[i]
    b = HALF_NORMAL_MEAN * total_root_w / sum_of_pairs(root_w, root_w, count)
    explained = b * total_root_w / (HALF_NORMAL_MEAN * count)
    v = 1.0 - HALF_NORMAL_MEAN**2 * explained
    if prior.skew_share > 0.0:  # the prior holds a covariance too
        v = (count * v + prior.omega_df * prior.skew_share) / (count + prior.omega_df)
    mean = np.empty(p)
    residual = np.zeros((p, len(root_w)))
    for j in range(p):
        mean[j] = mixture.mu[g, j] + b * mixture.delta[g, j]
        shift = mean[j] - members.origin[g, j]
        for i in range(count):
            residual[j, i] = members.vectors[g, RESIDUAL + j, i] - shift
    for j in range(p):
        by_column[_PULL, j] = mu_pull(prior, mean, j)
    root = np.empty((p, p))
    whitener = np.empty((p, p))
    precision = np.empty((p, p))
    add_outer(mixture.omega[g], v, mixture.delta[g], precision)
    cholesky(precision, p, root)
    invert(precision, whitener, precision)
    patterns = condition(members.run[g, :count], rows, precision, residual)
    unevenness = max(1.0 - explained, 0.0)
    hidden = 0.0
    for i in range(count):
        by_row[_SEEN, i] = 1.0
        hidden += rows.run_bounds[members.run[g, i], 2] / (count * p)
    return Held(
        b, v, count, unevenness, hidden, mean, root, whitener, residual, patterns, by_row, by_column
    )


@in_place
def turn_to(u: Floats, held: Held, prior: StandardPriors) -> None:
    """`log_density` and `write_slope` are for the direction that was last given here."""
    lines = held.by_column
    p = len(u)
    combine(u, held.whitener, p, lines[_DUAL])
    for j in range(p):
        lines[DIRECTION, j] = sum_of_pairs(held.root[j], u, j + 1)
    combine(lines[_DUAL], prior.omega_scale, p, lines[_RIDGED])
    combine(lines[DIRECTION], prior.mu_precision, p, lines[_RESISTED])
    combine(lines[_DUAL], held.residual, held.by_row.shape[1], held.by_row[_ALONG])
    write_seen_shares(lines[_DUAL], held.patterns, held.by_row[_SEEN])


@inlined
def along_u(profile: Floats, held: Held) -> tuple[float, float, float]:
    """How far mu lies behind the held mean, Delta's length, and Omega's variance."""
    squared = profile[SHAPE] ** 2
    stretch = math.exp(profile[LOG_STRETCH])
    k = profile[SHAPE] / math.sqrt(1.0 + held.v * squared)
    return held.b * k - profile[SHIFT], k * stretch, stretch * stretch / (1.0 + held.v * squared)


@inlined
def _ridge_weight(profile: Floats, held: Held, prior: StandardPriors) -> float:
    """The precision along u of the matrix that has the inverse Wishart."""
    return 1.0 / (along_u(profile, held)[2] * (1.0 + prior.skew_share * profile[SHAPE] ** 2))


@in_place
def _log_likelihood(profile: Floats, held: Held) -> float:
    root_w = held.by_row[_ROOT_W]
    along = held.by_row[_ALONG]
    seen = held.by_row[_SEEN]
    slant = held.by_row[_SLANT]
    terms = held.by_row[_BY_ALONG]
    ratios = held.by_row[_BY_SEEN]
    back, k, variance = along_u(profile, held)
    size = len(seen)
    # Sigma and Omega against L L'
    wider = variance + k * k - 1.0
    thinner = 1.0 - variance
    for i in range(size):
        narrowing = 1.0 / (1.0 + wider * seen[i])
        y = root_w[i] * (along[i] + back * seen[i])
        slant[i] = k * y * math.sqrt(narrowing / (1.0 - thinner * seen[i]))
        terms[i] = wider * narrowing * y * y - back * root_w[i] * (y + root_w[i] * along[i])
        ratios[i] = math.sqrt(narrowing)
    for i in range(size):
        terms[i] -= min(slant[i], 0.0) ** 2
        ratios[i] *= scaled_ndtr(slant[i])
    total = 0.0
    for first in range(0, size, _FOLD):
        folded = 1.0
        summed = 0.0
        for i in range(_FOLD):
            folded = folded * ratios[first + i]
            summed = summed + terms[first + i]
        total += log(max(folded, 1e-300)) + 0.5 * summed
    return total


@in_place
def log_density(profile: Floats, held: Held, prior: StandardPriors) -> float:
    """Up to a constant, with u measured on its sphere."""
    lines = held.by_column
    shape = profile[SHAPE]
    p = len(held.mean)
    back = along_u(profile, held)[0]
    weight = _ridge_weight(profile, held, prior)
    total = log_skew_prior(prior, p, shape * shape)[0] + (p - 1) * math.log(abs(shape))
    total += 0.5 * prior.omega_df * math.log(weight)
    total -= 0.5 * (weight - 1.0) * dot(lines[_DUAL], lines[_RIDGED])
    for j in range(p):
        total -= back * lines[DIRECTION, j] * (lines[_PULL, j] + 0.5 * back * lines[_RESISTED, j])
    return total + _log_likelihood(profile, held)


@in_place
def _write_row_slopes(profile: Floats, held: Held) -> None:
    """Of each row's log density, in its distance along u and in its share of u."""
    root_w = held.by_row[_ROOT_W]
    along = held.by_row[_ALONG]
    seen = held.by_row[_SEEN]
    slant = held.by_row[_SLANT]
    by_along = held.by_row[_BY_ALONG]
    by_seen = held.by_row[_BY_SEEN]
    back, k, variance = along_u(profile, held)
    size = len(seen)
    wider = variance + k * k - 1.0
    thinner = 1.0 - variance
    for i in range(size):
        by_seen[i] = 1.0 / math.sqrt((1.0 + wider * seen[i]) * (1.0 - thinner * seen[i]))
        slant[i] = k * root_w[i] * (along[i] + back * seen[i]) * by_seen[i]
    for i in range(size):
        by_along[i] = mills(slant[i])
    for i in range(size):
        unit = by_seen[i]
        ratio = by_along[i]
        y = root_w[i] * (along[i] + back * seen[i])
        widening = wider * (1.0 - thinner * seen[i]) * unit * unit  # the slope of log |Sigma|
        thinning = thinner * (1.0 + wider * seen[i]) * unit * unit
        by_along[i] = root_w[i] * (widening * y + k * unit * ratio - back * root_w[i])
        bends = ratio * slant[i] * (thinning - widening) - widening * (1.0 + widening * y * y)
        by_seen[i] = back * by_along[i] + 0.5 * ((back * root_w[i]) ** 2 + bends)


@in_place
def write_slope(profile: Floats, held: Held, prior: StandardPriors, out: Floats) -> None:
    """The gradient in u, but for a multiple of u."""
    _write_row_slopes(profile, held)
    lines = held.by_column
    by_along = held.by_row[_BY_ALONG]
    back = along_u(profile, held)[0]
    by_dual = lines[_BY_DUAL]
    weight = _ridge_weight(profile, held, prior)
    for j in range(len(out)):
        by_dual[j] = sum_of_pairs(by_along, held.residual[j], len(by_along))
        by_dual[j] -= (weight - 1.0) * lines[_RIDGED, j]
    add_slope_of_shares(held.by_row[_BY_SEEN], held.patterns, by_dual)
    for j in range(len(out)):
        out[j] = sum_of_pairs(held.whitener[j], by_dual, j + 1)
    for j in range(len(out)):
        by_direction = back * (lines[_PULL, j] + back * lines[_RESISTED, j])
        for a in range(j + 1):
            out[a] -= by_direction * held.root[j, a]
