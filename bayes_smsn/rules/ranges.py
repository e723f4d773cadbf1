"""What the known cells of a row leave possible for each of its gaps, taken alone."""

from typing import NamedTuple

import numpy as np

from bayes_smsn.rules.rule_set import Relations
from bayes_smsn.table.censoring import Limits
from bayes_smsn.table.column import Column
from em_reference.arrays import Bools, Floats, Ints

_MOST_PASSES = 12


class Opening(NamedTuple):
    """A gate that an answer shows to have one of these values, in these rows."""

    gate: int
    values: Floats
    rows: Bools


def openings_of(
    relations: Relations, X: Floats, limits: Limits, groups: Ints | None
) -> list[Opening]:
    found = []
    for skip in relations.skips:
        is_answered = skip.is_answered(X, relations.widened(limits.is_censored, False))
        for gate, values in zip(skip.gates, skip.values, strict=True):
            rows = is_answered
            if groups is not None and gate in relations.traits:
                rows = np.isin(groups, groups[rows])
            found.append(Opening(gate, values, rows & np.isnan(X[:, gate])))
    return [one for one in found if one.rows.any()]


def _narrow(ranges: Limits, rows: Bools, j: int, low: Floats, high: Floats) -> bool:
    """In place. Cells that contradict each other leave a range as it was."""
    lower, upper = ranges.lower[:, j], ranges.upper[:, j]
    low, high = np.fmax(low, lower), np.fmin(high, upper)
    rows = rows & (low <= high) & ((low > lower) | (high < upper))
    lower[rows], upper[rows] = low[rows], high[rows]
    return bool(rows.any())


def stated_limits(
    relations: Relations, X: Floats, limits: Limits, with_bands: bool = True
) -> Limits:
    """Of the censored cells that no rule has settled, and of gaps whose band is observed."""
    bands = [one for one in relations.recodes if one.makes_bands(relations.columns[one.source])]
    if not (limits.is_censored.any() or (bands and with_bands)):
        return Limits.none(*X.shape)
    ends = zip(limits, (-np.inf, np.inf), strict=True)
    limits = Limits(*(np.where(np.isnan(X), relations.widened(one, end), end) for one, end in ends))
    for recode in bands * with_bands:
        rows = np.isnan(X[:, recode.source]) & np.isin(X[:, recode.target], recode.values)
        low, high = np.full((2, len(X)), np.nan)
        low[rows], high[rows] = recode.band(
            X[rows, recode.target], relations.columns[recode.source]
        )
        _narrow(limits, rows, recode.source, low, high)
    return limits


def _bounds(column: Column) -> Floats:
    return column.nearest(np.array([-np.inf, np.inf]))


def _on_the_grid(column: Column, low: Floats, high: Floats) -> tuple[Floats, Floats]:
    """The values that the column can hold within these limits, or else the nearest one."""
    with np.errstate(invalid="ignore"):
        inner, middle = column.innermost(low, high), column.nearest((low + high) / 2)
    is_empty = inner[0] > inner[1]
    return np.where(is_empty, middle, inner[0]), np.where(is_empty, middle, inner[1])


def _of_whole_groups(ranges: Limits, j: int, groups: Ints) -> tuple[Floats, Floats]:
    low, high = np.full((2, groups.max() + 1), np.nan)
    np.fmax.at(low, groups, ranges.lower[:, j])
    np.fmin.at(high, groups, ranges.upper[:, j])
    return low[groups], high[groups]


def implied_limits(
    relations: Relations,
    X: Floats,
    free: Bools,
    stated: Limits,
    openings: list[Opening],
    groups: Ints | None,
) -> Limits:
    """The `stated` ones, narrowed by each rule in turn until none can narrow them further."""
    columns, rules = relations.columns, relations.equations + relations.orders
    openings = [one for one in openings if columns[one.gate].kind != "nominal"]
    if not (len(X) and (rules or openings)):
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
                for rule in rules
                for j, low, high in rule.narrowed(ranges)
            ]
        if groups is not None:
            moves += [
                _narrow(ranges, free[:, j], j, *_of_whole_groups(ranges, j, groups))
                for j in relations.traits
            ]
        if not any(moves):
            break
    return Limits(
        np.where(free & (ranges.lower > least), ranges.lower, stated.lower),
        np.where(free & (ranges.upper < most), ranges.upper, stated.upper),
    )


def allowed_levels(relations: Relations, X: Floats, openings: list[Opening]) -> dict[int, Bools]:
    """By place among the modelled columns, the (n, levels) of an unordered label that the other
    cells of each row leave possible.
    """
    columns, found = relations.columns, dict[int, Bools]()
    labels = {j: k for k, j in enumerate(relations.modelled) if columns[j].kind == "nominal"}
    for recode in (one for one in relations.recodes if one.source in labels):
        place, target = labels[recode.source], X[:, recode.target, None]
        low, high = recode.allowed(columns[recode.source].support)
        found[place] = ~((target < low) | (target > high)) & found.get(place, True)
    for gate, values, rows in (one for one in openings if one.gate in labels):
        is_open = np.isin(columns[gate].support, values) | ~rows[:, None]
        found[labels[gate]] = is_open & found.get(labels[gate], True)
    return found
