"""A table's rules: those that its user declares, and those that its observed rows show."""

from collections import defaultdict
from collections.abc import Sequence, Set
from dataclasses import replace
from typing import NamedTuple

from bayes_smsn.rules import one_hot
from bayes_smsn.rules.evidence import Evidence
from bayes_smsn.rules.findings import Findings, RuleKind
from bayes_smsn.rules.order_search import ORDERS
from bayes_smsn.rules.orders import Order, with_implied
from bayes_smsn.rules.recode_search import RECODES
from bayes_smsn.rules.recodes import Recode
from bayes_smsn.rules.rule_set import Rules
from bayes_smsn.rules.skip_search import SKIPS
from bayes_smsn.rules.skips import Skip
from bayes_smsn.rules.systems import EQUATIONS
from bayes_smsn.table.column import Column
from em_reference.arrays import Floats

KINDS: list[RuleKind] = [RECODES, EQUATIONS, ORDERS, SKIPS]
"""In the order of their searches, each of which sees what the earlier ones found."""


class Known(NamedTuple):
    """What is known before the search."""

    staying: Set[int] = frozenset()
    anchors: Set[int] = frozenset()
    """These two are as in `Findings`."""
    orders: Sequence[Order] = ()
    skips: Sequence[Skip] = ()


def _with_one_hot_sets(rules: Rules, X: Floats, staying: Set[int], evidence: Evidence) -> Rules:
    """Each set becomes one nominal column, of which its flags are recodes."""
    columns = rules.columns
    alike = defaultdict(list)
    for j in range(len(columns)):
        alike[rules.lowest([j]), rules.asked_by(j)].append(j)
    sets = sorted(
        flags
        for among in alike.values()
        for flags in one_hot.find_sets(X, columns, among, evidence)
        if staying.isdisjoint(flags)
    )
    merged = [one_hot.merged_column(X, columns, flags, evidence) for flags in sets]

    def with_merged(some: tuple[int, ...]) -> tuple[int, ...]:
        return (*some, *(j for j, flags in enumerate(sets, len(columns)) if flags[0] in some))

    recodes = [
        Recode.of_levels(len(columns) + k, j, column.support, 1.0 * (column.support == level))
        for k, (flags, column) in enumerate(zip(sets, merged, strict=True))
        for level, j in enumerate(flags)
    ]
    skips = [replace(skip, follow_ups=with_merged(skip.follow_ups)) for skip in rules.of(Skip)]
    every_flag = {j for flags in sets for j in flags}
    heights = {j: rules.lowest(flags) for j, flags in enumerate(sets, len(columns))}
    return replace(
        rules.with_rules(Recode, recodes).with_rules(Skip, skips).with_traits(heights),
        columns=[*columns, *merged],
        modelled=[j for j in range(len(columns) + len(sets)) if j not in every_flag],
        one_hot_sets=sets,
    )


def find_rules(X: Floats, columns: list[Column], evidence: Evidence, known: Known) -> Rules:
    follow_ups = sorted({j for skip in known.skips for j in skip.follow_ups})
    orders = with_implied(list(known.orders), follow_ups, columns)
    staying = {*known.staying, *(j for order in orders for j in order.members)}
    rules = replace(Rules.none(columns, evidence.heights), by_kind={one.rule: [] for one in KINDS})
    rules = _with_one_hot_sets(rules.with_rules(Skip, list(known.skips)), X, staying, evidence)
    evidence = replace(evidence, heights=rules.trait_heights)
    found = Findings(rules, rules.with_one_hot_levels(X), evidence, staying, known.anchors, orders)
    for kind in KINDS:
        found = kind.search(found)
    return found.rules


def describe_rules(rules: Rules) -> list[str]:
    """A sentence for each. The kinds that can be declared come first."""
    return [f"{sentence}." for kind in reversed(KINDS) for sentence in kind.describe(rules)]
