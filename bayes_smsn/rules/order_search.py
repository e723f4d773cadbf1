"""Finding orders that chance would not give."""

import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import permutations

from bayes_smsn.rules.evidence import Evidence, thinned
from bayes_smsn.rules.findings import FOUND, ROWS_SEARCHED, Findings, Lines, RuleKind
from bayes_smsn.rules.margins import margin_column, margin_line, with_a_margin
from bayes_smsn.rules.orders import Order, order_in_words
from bayes_smsn.rules.reversals import expected_reversals
from bayes_smsn.rules.rule_set import Rules
from bayes_smsn.rules.systems import with_systems
from bayes_smsn.table.column import Column
from em_reference.arrays import Floats

_FALSE_ALARMS = 0.002  # at most, for all of a table's pairs together


def find_orders(
    X: Floats, sample: Floats, columns: list[Column], among: list[int], evidence: Evidence
) -> list[Order]:
    """So many reversals must be expected that none is a surprise, whichever pair it were."""
    among = [j for j in among if len(columns[j].levels) != 2]
    options = [one for pair in permutations(among, 2) if (one := Order.between(*pair, columns))]
    needed = math.log(max(len(options) / 2, 1) / _FALSE_ALARMS)
    return [
        one
        for one in options
        if not (one.margin(sample) < 0).any()
        and not (one.margin(X) < 0).any()
        and expected_reversals(one, X, columns, evidence) >= needed
    ]


def _is_in_a_sum(order: Order, lines: Lines, rules: Rules) -> bool:
    """Whether an equation has the order's margin as a part, as a total less one of its terms.
    It must apply in every row in which the order does.
    """
    skips = (one for one in rules.empty_skips if not set(one.follow_ups) & set(order.members))
    optional = [j for skip in skips for j in skip.follow_ups]
    sums = [line.coefficients for (_, logged), own in lines.items() for line in own if not logged]
    sums = [line for line in sums if not line[optional].any()]
    pairs = (line[order.members] / order.units for line in sums)
    return any(low and abs(low + high) < 1e-3 * abs(low) for low, high in pairs)


def _without_implied(orders: list[Order], rules: Rules) -> list[Order]:
    """a <= c follows from a <= b <= c, unless b may be empty."""
    pairs = {(one.low, one.high) for one in orders}
    middles = [j for j in rules.modelled if not any(rules.asked_by(j))]
    return [
        one
        for one in orders
        if one.is_declared or not any({(one.low, j), (j, one.high)} <= pairs for j in middles)
    ]


def _with_margins(found: Findings, orders: list[Order]) -> Findings:
    """Some margins become columns of the model, each with an equation that ties it to its order."""
    rules = found.rules
    columns = list(rules.columns)
    lines = {key: list(own) for key, own in found.lines.items()}
    outside_sums = [one for one in orders if not _is_in_a_sum(one, lines, rules)]
    placed = {}
    for order, formed in with_a_margin(outside_sums, found.X, columns, found.evidence).items():
        placed[order] = replace(formed, difference=len(columns))
        height = rules.lowest(order.members)
        rules = rules.with_traits({len(columns): height})
        columns.append(margin_column(placed[order], found.X, columns))
        lines[height, formed.is_ratio].append(margin_line(placed[order], columns))
    modelled = [*rules.modelled, *range(len(rules.columns), len(columns))]
    rules = replace(rules, columns=columns, modelled=modelled)
    rules = rules.with_rules(Order, [placed.get(one, one) for one in orders])
    found = replace(found, rules=rules, lines=lines)
    return with_systems(found) if placed else found


def _search(found: Findings) -> Findings:
    declared = found.declared_orders
    sample = thinned(found.X, ROWS_SEARCHED)
    evident = find_orders(found.X, sample, found.columns, found.searched, found.evidence)
    new = [
        order
        for order in evident
        if not any(set(order.members) == set(other.members) for other in declared)
        and not _is_in_a_sum(order, found.lines, found.rules)
        and order.members not in found.recoded
    ]
    return _with_margins(found, _without_implied(declared + new, found.rules))


def _describe(rules: Rules) -> Iterator[str]:
    for order in rules.of(Order):
        source = "as declared" if order.is_declared else FOUND
        yield f"{order_in_words(order, rules.columns)}, {source}"


ORDERS = RuleKind(
    Order,
    _search,
    _describe,
    record="order",
    listed_as="orders",
    fields={name: name for name in ("low", "high", "units", "difference", "allowance")}
    | {"declared": "is_declared", "ratio": "is_ratio"},
)
