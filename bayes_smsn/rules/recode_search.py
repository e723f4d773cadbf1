"""Finding the columns that are functions of another."""

import math
from collections.abc import Iterator, Set
from dataclasses import replace

import numpy as np
from scipy.special import gammaln, ndtr

from bayes_smsn.rules.evidence import Evidence, total, totals
from bayes_smsn.rules.findings import Findings, RuleKind
from bayes_smsn.rules.recodes import Recode
from bayes_smsn.rules.rule_set import Rules
from bayes_smsn.table.cells import as_given
from bayes_smsn.table.column import Column
from em_reference.arrays import Bools, Floats

LEAST_EVIDENCE = 25.0  # minus the log of the chance that unrelated columns would agree so well
_FEWEST_RANKS = 100  # fewer distinct values keep their order under a little noise, with no rule
_BLUR = 0.2  # noise, in standard deviations
_FEWEST_CROSSINGS = 4.0  # the rows that it would move; with no rule, none would move 2% of the time


def _crossings(x: Floats, is_first: Bools, weights: Floats) -> float:
    """The rows of a rising source that a little noise would move to another band. Clusters that
    lie apart have no rows near a cut, and so cannot show that it is sharp.
    """
    cuts = np.r_[-np.inf, (x[:-1] + x[1:])[is_first[1:]] / 2, np.inf]
    band = np.cumsum(is_first)
    distances = np.minimum(x - cuts[band - 1], cuts[band] - x)
    return float(weights @ ndtr(-distances / (_BLUR * x.std())))


def find_recode(
    X: Floats, columns: list[Column], source: int, target: int, evidence: Evidence
) -> Recode | None:
    """`X` must be sorted by the source, and have none of its gaps."""
    both = ~np.isnan(X[:, target])
    x = X[both, source]
    y = X[both, target]
    new_x = np.diff(x, prepend=np.nan) != 0
    new_y = np.diff(y, prepend=np.nan) != 0
    if (new_y & ~new_x).any() or new_y.sum() < 2:
        return None
    weights = evidence.weights(both, (source, target))
    level = np.unique(y, return_inverse=True)[1]
    counts = totals(level, weights)
    n = total(weights)
    if columns[source].kind != "nominal" and new_y.sum() == len(counts):
        values = y[new_y]
        steps = np.diff(y[new_y])
        monotone = columns[target].kind != "nominal" and bool(
            (steps > 0).all() or (steps < 0).all()
        )
        orders = math.log(2) if monotone else gammaln(len(counts) + 1)
        surprise = gammaln(n + 1) - gammaln(counts + 1).sum() - orders
        has_rows = 2 * len(counts) <= n or n >= _FEWEST_RANKS
        is_sharp = _crossings(x, new_y, weights) >= _FEWEST_CROSSINGS
        if surprise >= LEAST_EVIDENCE and has_rows and is_sharp:
            return Recode(source, target, x[new_y], x[np.roll(new_y, -1)], values, monotone)
    # Each repeat of a source's value tests the function, and most rows must be such tests.
    rows = totals(np.cumsum(new_x) - 1, weights)
    repeats = (rows - 1).clip(min=0)
    if not columns[source].levels and new_y.sum() > len(counts):
        # A pile, as of zeros, says nothing of whether the other numbers are codes.
        is_other = np.arange(len(rows)) != rows.argmax()
        if 2 * total(repeats[is_other]) <= total(rows[is_other]):
            return None
    surprises = -np.log(counts[level[new_x]] / n) * repeats
    if columns[source].kind != "nominal":  # no surprise where both neighbours agree
        changes = np.diff(y[new_x]) != 0
        surprises *= np.r_[changes, False] | np.r_[False, changes]
    same_count = new_x.sum() == len(counts) > 2  # one to one, which few rows suffice to show
    if 2 * total(repeats) > n and surprises.sum() >= LEAST_EVIDENCE / (1 + same_count):
        return Recode.of_levels(source, target, x[new_x], y[new_x])
    return None


def _without_repeats(rules: Rules, recodes: list[Recode], staying: Set[int]) -> list[int]:
    """The modelled columns. Of two that recode each other, an ordered one stays."""
    columns = rules.columns
    kept = list(rules.modelled)
    pairs = [(one.source, one.target) for one in recodes if one.covers(columns[one.source])]
    for source, target in pairs:
        ranks = [(j not in staying, columns[j].kind == "nominal", j) for j in (source, target)]
        is_alike = rules.asked_by(source) == rules.asked_by(target)
        if (target, source) in pairs and ranks[0] < ranks[1] and is_alike:
            kept = [j for j in kept if j != target or j in staying]
    return kept


def _search(found: Findings) -> Findings:
    X = found.X
    recodes = []
    for source in found.searched:
        rows = np.argsort(X[:, source])[: (~np.isnan(X[:, source])).sum()]
        ordered = X[rows]
        evidence = found.evidence.take(rows)
        for target in found.searched:
            if target != source:
                recodes.append(find_recode(ordered, found.columns, source, target, evidence))
    sure = [recode for recode in recodes if recode]
    modelled = _without_repeats(found.rules, sure, found.staying)
    return replace(found, rules=replace(found.rules, modelled=modelled)).adding(Recode, sure)


def _describe(rules: Rules) -> Iterator[str]:
    names = [str(column.name) for column in rules.columns]
    n_own = len(rules.own_columns)
    for flags in rules.one_hot_sets:
        ones = (f"{names[j]} = {as_given(rules.columns[j], np.ones(1))[0]}" for j in flags)
        yield f"No row has two of {', '.join(ones)}"
    pairs = {(one.source, one.target) for one in rules.of(Recode)}
    for source, target in sorted(pairs):
        if (target, source) not in pairs:
            if source < n_own or target not in rules.one_hot_sets[source - n_own]:
                yield f"{names[target]} follows from {names[source]}"
        elif source < target:
            yield f"{names[source]} and {names[target]} recode each other"


RECODES = RuleKind(
    Recode,
    _search,
    _describe,
    record="recode",
    listed_as="recodes",
    fields={name: name for name in ("source", "target", "starts", "ends", "values", "monotone")},
)
