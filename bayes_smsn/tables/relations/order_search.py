"""Finding orders that chance would not give."""

import math
from itertools import permutations

import numpy as np
from scipy.special import ndtr, ndtri
from scipy.stats import rankdata

from bayes_smsn.tables.mixed.column import Column
from bayes_smsn.tables.relations.orders import Order
from em_reference.arrays import Floats

FEWEST_ROWS = 30
_FALSE_ALARMS = 0.002  # at most, for all of a table's pairs together


def _reversals_under_a_copula(a: Floats, b: Floats) -> float:
    """The rows with b < a that a Gaussian copula with these margins would give."""
    scores = ndtri(rankdata([a, b], axis=1) / (len(a) + 1))
    r = float(np.clip(np.corrcoef(scores)[0, 1], -1 + 1e-9, 1 - 1e-9))
    edge = ndtri(np.searchsorted(np.sort(b), a) / len(b))
    return float(ndtr((edge - r * scores[0]) / math.sqrt(1 - r * r)).sum())


def expected_reversals(order: Order, X: Floats, columns: list[Column]) -> float:
    """If there were no rule. A copula takes two clusters for wide scatter, and a normal difference
    misses that a skewed column ends at zero, so for numbers the smaller count stands.
    """
    a, b = order.pairs(X)
    if len(a) < FEWEST_ROWS or not (np.ptp(a) and np.ptp(b) and np.ptp(b - a)):
        return 0.0
    count, (low, high) = _reversals_under_a_copula(a, b), (columns[j] for j in order.members)
    if low.kind == "date":
        return count
    edge = -min(low.step, high.step) / 2
    return min(count, len(a) * float(ndtr((edge - (b - a).mean()) / (b - a).std())))


def find_orders(X: Floats, sample: Floats, columns: list[Column], among: list[int]) -> list[Order]:
    """So many reversals must be expected that none is a surprise, whichever pair it were."""
    among = [j for j in among if len(columns[j].levels) != 2]
    options = [one for pair in permutations(among, 2) if (one := Order.between(*pair, columns))]
    needed = math.log(max(len(options) / 2, 1) / _FALSE_ALARMS)
    return [
        one
        for one in options
        if not (one.margin(sample) < 0).any()
        and not (one.margin(X) < 0).any()
        and expected_reversals(one, X, columns) >= needed
    ]
