"""Each of a table's rules in words."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from bayes_smsn.rules.orders import Order
from bayes_smsn.rules.rule_set import Relations
from bayes_smsn.rules.skips import Skip
from bayes_smsn.table.cells import as_cells
from bayes_smsn.table.column import Column
from em_reference.arrays import Floats

_FOUND = "as in every observed row"
_LARGEST_SURE = 12  # rounding hides whether a larger coefficient is whole


def as_given(column: Column, values: Floats) -> list[Any]:
    """These values of a gate, as a user would type them."""
    if column.kind == "date":
        return list(map(str, as_cells(column, values)))
    cells = (
        np.asarray(cell).item() if isinstance(cell, np.generic) else cell
        for cell in as_cells(column, values)
    )
    return [int(cell) if isinstance(cell, float) and cell.is_integer() else cell for cell in cells]


def _values_in_words(column: Column, values: Floats) -> str:
    if values.ndim == 1:
        return " or ".join(map(str, as_given(column, values)))
    ends = zip(("at least", "at most"), values[0], strict=True)
    return " and ".join(
        f"{word} {as_given(column, np.array([end]))[0]}" for word, end in ends if np.isfinite(end)
    )


def condition_of(skip: Skip, columns: list[Column]) -> str:
    return " and ".join(
        f"{columns[gate].name} is {_values_in_words(columns[gate], values)}"
        for gate, values in zip(skip.gates, skip.values, strict=True)
    )


def skip_in_words(skip: Skip, columns: list[Column]) -> str:
    names = [str(columns[j].name) for j in skip.follow_ups]
    verb = (
        f"{'is' if len(names) == 1 else 'are'} {'0 unless' if skip.holds_zero else 'asked only if'}"
    )
    return f"{', '.join(names)} {verb} {condition_of(skip, columns)}"


def order_in_words(order: Order, columns: list[Column]) -> str:
    low, high = (columns[j] for j in order.members)
    is_instant = low.kind == "date" and low.date_format != "duration"
    return f"{low.name} is never {'after' if is_instant else 'above'} {high.name}"


def _formula(names: list[str], line: Floats, constant: float, logged: bool) -> str:
    """With the fewer terms on the left, if the coefficients are whole."""
    if (line % 1).any():
        return ""
    if (line < 0).any() and (line > 0).sum() > (line < 0).sum():
        line, constant = -line, -constant
    line, constant = (line, constant) if (line > 0).any() else (-line, -constant)

    def side(sign: float) -> list[str]:
        pairs = ((name, sign * c) for name, c in zip(names, line, strict=True) if sign * c > 0)
        return [
            name if c == 1 else f"{name}^{c:.0f}" if logged else f"{c:.0f} × {name}"
            for name, c in pairs
        ]

    number, joint = (
        f"{np.exp(constant) if logged else round(constant, 9) + 0.0:.6g}",
        " × " if logged else " + ",
    )
    right = side(-1) + [number] * (number != ("1" if logged else "0") or not side(-1))
    return f": {joint.join(side(1))} = {joint.join(right).replace('+ -', '- ')}"


def _equations(relations: Relations) -> Iterator[str]:
    for system in relations.equations:
        lines = zip(
            system.supports, system.coefficients, system.constants, system.is_rounded, strict=True
        )
        for support, line, constant, is_rounded in lines:
            if not np.isin(support, relations.differences).any():
                names = [str(relations.columns[j].name) for j in support]
                is_plain = not is_rounded or np.abs(line).max() <= _LARGEST_SURE
                yield (
                    f"{', '.join(names)} are tied by a {'product' if system.logged else 'sum'}"
                    f"{', up to rounding' if is_rounded else ''}"
                    f"{_formula(names, line[line != 0], constant, system.logged) * int(is_plain)}"
                )


def _recodes(relations: Relations) -> Iterator[str]:
    names, first = [str(column.name) for column in relations.columns], len(relations.own_columns)
    for group in relations.groups:
        ones = (f"{names[j]} = {as_given(relations.columns[j], np.ones(1))[0]}" for j in group)
        yield f"No row has two of {', '.join(ones)}"
    pairs = {(one.source, one.target) for one in relations.recodes}
    for source, target in sorted(pairs):
        if (target, source) not in pairs:
            if source < first or target not in relations.groups[source - first]:
                yield f"{names[target]} follows from {names[source]}"
        elif source < target:
            yield f"{names[source]} and {names[target]} recode each other"


def describe_rules(relations: Relations) -> list[str]:
    """A sentence for each."""
    columns = relations.columns
    rules = [
        *(f"{skip_in_words(one, columns)}, as declared" for one in relations.declared[1]),
        *(f"{skip_in_words(one, columns)}, {_FOUND}" for one in relations.skips if one.holds_zero),
        *(
            f"{order_in_words(one, columns)}, {'as declared' if one.is_declared else _FOUND}"
            for one in relations.orders
        ),
        *_recodes(relations),
        *_equations(relations),
    ]
    return [f"{rule}." for rule in rules]
