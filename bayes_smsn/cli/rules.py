"""`--asked-if` and `--order`, as the arguments of `fit_imputer`."""

from argparse import Namespace
from typing import Any

import pandas as pd

from em_reference.errors import InputError


def split_after_name(text: str, mark: str, frame: pd.DataFrame) -> tuple[str, str] | None:
    """At the first mark that follows a column's name, since a name may hold one too."""
    cuts = [i for i, one in enumerate(text) if one == mark]
    cut = next((i for i in cuts if text[:i] in frame), cuts[0] if cuts else None)
    return None if cut is None else (text[:cut], text[cut + 1 :])


def _values(text: str, known: set[str]) -> list[str]:
    """Parted by commas, except within a level that has some."""
    parts = text.split(",")
    values = []
    while parts:
        sizes = range(len(parts), 1, -1)
        size = next((k for k in sizes if ",".join(parts[:k]).strip() in known), 1)
        values.append(",".join(parts[:size]).strip())
        parts = parts[size:]
    return values


def _asked_if(given: list[str], frame: pd.DataFrame) -> dict[str, dict[str, Any]]:
    found: dict[str, dict[str, Any]] = {}
    for text in given:
        name, rest = split_after_name(text, ":", frame) or (text, "")
        if not (condition := split_after_name(rest, "=", frame)):
            raise InputError(
                f"--asked-if takes NAME:GATE=VALUE, such as cigarettes:smoker=yes, not {text!r}."
            )
        gate, values = condition
        known = {str(cell).strip() for cell in frame[gate].unique()} if gate in frame else set()
        gates = found.setdefault(name, {})
        ends = values.split("..")
        is_range = len(ends) == 2 and not known.intersection(_values(values, known))
        if gate in gates and (is_range or isinstance(gates[gate], slice)):
            raise InputError(f"--asked-if gives {name!r} a range of {gate!r}, and more besides.")
        if is_range:
            gates[gate] = slice(*(end.strip() or None for end in ends))
        else:
            gates.setdefault(gate, []).extend(_values(values, known))
    return found


def rule_options(arguments: Namespace, frame: pd.DataFrame) -> dict[str, Any]:
    chains = [_values(text, set(map(str, frame.columns))) for text in arguments.order]
    for text, chain in zip(arguments.order, chains, strict=True):
        if len(chain) < 2:
            raise InputError(f"--order takes LOW,HIGH, such as admission,discharge, not {text!r}.")
    return {"asked_if": _asked_if(arguments.asked_if, frame), "order": chains}
