"""A table's rules: those that its user declares, and those that its observed rows show."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Set
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bayes_smsn.rules import one_hot
from bayes_smsn.rules.equation_fit import Line, confirmed
from bayes_smsn.rules.equation_search import find_lines, systems_of
from bayes_smsn.rules.equations import Equations, error_on_scale
from bayes_smsn.rules.evidence import Evidence, scrambled_order, thinned
from bayes_smsn.rules.margins import margin_column, margin_line, with_a_margin
from bayes_smsn.rules.order_search import find_orders
from bayes_smsn.rules.orders import Order, with_implied
from bayes_smsn.rules.recodes import Recode, find_recodes
from bayes_smsn.rules.rule_set import Relations
from bayes_smsn.rules.skip_search import find_zero_skips
from bayes_smsn.rules.skips import Skip
from bayes_smsn.table.column import Column
from em_reference.arrays import Floats, Ints

_ROWS_SEARCHED = 2000
_SPARE_GROUPS = (
    3  # beyond those that any coefficients of a line's traits, and its constant, would fit
)
Lines = dict[tuple[bool, bool], list[Line]]
"""By whether they are among traits, and whether they are on the log scale."""


class Known(NamedTuple):
    """What is known before the search."""

    traits: tuple[int, ...] = ()
    staying: Set[int] = frozenset()
    """Columns that are sure to be modelled, such as the time."""
    anchors: Set[int] = frozenset()
    orders: Iterable[Order] = ()
    skips: Iterable[Skip] = ()
    groups: Ints | None = None
    """(n,) each row's group."""


def _asked_by(relations: Relations, j: int) -> tuple[bool, ...]:
    """Two columns that agree in this are empty in the same rows."""
    return tuple(j in skip.follow_ups for skip in relations.empty_skips)


def _with_one_hot_groups(
    relations: Relations, X: Floats, staying: Set[int], evidence: Evidence
) -> Relations:
    columns, traits = relations.columns, relations.traits
    alike = defaultdict(list)
    for j in range(len(columns)):
        alike[j in traits, _asked_by(relations, j)].append(j)
    groups = sorted(
        group
        for among in alike.values()
        for group in one_hot.find_groups(X, columns, among, evidence)
        if staying.isdisjoint(group)
    )
    merged = [one_hot.group_column(X, columns, group, evidence) for group in groups]

    def with_merged(some: tuple[int, ...]) -> tuple[int, ...]:
        return (*some, *(j for j, group in enumerate(groups, len(columns)) if group[0] in some))

    return replace(
        relations,
        columns=[*columns, *merged],
        groups=groups,
        recodes=[
            Recode.of_levels(len(columns) + k, j, column.support, 1.0 * (column.support == level))
            for k, (group, column) in enumerate(zip(groups, merged, strict=True))
            for level, j in enumerate(group)
        ],
        modelled=[j for j in range(len(columns) + len(groups)) if not any(j in g for g in groups)],
        traits=with_merged(traits),
        skips=[replace(one, follow_ups=with_merged(one.follow_ups)) for one in relations.skips],
    )


def _without_repeats(relations: Relations, recodes: list[Recode], staying: Set[int]) -> list[int]:
    """Of two columns that recode each other, an ordered one stays."""
    columns, kept = relations.columns, list(relations.modelled)
    pairs = [(one.source, one.target) for one in recodes if one.covers(columns[one.source])]
    for source, target in pairs:
        ranks = [(j not in staying, columns[j].kind == "nominal", j) for j in (source, target)]
        is_alike = _asked_by(relations, source) == _asked_by(relations, target)
        if (target, source) in pairs and ranks[0] < ranks[1] and is_alike:
            kept = [j for j in kept if j != target or j in staying]
    return kept


def _has_groups_enough(line: Line, X: Floats, evidence: Evidence) -> bool:
    members = np.flatnonzero(line.coefficients).tolist()
    n_traits = len(set(members) & set(evidence.traits))
    is_complete = np.asarray(~np.isnan(X[:, members]).any(axis=1))
    return evidence.count(is_complete, members) >= n_traits + 1 + _SPARE_GROUPS


def _find_lines(X: Floats, relations: Relations, evidence: Evidence) -> Lines:
    """The traits' come first, so that they hold for a whole group. Each line is fitted to a
    sample, in which only distinct rows count, and is then tested on every row.
    """
    columns, traits, lines = relations.columns, relations.traits, Lines()
    numbers = [j for j in relations.modelled if not columns[j].is_labelled]
    order = scrambled_order(X[:, numbers])
    for of_traits in (True, False):
        among = [j for j in numbers if j in traits or not of_traits]
        rows = order[evidence.take(order).one_row_a_group()] if of_traits else order
        sample = X[thinned(rows, _ROWS_SEARCHED)]
        for logged in (False, True):
            fitted = find_lines(sample, columns, among, logged)
            tested = (confirmed(line, X, columns, logged) for line in fitted)
            found = [line for line in tested if line and _has_groups_enough(line, X, evidence)]
            supports = [set(np.flatnonzero(line.coefficients)) for line in found]
            lines[of_traits, logged] = [
                line
                for line, support in zip(found, supports, strict=True)
                if of_traits or not support <= set(traits)
            ]
            # Two columns in proportion are tied by a product too, which need not be found again.
            among = [
                j for j in among if not any(len(one) == 2 and j == max(one) for one in supports)
            ]
    return lines


