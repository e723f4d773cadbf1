"""Completed tables from R's imputers. peers.R has their settings."""

from pathlib import Path

import pandas as pd

from benchmarks.groups.tables import GroupedCase
from benchmarks.whole_tables.peers import Tables, by_script

PEERS = ("mice", "mice CART", "mice 2l", "jomo", "Amelia")
_MOST_SECONDS = 900


def applies(peer: str, case: GroupedCase) -> bool:
    return {"mice 2l": case.group, "Amelia": case.time}.get(peer, peer) is not None


def completed_by(peer: str, cases: list[GroupedCase], m: int) -> tuple[list[Tables], float]:
    """For cases with the same columns: `m` tables of each, and the seconds that the peer took."""
    first = cases[0]
    names = {name: f"{'xt'[name in first.traits]}{j}" for j, name in enumerate(first.given)}
    names |= {name: role for role in ("group", "time") if (name := getattr(first, role))}
    sizes = first.given.select_dtypes("number").abs().max()
    units = dict.fromkeys(sizes.index[sizes > 1e6], 1e6)  # on which mice's regressions would fail

    def scaled(table: pd.DataFrame, power: int) -> pd.DataFrame:
        return table.assign(**{name: table[name] * unit**power for name, unit in units.items()})

    frames = [scaled(case.given, -1).rename(columns=names) for case in cases]
    if first.group:
        frames = [frame.assign(group=frame["group"].factorize()[0] + 1) for frame in frames]
    script = Path(__file__).with_name("peers.R")
    done, seconds = by_script(script, frames, m, peer, _MOST_SECONDS)
    return [
        [case.given.fillna(scaled(one.set_axis(case.given.columns, axis=1), 1)) for one in tables]
        for case, tables in zip(cases, done, strict=True)
    ], seconds
