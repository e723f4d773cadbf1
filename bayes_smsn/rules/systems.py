"""A table's equations: which hold in all its rows, the systems that they form, and their words."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.sparse.csgraph import connected_components

from bayes_smsn.rules.equation_fit import Line, confirmed
from bayes_smsn.rules.equation_search import find_lines
from bayes_smsn.rules.equations import Equations, error_on_scale, on_scale, round_offs_of
from bayes_smsn.rules.evidence import Evidence, scrambled_order, thinned
from bayes_smsn.rules.findings import ROWS_SEARCHED, Findings, Lines, RuleKind
from bayes_smsn.rules.orders import Order
from bayes_smsn.rules.recodes import Recode
from bayes_smsn.rules.rule_set import Rules
from bayes_smsn.table.column import Column
from em_reference.arrays import Floats

_SPARE_GROUPS = 3  # beyond those that any coefficients of a line's traits, and its constant, fit
_LARGEST_SURE = 12  # rounding hides whether a larger coefficient is whole


def _has_groups_enough(line: Line, X: Floats, evidence: Evidence) -> bool:
    members = np.flatnonzero(line.coefficients).tolist()
    n_traits = len(set(members) & set(evidence.heights))
    is_complete = np.asarray(~np.isnan(X[:, members]).any(axis=1))
    return evidence.count(is_complete, members) >= n_traits + 1 + _SPARE_GROUPS


def _find_lines(X: Floats, rules: Rules, evidence: Evidence) -> Lines:
    """The traits' come first, so that they hold for a whole group. Each line is fitted to a
    sample, in which only distinct rows count, and is then tested on every row.
    """
    columns = rules.columns
    lines = Lines()
    numbers = [j for j in rules.modelled if not columns[j].is_labelled]
    order = scrambled_order(X[:, numbers])
    for height in reversed(range(-1, evidence.nest.shape[1])):
        among = [j for j in numbers if rules.lowest([j]) >= height]
        rows = order if height < 0 else order[evidence.take(order).one_row_a_group(height)]
        sample = X[thinned(rows, ROWS_SEARCHED)]
        for logged in (False, True):
            fitted = find_lines(sample, columns, among, logged)
            tested = (confirmed(line, X, columns, logged) for line in fitted)
            found = [line for line in tested if line and _has_groups_enough(line, X, evidence)]
            supports = [set(np.flatnonzero(line.coefficients).tolist()) for line in found]
            lines[height, logged] = [
                line
                for line, support in zip(found, supports, strict=True)
                if rules.lowest(support) == height
            ]
            # Two columns in proportion are tied by a product too, which need not be found again.
            among = [
                j for j in among if not any(len(one) == 2 and j == max(one) for one in supports)
            ]
    return lines


def _systems_of(
    lines: list[Line], X: Floats, columns: list[Column], logged: bool
) -> list[Equations]:
    """Lines that share a column are solved together."""
    if not lines:
        return []
    coefficients, steps = (
        np.array([np.pad(part, (0, len(columns) - len(part))) for part in parts])
        for parts in ([one.coefficients for one in lines], [one.steps for one in lines])
    )
    constants = np.array([one.constant for one in lines])
    uses = coefficients != 0
    count, system_of = connected_components(uses @ uses.T)
    systems = []
    for own in np.arange(count)[:, None] == system_of:
        members = np.flatnonzero(uses[own].any(axis=0))
        spreads = np.nanstd(on_scale(X[:, members], logged), axis=0)
        parts = coefficients[own][:, members], constants[own], steps[own][:, members]
        offs = round_offs_of([columns[j] for j in members], X[:, members])
        systems.append(Equations(members, *parts, spreads, logged, offs))
    return systems


def _hard_to_compute(equations: list[Equations], X: Floats, columns: list[Column]) -> set[int]:
    """Columns in two systems, and those whose own rounding is more than a line allows. In a line
    with none of those, the columns much finer than another, as a day beside its week.
    """
    counts = Counter(int(j) for system in equations for j in system.members)
    found = {j for j, count in counts.items() if count > 1}
    for system in equations:
        typical = np.nanmedian(X[:, system.members], axis=0)
        sizes = np.abs(system.coefficients)
        halves = np.array([columns[j].step / 2 for j in system.members])
        slack = (error_on_scale(system.steps, typical, system.logged) * sizes).sum(axis=1)
        own = error_on_scale(halves, typical, system.logged) * sizes
        is_coarse = (system.steps == 0) & (own > 1.001 * slack[:, None])
        is_fine = (sizes > 0) & (2 * own < own.max(axis=1, keepdims=True))
        is_hard = np.where(is_coarse.any(axis=1, keepdims=True), is_coarse, is_fine)
        found |= set(system.members[is_hard[system.is_rounded].any(axis=0)].tolist())
    return found


def with_systems(found: Findings) -> Findings:
    """Those of its lines, in place of any earlier ones."""
    rules = found.rules
    only_margins = replace(rules, by_kind={Order: rules.of(Order)})
    X = only_margins.settled(found.X)
    systems = [
        system
        for (_, logged), lines in found.lines.items()
        for system in _systems_of(lines, X, rules.columns, logged)
    ]
    anchors = tuple(sorted({*found.anchors, *_hard_to_compute(systems, X, rules.columns)}))
    return replace(found, rules=replace(rules.with_rules(Equations, systems), anchors=anchors))


def _search(found: Findings) -> Findings:
    """A recode between the members of one equation says nothing more, and is dropped."""
    lines = _find_lines(found.X, found.rules, found.evidence)
    supports = [set(np.flatnonzero(line.coefficients)) for own in lines.values() for line in own]
    recodes = [
        recode
        for recode in found.rules.of(Recode)
        if not any(set(recode.members) <= support for support in supports)
    ]
    return with_systems(replace(found, rules=found.rules.with_rules(Recode, recodes), lines=lines))


def _term(name: str, coefficient: float, logged: bool) -> str:
    if coefficient == 1:
        return name
    return f"{name}^{coefficient:.0f}" if logged else f"{coefficient:.0f} × {name}"


def _formula(names: list[str], line: Floats, constant: float, logged: bool) -> str:
    """For whole coefficients, with the fewer terms on the left."""
    n_positive = (line > 0).sum()
    n_negative = (line < 0).sum()
    if not n_positive or n_positive > n_negative > 0:
        line = -line
        constant = -constant
    terms = list(zip(names, line, strict=True))
    left = [_term(name, size, logged) for name, size in terms if size > 0]
    right = [_term(name, -size, logged) for name, size in terms if size < 0]
    number = f"{np.exp(constant) if logged else round(constant, 9) + 0.0:.6g}"
    if number != ("1" if logged else "0") or not right:
        right.append(number)
    joint = " × " if logged else " + "
    return f"{joint.join(left)} = {joint.join(right).replace('+ -', '- ')}"


def _describe(rules: Rules) -> Iterator[str]:
    for system in rules.of(Equations):
        for k, support in enumerate(system.supports):
            if np.isin(support, rules.margins).any():
                continue
            names = [str(rules.columns[j].name) for j in support]
            line = system.coefficients[k][system.coefficients[k] != 0]
            sentence = f"{', '.join(names)} are tied by a {'product' if system.logged else 'sum'}"
            if system.is_rounded[k]:
                sentence += ", up to rounding"
            is_sure = not system.is_rounded[k] or np.abs(line).max() <= _LARGEST_SURE
            if is_sure and not (line % 1).any():
                sentence += f": {_formula(names, line, system.constants[k], system.logged)}"
            yield sentence


_FIELDS = ("coefficients", "constants", "steps", "spreads", "logged", "round_offs")
EQUATIONS = RuleKind(
    Equations,
    _search,
    _describe,
    record="equations",
    listed_as="equations",
    fields={"members": "variables"} | {name: name for name in _FIELDS},
)
