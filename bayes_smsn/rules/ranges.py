"""What the known cells of a row leave possible for each of its gaps, taken alone."""

from typing import NamedTuple

import numpy as np

from bayes_smsn.rules.recodes import Recode
from bayes_smsn.rules.rule_set import Rules
from bayes_smsn.rules.skips import Skip
from bayes_smsn.table.censoring import Limits
from bayes_smsn.table.column import Column
from em_reference.arrays import Bools, Floats, Ints

_MOST_PASSES = 12  # rules in a loop could narrow each other for ever


class Opening(NamedTuple):
    """A gate that an answer shows to have one of these values, in these rows."""

    gate: int
    values: Floats
    rows: Bools


def openings_of(rules: Rules, X: Floats, limits: Limits, nest: Ints) -> list[Opening]:
    found = []
    for skip in rules.of(Skip):
        is_answered = skip.is_answered(X, rules.widened(limits.is_censored, False))
        for gate, values in zip(skip.gates, skip.values, strict=True):
            rows = is_answered
            if gate in rules.traits:
                groups = nest[:, rules.trait_heights[gate]]
                rows = np.isin(groups, groups[rows])
            found.append(Opening(gate, values, rows & np.isnan(X[:, gate])))
    return [one for one in found if one.rows.any()]


def _narrow(ranges: Limits, rows: Bools, j: int, low: Floats, high: Floats) -> bool:
    """In place. Cells that contradict each other leave a range as it was."""
    lower = ranges.lower[:, j]
    upper = ranges.upper[:, j]
    low = np.fmax(low, lower)
    high = np.fmin(high, upper)
    rows = rows & (low <= high) & ((low > lower) | (high < upper))
    lower[rows] = low[rows]
    upper[rows] = high[rows]
    return bool(rows.any())


def stated_limits(rules: Rules, X: Floats, limits: Limits, with_bands: bool = True) -> Limits:
    """Of the censored cells that no rule has settled, and of gaps whose band is observed."""
    bands = [one for one in rules.of(Recode) if one.makes_bands(rules.columns[one.source])]
    bands = bands if with_bands else []
    if not (limits.is_censored.any() or bands):
        return Limits.none(*X.shape)
    ends = zip(limits, (-np.inf, np.inf), strict=True)
    limits = Limits(*(np.where(np.isnan(X), rules.widened(one, end), end) for one, end in ends))
    for recode in bands:
        rows = np.isnan(X[:, recode.source]) & np.isin(X[:, recode.target], recode.values)
        low, high = np.full((2, len(X)), np.nan)
        low[rows], high[rows] = recode.band(X[rows, recode.target], rules.columns[recode.source])
        _narrow(limits, rows, recode.source, low, high)
    return limits


def _bounds(column: Column) -> Floats:
    return column.nearest(np.array([-np.inf, np.inf]))


def _on_the_grid(column: Column, low: Floats, high: Floats) -> tuple[Floats, Floats]:
    """The values that the column can hold within these limits, or else the nearest one."""
    with np.errstate(invalid="ignore"):
        inner = column.innermost(low, high)
        middle = column.nearest((low + high) / 2)
    is_empty = inner[0] > inner[1]
    return np.where(is_empty, middle, inner[0]), np.where(is_empty, middle, inner[1])


def _of_whole_groups(ranges: Limits, j: int, groups: Ints) -> tuple[Floats, Floats]:
    low, high = np.full((2, groups.max() + 1), np.nan)
    np.fmax.at(low, groups, ranges.lower[:, j])
    np.fmin.at(high, groups, ranges.upper[:, j])
    return low[groups], high[groups]


def implied_limits(
    rules: Rules,
    X: Floats,
    free: Bools,
    stated: Limits,
    openings: list[Opening],
    nest: Ints,
) -> Limits:
    """The `stated` ones, narrowed by each rule in turn until none can narrow them further."""
    columns = rules.columns
    narrowing = [rule for rule in rules.breakable if rule.supports]
    openings = [one for one in openings if columns[one.gate].kind != "nominal"]
    if not (len(X) and (narrowing or openings)):
        return stated
    least, most = np.array(list(map(_bounds, columns))).T
    ranges = Limits(
        np.where(free, np.maximum(stated.lower, least), X),
        np.where(free, np.minimum(stated.upper, most), X),
    )
    for gate, values, rows in openings:
        _narrow(ranges, rows, gate, values.min(), values.max())
    for _ in range(_MOST_PASSES):
        with np.errstate(invalid="ignore", over="ignore"):
            moves = [
                _narrow(ranges, free[:, j], j, *_on_the_grid(columns[j], low, high))
                for rule in narrowing
                for j, low, high in rule.narrowed(ranges)
            ]
        for j, height in rules.trait_heights.items():
            ends = _of_whole_groups(ranges, j, nest[:, height])
            moves.append(_narrow(ranges, free[:, j], j, *ends))
        if not any(moves):
            break
    return Limits(
        np.where(free & (ranges.lower > least), ranges.lower, stated.lower),
        np.where(free & (ranges.upper < most), ranges.upper, stated.upper),
    )


def allowed_levels(rules: Rules, X: Floats, openings: list[Opening]) -> dict[int, Bools]:
    """For unordered labels: the (n, levels) that the other cells of each row leave possible."""
    columns = rules.columns
    labels = [j for j in rules.modelled if columns[j].kind == "nominal"]
    found: dict[int, Bools] = {}
    for recode in rules.of(Recode):
        if (j := recode.source) in labels:
            target = X[:, recode.target, None]
            low, high = recode.allowed(columns[j].support)
            found[j] = ~((target < low) | (target > high)) & found.get(j, True)
    for gate, values, rows in openings:
        if gate in labels:
            is_open = np.isin(columns[gate].support, values) | ~rows[:, None]
            found[gate] = is_open & found.get(gate, True)
    return found
