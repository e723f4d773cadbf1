"""The rules that a user declares with `asked_if` and `order`, and advice on the first."""

import json
import shlex
from collections.abc import Iterable, Mapping
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from bayes_smsn.files.origin import TableWarning, filtered
from bayes_smsn.rules.orders import Order
from bayes_smsn.rules.skip_search import find_empty_skips
from bayes_smsn.rules.skips import Skip, chance_unanswered, condition_of, in_both, is_among
from bayes_smsn.table.cells import as_given, read_cells
from bayes_smsn.table.column import Column
from bayes_smsn.table.frame_columns import listed
from bayes_smsn.table.table import Table, TypedColumns
from em_reference.arrays import Floats
from em_reference.errors import InputError

AskedIf = Mapping[Any, Mapping[Any, Any]] | None
Orders = Iterable[Iterable[Any]] | None
Conditions = dict[int, Floats]


def _place(table: TypedColumns, name: Any, argument: str) -> int:
    (name,) = listed([name], list(table.frame.columns), argument)
    if name not in table.names:
        why = table.left_out.get(name, "left out")
        raise InputError(f"{argument} names {name!r}, which is not modelled: it is {why}.")
    return table.names.index(name)


def declared_orders(table: Table, given: Orders) -> list[Order]:
    """Each entry names two columns or more, from the lowest to the highest."""
    if given is None:
        return []
    chains = list(given) if pd.api.types.is_list_like(given) else [given]
    if isinstance(given, Mapping) or not all(
        isinstance(chain, list | tuple) and len(chain) > 1 for chain in chains
    ):
        raise InputError(
            f"order must be a list of pairs, such as [('admission', 'discharge')], not {given!r}."
        )
    orders = {}
    for chain in chains:
        places = [_place(table, name, "order") for name in chain]
        for low, high in pairwise(places):
            if low == high or not (order := Order.between(low, high, table.columns)):
                kinds = (f"{table.names[j]!r} ({table.columns[j].kind})" for j in (low, high))
                raise InputError(
                    f"order cannot compare {' with '.join(kinds)}. It takes two columns of "
                    "numbers, of dates in one time zone, of times, or of the same ordered levels."
                )
            orders[low, high] = replace(order, is_declared=True)
    return list(orders.values())


def _read(column: Column, wanted: list[Any]) -> Floats:
    """NaN for a level that the column lacks. Text may differ in case, as true does from True."""
    if column.is_labelled:
        if all(isinstance(level, float) for level in column.levels):
            wanted = [pd.to_numeric(one, errors="coerce") for one in wanted]
        texts = {str(level).casefold(): level for level in column.levels}
        texts |= {str(level): level for level in column.levels}
        wanted = [texts.get(str(one), texts.get(str(one).casefold(), one)) for one in wanted]
    with filtered("ignore", TableWarning):
        return read_cells(pd.DataFrame({column.name: pd.Series(wanted, dtype=object)}), column)[0]


def _open_range(column: Column, wanted: slice) -> Floats:
    """With both of its ends."""
    ends = (wanted.start, wanted.stop)
    values = np.array([-np.inf, np.inf])
    scale = column if column.is_labelled else replace(column, levels=())
    for side in (side for side in (0, 1) if ends[side] is not None):
        values[side] = _read(scale, [ends[side]])[0]
    if column.levels:
        values = column.support[(values[0] <= column.support) & (column.support <= values[1])]
    elif np.isfinite(values).any():
        values = np.where(np.isinf(values), values, np.ravel(column.innermost(*values[:, None])))
    is_empty = not (len(values) and values[0] <= values[-1] and np.isfinite(values).any())
    if is_empty or column.kind == "nominal" or wanted.step is not None:
        raise InputError(f"asked_if has {wanted!r}, which is no range of {column.name!r}.")
    return values if column.levels else values[None]


def _open_values(table: Table, gate: int, wanted: Any) -> Floats:
    column = table.columns[gate]
    if isinstance(wanted, slice):
        return _open_range(column, wanted)
    wanted = list(wanted) if pd.api.types.is_list_like(wanted) else [wanted]
    if any(one is None or callable(one) or isinstance(one, slice) for one in wanted):
        raise InputError(
            f"asked_if takes a value of {column.name!r}, a list of values, or a range such as "
            "slice(60, None)."
        )
    values = _read(column, wanted)
    # A list of numbers may well go beyond the observed ones, but a misspelt label must not pass.
    if np.isnan(values).all() or (column.is_labelled and np.isnan(values).any()):
        lacked = [one for one, value in zip(wanted, values, strict=True) if np.isnan(value)]
        levels = ", ".join(map(repr, as_given(column, column.support[:12])))
        raise InputError(
            f"asked_if asks for {column.name!r} = {lacked[0] if lacked else wanted!r}, which no "
            f"row has.{f' It holds {levels}.' if levels else ''}"
        )
    return np.unique(values[~np.isnan(values)])


