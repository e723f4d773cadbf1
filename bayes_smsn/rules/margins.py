"""An order's margin as a further column of the model, with a link of its own.

Two links would blur a small difference, and know nothing of its skewness or its pile at zero. And
where many rows lie near the edge, cutting the mixture off there leaves too few draws beside it.
"""

from dataclasses import replace

import numpy as np

from bayes_smsn.rules.equation_fit import Line
from bayes_smsn.rules.evidence import Evidence, total
from bayes_smsn.rules.orders import Order
from bayes_smsn.rules.reversals import expected_reversals, pair_weights
from bayes_smsn.table.column import Column
from em_reference.arrays import Floats

_FEWEST_ROWS = 10  # from which a margin's link can be chosen
_NARROW = 0.5  # a difference's standard deviation, over that of its columns
_CROWDED = 0.1  # the share of the rows that would break the order, were there no rule


def _is_narrow(order: Order, X: Floats) -> bool:
    a, b = order.pairs(X)
    return bool((b - a).std() < _NARROW * min(a.std(), b.std()))


def _suits_a_ratio(order: Order, X: Floats, columns: list[Column], evidence: Evidence) -> bool:
    a, b = order.pairs(X)
    pair = (columns[j] for j in order.members)
    is_positive = all(c.is_number and not c.levels and c.nearest(np.zeros(1))[0] > 0 for c in pair)
    n_rows = total(pair_weights(order, X, evidence))
    is_crowded = expected_reversals(order, X, columns, evidence) >= _CROWDED * n_rows
    return is_positive and is_crowded and bool(np.ptp(b / a))


def with_a_margin(
    orders: list[Order], X: Floats, columns: list[Column], evidence: Evidence
) -> dict[Order, Order]:
    """Those that get one, each with its form. The sum of two narrow differences gets one too, or
    rows that skip their middle column would be drawn as if they had it.
    """
    orders = [one for one in orders if total(pair_weights(one, X, evidence)) >= _FEWEST_ROWS]
    orders = [one for one in orders if np.nanmax(one.margin(X)) > np.nanmin(one.margin(X))]
    narrow = {(one.low, one.high) for one in orders if _is_narrow(one, X)}
    narrow |= {(low, high) for low, middle in narrow for other, high in narrow if other == middle}
    return {
        one: replace(one, is_ratio=(one.low, one.high) not in narrow)
        for one in orders
        if (one.low, one.high) in narrow or _suits_a_ratio(one, X, columns, evidence)
    }


def margin_column(order: Order, X: Floats, columns: list[Column]) -> Column:
    low, high = (columns[j] for j in order.members)
    seen = order.modelled_margin(X)
    ends = float(np.nanmin(seen)), float(np.nanmax(seen))
    if order.is_ratio:
        return Column(f"{high.name} / {low.name}", "continuous", low=1.0, observed_range=ends)
    places = [column.decimals for column in (low, high) if column.decimals is not None]
    decimals = max(places) if len(places) == 2 else None
    name = f"{high.name} - {low.name}"
    return Column(name, "continuous", low=0.0, observed_range=ends, decimals=decimals)


def margin_line(order: Order, columns: list[Column]) -> Line:
    """A column that is coarser than the margin keeps it only up to its own rounding. The line of
    a ratio is on the log scale.
    """
    assert order.difference is not None
    coefficients, steps = np.zeros((2, len(columns)))
    coefficients[[*order.members, order.difference]] = order.units[0], -order.units[1], 1.0
    for j, unit in zip(order.members, order.units, strict=True):
        steps[j] = columns[j].step / 2 * (unit * columns[j].step > columns[order.difference].step)
    return Line(coefficients, order.allowance, steps)
