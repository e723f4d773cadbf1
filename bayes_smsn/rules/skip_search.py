"""Finding the levels of a gate at which another column is always empty, or always 0."""

import math
from collections.abc import Iterator

import numpy as np

from bayes_smsn.rules.evidence import Evidence, total, totals
from bayes_smsn.rules.findings import FOUND, Findings, RuleKind
from bayes_smsn.rules.rule_set import Rules
from bayes_smsn.rules.skips import Skip, skip_in_words
from bayes_smsn.table.column import Column
from em_reference.arrays import Bools, Floats

# The fewest rows, and minus the log of their chance. A strong association alone can leave one
# level with nothing but zeros, so those need more than empty cells do.
_FOR_ZEROS = (30, 150.0)
_FOR_EMPTY = (10, 25.0)
_LEVEL_EVIDENCE = math.log(100)  # for each level that is called closed


def _closed_levels(
    rows: Floats, skipped: Floats, gate: Column, fewest: int, needed: float
) -> Bools:
    """From the counts in each level. So that the end of a trend is not taken for a rule, they are
    judged against the open level that skips most, and of ordered levels only those beside an open
    one count.
    """
    if not (is_open := skipped < rows).any():
        return np.zeros(len(rows), bool)
    evidence = rows * -np.log(((skipped + 1) / (rows + 2))[is_open].max())
    closed = ~is_open & (evidence >= _LEVEL_EVIDENCE)
    if gate.kind != "nominal":
        evidence *= np.r_[is_open[1:], False] | np.r_[False, is_open[:-1]]
    return closed & (evidence[closed].sum() >= needed) & (total(rows[closed]) >= fewest)


def _closing_gates(
    X: Floats,
    columns: list[Column],
    gates: list[int],
    counted: Bools,
    holds_zero: bool,
    evidence: Evidence,
) -> Iterator[Skip]:
    """For each column with `counted` (n, p) cells: the gate that explains the most of its skipped
    ones, and then any that explain enough of the rest.
    """
    skipped = X == 0 if holds_zero else np.isnan(X)
    fewest, needed = _FOR_ZEROS if holds_zero else _FOR_EMPTY
    codes = {gate: np.searchsorted(columns[gate].support, X[:, gate]) for gate in gates}
    for j in np.flatnonzero((skipped & counted).sum(axis=0) >= fewest).tolist():
        rest = counted[:, j].copy()
        while True:
            best: tuple[float, int, Bools] = 0.0, j, rest
            for gate in (gate for gate in gates if gate != j):
                size = len(columns[gate].levels)
                tested = rest & (codes[gate] < size)  # a gap is coded one beyond
                weights = evidence.weights(tested, (gate, j))
                rows = totals(codes[gate][tested], weights, size)
                empty = totals(codes[gate][tested], weights * skipped[tested, j], size)
                closed = _closed_levels(rows, empty, columns[gate], fewest, needed)
                best = max(best, (rows[closed].sum(), gate, closed), key=lambda one: one[0])
            if not best[0]:
                break
            _, gate, closed = best
            yield Skip((j,), (gate,), (columns[gate].support[~closed],), holds_zero)
            rest &= ~np.r_[closed, False][codes[gate]]


def find_zero_skips(
    X: Floats, columns: list[Column], among: list[int], evidence: Evidence
) -> list[Skip]:
    is_number = np.isin(np.arange(len(columns)), [j for j in among if columns[j].is_number])
    gates = [j for j in among if columns[j].levels]
    found = dict[tuple[int, ...], Skip]()
    for skip in _closing_gates(X, columns, gates, ~np.isnan(X) & is_number, True, evidence):
        is_mutual = all(len(columns[j].levels) == 2 for j in skip.members)
        if not (is_mutual and tuple(skip.members[::-1]) in found):
            found[tuple(skip.members)] = skip
    return list(found.values())


def find_empty_skips(
    X: Floats, columns: list[Column], counted: Bools, time: int | None
) -> list[Skip]:
    """A column may well be empty at some times, so the time is no gate. These lead only to advice,
    so every row counts.
    """
    gates = [j for j, column in enumerate(columns) if column.levels and j != time]
    evidence = Evidence(np.arange(len(X))[:, None], {})
    return list(_closing_gates(X, columns, gates, counted, False, evidence))


def _search(found: Findings) -> Findings:
    zeros = find_zero_skips(found.X, found.columns, found.searched, found.evidence)
    new = [skip for skip in zeros if [*skip.gates, *skip.follow_ups] not in found.recoded]
    return found.adding(Skip, new)


def _describe(rules: Rules) -> Iterator[str]:
    for skip in rules.declared_skips:
        yield f"{skip_in_words(skip, rules.columns)}, as declared"
    for skip in rules.of(Skip):
        if skip.holds_zero:
            yield f"{skip_in_words(skip, rules.columns)}, {FOUND}"


SKIPS = RuleKind(
    Skip,
    _search,
    _describe,
    record="skip",
    listed_as="skips",
    fields={name: name for name in ("follow_ups", "gates", "values", "holds_zero", "unanswered")},
)