def _is_in_a_sum(order: Order, lines: Lines, relations: Relations) -> bool:
    """Whether an equation has the order's margin as a part, as a total less one of its terms.
    It must apply in every row in which the order does.
    """
    skips = (one for one in relations.empty_skips if not set(one.follow_ups) & set(order.members))
    optional = [j for skip in skips for j in skip.follow_ups]
    sums = [line.coefficients for (_, logged), own in lines.items() for line in own if not logged]
    sums = [line for line in sums if not line[optional].any()]
    pairs = (line[order.members] / order.units for line in sums)
    return any(low and abs(low + high) < 1e-3 * abs(low) for low, high in pairs)


def _without_implied(orders: list[Order], relations: Relations) -> list[Order]:
    """a <= c follows from a <= b <= c, unless b may be empty."""
    pairs = {(one.low, one.high) for one in orders}
    middles = [j for j in relations.modelled if not any(_asked_by(relations, j))]
    return [
        one
        for one in orders
        if one.is_declared or not any({(one.low, j), (j, one.high)} <= pairs for j in middles)
    ]


def _with_orders(
    relations: Relations, orders: list[Order], X: Floats, lines: Lines, evidence: Evidence
) -> Relations:
    """Some margins become columns of the model, and their equations join `lines`."""
    columns, traits, placed = list(relations.columns), relations.traits, {}
    outside_sums = [one for one in orders if not _is_in_a_sum(one, lines, relations)]
    for order, formed in with_a_margin(outside_sums, X, columns, evidence).items():
        placed[order] = formed = replace(formed, difference=len(columns))
        of_traits = set(order.members) <= set(traits)
        traits += (len(columns),) * of_traits
        columns.append(margin_column(formed, X, columns))
        lines[of_traits, formed.is_ratio].append(margin_line(formed, columns))
    orders = [placed.get(one, one) for one in orders]
    modelled = [*relations.modelled, *range(len(relations.columns), len(columns))]
    return replace(relations, columns=columns, modelled=modelled, traits=traits, orders=orders)


def _hard_to_compute(equations: list[Equations], X: Floats, columns: list[Column]) -> set[int]:
    """Columns in two systems, and those whose own rounding is more than a line allows. In a line
    with none of those, the columns much finer than another, as a day beside its week.
    """
    counts = Counter(int(j) for system in equations for j in system.members)
    found = {j for j, count in counts.items() if count > 1}
    for system in equations:
        typical, sizes = np.nanmedian(X[:, system.members], axis=0), np.abs(system.coefficients)
        halves = np.array([columns[j].step / 2 for j in system.members])
        slack = (error_on_scale(system.steps, typical, system.logged) * sizes).sum(axis=1)
        own = error_on_scale(halves, typical, system.logged) * sizes
        is_coarse = (system.steps == 0) & (own > 1.001 * slack[:, None])
        is_fine = (sizes > 0) & (2 * own < own.max(axis=1, keepdims=True))
        is_hard = np.where(is_coarse.any(axis=1, keepdims=True), is_coarse, is_fine)
        found |= set(system.members[is_hard[system.is_rounded].any(axis=0)].tolist())
    return found


def find_relations(X: Floats, columns: list[Column], known: Known = Known()) -> Relations:  # noqa: B008
    follow_ups = sorted({j for skip in known.skips for j in skip.follow_ups})
    declared = with_implied(list(known.orders), follow_ups, columns)
    staying = {*known.staying, *(j for order in declared for j in order.members)}
    bare = Relations(columns, [], [], [], [], known.traits, skips=list(known.skips))
    evidence = Evidence(np.arange(len(X)) if known.groups is None else known.groups, known.traits)
    relations = _with_one_hot_groups(bare, X, staying, evidence)
    evidence = replace(evidence, traits=relations.traits)
    X, columns = relations.with_groups(X), relations.columns
    recodes = find_recodes(X, columns, relations.modelled, evidence)
    relations = replace(relations, modelled=_without_repeats(relations, recodes, staying))
    lines = _find_lines(X, relations, evidence)
    supports = [set(np.flatnonzero(line.coefficients)) for own in lines.values() for line in own]
    recodes = [one for one in recodes if not any(set(one.members) <= own for own in supports)]
    covered = [one.members for one in recodes if one.monotone or one.covers(columns[one.source])]
    orders = declared + [
        one
        for one in find_orders(X, thinned(X, _ROWS_SEARCHED), columns, relations.modelled, evidence)
        if not any(set(one.members) == set(other.members) for other in declared)
        and not _is_in_a_sum(one, lines, relations)
        and one.members not in covered
    ]
    zeros = find_zero_skips(X, columns, relations.modelled, evidence)
    zeros = [one for one in zeros if [*one.gates, *one.follow_ups] not in covered]
    relations = _with_orders(relations, _without_implied(orders, relations), X, lines, evidence)
    X = replace(relations, recodes=[], skips=[]).settled(X[:, : len(bare.columns)])
    equations = [
        system
        for (_, logged), own in lines.items()
        for system in systems_of(own, X, relations.columns, logged)
    ]
    return replace(
        relations,
        recodes=relations.recodes + recodes,
        equations=equations,
        skips=relations.skips + zeros,
        anchors=tuple(sorted({*known.anchors, *_hard_to_compute(equations, X, relations.columns)})),
    )