def _inherited(
    own: dict[int, Conditions], j: int, table: Table, path: tuple[int, ...] = ()
) -> Conditions:
    """A question's conditions, with those of any gate that is a follow-up itself."""
    if j in path:
        raise InputError(f"asked_if makes {table.names[j]!r} depend on itself.")
    found = dict(own.get(j, {}))
    for gate in own.get(j, {}):
        for outer, values in _inherited(own, gate, table, (*path, j)).items():
            found[outer] = in_both(found.get(outer, values), values)
            if not found[outer].size:
                raise InputError(f"Under asked_if, no row can be asked {table.names[j]!r}.")
    return found


def _conditions(table: TypedColumns, given: AskedIf) -> dict[int, dict[int, Any]]:
    """For each question, its gates and what the user gave for each."""
    if given is None:
        return {}
    if not isinstance(given, Mapping) or not all(
        isinstance(one, Mapping) and one for one in given.values()
    ):
        raise InputError(
            "asked_if must map each question to its conditions, as in "
            f"{{'cigarettes': {{'smoker': ['yes']}}}}, not be {given!r}."
        )
    found = {}
    for name, conditions in given.items():
        gates = {_place(table, gate, "asked_if"): wanted for gate, wanted in conditions.items()}
        found[_place(table, name, "asked_if")] = gates
    return found


def declared_gates(table: TypedColumns, given: AskedIf) -> dict[int, set[int]]:
    """Each question's own gates, which can be known before their kinds are."""
    return {j: set(gates) for j, gates in _conditions(table, given).items()}


def declared_skips(table: Table, given: AskedIf) -> list[Skip]:
    """One for each set of questions that have the same conditions. A range of grades becomes a
    list of them, so the columns' kinds must be final.
    """
    own: dict[int, Conditions] = {}
    for j, gates in _conditions(table, given).items():
        own[j] = {gate: _open_values(table, gate, gates[gate]) for gate in sorted(gates)}
    sets: dict[str, list[int]] = {}
    for j, conditions in own.items():
        key = repr({gate: values.tolist() for gate, values in conditions.items()})
        sets.setdefault(key, []).append(j)
    skips = []
    for follow_ups in map(tuple, sets.values()):
        first = own[follow_ups[0]]
        every = _inherited(own, follow_ups[0], table)
        rows = np.ones(len(table.raw), bool)  # those that got as far as its own gates
        for gate in every.keys() - first.keys():
            rows &= is_among(every[gate], table.raw[:, gate])
        direct = Skip(follow_ups, tuple(first), tuple(first.values()))
        chance = chance_unanswered(direct, table.raw[rows], table.limits.is_censored[rows])
        skips.append(Skip(follow_ups, tuple(every), tuple(every.values()), unanswered=chance))
    return skips


def skip_doubts(table: Table, time: int | None) -> list[str]:
    """A sentence for each gate that seems to close questions, with the option that declares it."""
    counted = ~table.limits.is_censored & (table.is_gap | ~np.isnan(table.raw))
    found: dict[str, list[Skip]] = {}
    for skip in find_empty_skips(table.raw, table.columns, counted, time):
        found.setdefault(condition_of(skip, table.columns), []).append(skip)
    sentences = []
    for condition, skips in found.items():
        gate = table.columns[skips[0].gates[0]]
        values = as_given(gate, skips[0].values[0])
        names = [table.names[one.follow_ups[0]] for one in skips]
        flags = (shlex.quote(f"{name}:{gate.name}={','.join(map(str, values))}") for name in names)
        option = ", ".join(
            f"{_typed(name)}: {{{_typed(gate.name)}: {_typed(values)}}}" for name in names
        )
        sentences.append(
            f"{', '.join(map(repr, names))} {'is' if len(names) == 1 else 'are'} empty except "
            f"where {condition}. Those gaps are filled as if the question had been put to every "
            f"row. If it was not, give --asked-if {' '.join(flags)} (asked_if={{{option}}})."
        )
    return sentences


def _typed(value: Any) -> str:
    if isinstance(value, list):
        return f"[{', '.join(map(_typed, value))}]"
    return json.dumps(value, ensure_ascii=False) if isinstance(value, str) else repr(value)
