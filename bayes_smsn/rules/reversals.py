"""How many rows would break an order by chance, were there no rule."""

import math
from typing import Literal

import numpy as np
from scipy.special import ndtr, ndtri

from bayes_smsn.rules.evidence import Evidence, total
from bayes_smsn.rules.orders import Order
from bayes_smsn.table.column import Column
from em_reference.arrays import Floats

_FEWEST_ROWS = 30  # from which a copula's correlation can be told


def _weight_below(
    x: Floats, weights: Floats, ends: Floats, side: Literal["left", "right"]
) -> Floats:
    """Of the rows below each end. From the "right", those at the end count too."""
    order = np.argsort(x)
    return np.r_[0.0, np.cumsum(weights[order])][np.searchsorted(x[order], ends, side)]


def _normal_scores(x: Floats, weights: Floats) -> Floats:
    ranks = (_weight_below(x, weights, x, "left") + _weight_below(x, weights, x, "right") + 1) / 2
    return ndtri(ranks / (weights.sum() + 1))


def _reversals_under_a_copula(a: Floats, b: Floats, weights: Floats) -> float:
    """The rows with b < a that a Gaussian copula with these margins would give."""
    scores = _normal_scores(a, weights), _normal_scores(b, weights)
    cov = np.cov(scores, aweights=weights)
    r = float(np.clip(cov[0, 1] / math.sqrt(cov[0, 0] * cov[1, 1]), -1 + 1e-9, 1 - 1e-9))
    share_below = _weight_below(b, weights, a, "left") / weights.sum()
    edge = ndtri(share_below.clip(max=1.0))
    return float(weights @ ndtr((edge - r * scores[0]) / math.sqrt(1 - r * r)))


def pair_weights(order: Order, X: Floats, evidence: Evidence) -> Floats:
    """Of the rows that have both sides."""
    return evidence.weights(~np.isnan(order.margin(X)), order.members)


def expected_reversals(order: Order, X: Floats, columns: list[Column], evidence: Evidence) -> float:
    """If there were no rule. A copula takes two clusters for wide scatter, and a normal difference
    misses that a skewed column ends at zero, so for numbers the smaller count stands.
    """
    a, b = order.pairs(X)
    weights = pair_weights(order, X, evidence)
    if total(weights) < _FEWEST_ROWS or not (np.ptp(a) and np.ptp(b) and np.ptp(b - a)):
        return 0.0
    count = _reversals_under_a_copula(a, b, weights)
    low, high = (columns[j] for j in order.members)
    if low.kind == "date":
        return count
    edge = -min(low.step, high.step) / 2
    mean = np.average(b - a, weights=weights)
    sd = math.sqrt(np.average((b - a - mean) ** 2, weights=weights))
    return min(count, total(weights) * float(ndtr((edge - mean) / sd)))
