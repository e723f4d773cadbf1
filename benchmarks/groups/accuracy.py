"""Loss, coverage and time on each grouped table, beside the peers'."""

import pickle
import subprocess
import time
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import bayes_smsn as bs
from benchmarks.common import markdown
from benchmarks.groups.peers import PEERS, applies, completed_by
from benchmarks.groups.tables import SEED, GroupedCase, load
from benchmarks.whole_tables.peers import Tables
from benchmarks.whole_tables.scores import column_losses

M, OUR_DRAWS = 20, 200


def loss(case: GroupedCase, tables: Tables) -> float:
    return float(column_losses(case, tables).drop(case.traits, errors="ignore").mean())


def peer_run(case: GroupedCase, peer: str, cache: Path) -> tuple[float, float]:
    """Its loss and seconds, or NaN if it does not apply, stops with an error or takes too long."""
    path = cache / f"{case.name}, {peer}.pickle"
    if not applies(peer, case):
        return np.nan, np.nan
    if not path.exists():
        try:
            (tables,), seconds = completed_by(peer, [case], M)
            path.write_bytes(pickle.dumps((tables, seconds)))
        except subprocess.SubprocessError:
            path.write_bytes(pickle.dumps(([], np.nan)))
    tables, seconds = pickle.loads(path.read_bytes())
    return loss(case, tables) if tables else np.nan, seconds


def measure(case: GroupedCase, cache: Path) -> dict[str, Any]:
    start, roles = time.perf_counter(), (case.group, case.time)
    options: dict[str, Any] = {"seed": SEED, "progress": False}
    imputer = bs.fit_imputer(
        case.given, group=case.group or False, time=case.time or False, **options
    )
    imputer.imputations(M)
    seconds, tables = time.perf_counter() - start, imputer.imputations(OUR_DRAWS)
    theirs = {peer: peer_run(case, peer, cache) for peer in PEERS}
    brief = bs.fit_imputer(case.given, chains=2, max_sweeps=25, **options)
    cells = imputer.intervals()
    cells = cells[
        (cells["column"].map(imputer.kinds) == "continuous") & ~cells["column"].isin(case.traits)
    ]
    truth = [case.truth.at[row, name] for row, name in cells[["row", "column"]].to_numpy()]
    values = [one.groupby(case.group)[case.traits].nunique() for one in tables if case.traits]
    return {
        "table": f"{case.name} ({len(case.truth)} × {case.truth.shape[1]})",
        "ours": loss(case, tables),
        **{peer: run[0] for peer, run in theirs.items()},
        "coverage": ((cells["lower"] <= truth) & (truth <= cells["upper"])).mean(),
        "detected": "yes" if (brief.group, brief.time) == roles else "no",
        "seconds": round(seconds, 1),
        "jomo's": round(theirs["jomo"][1], 1),
        "cells": len(cells),
        "split": sum(int((one > 1).any(axis=1).sum()) for one in values),
        "converged": imputer.converged,
    }


def compare(names: list[str], cache: Path) -> str:
    results = pd.DataFrame([measure(load(name), cache) for name in names])
    ratios = results["ours"] / results[list(PEERS)].min(axis=1)
    results.insert(2 + len(PEERS), "ours / best peer", ratios)
    cells, split, converged = map(results.pop, ("cells", "split", "converged"))
    coverage = (results["coverage"] * cells).sum() / cells.sum()
    ours, theirs = results[["seconds", "jomo's"]].dropna().sum()
    lines = [
        f"- Geometric mean loss over the best peer's: **{np.exp(np.log(ratios).mean()):.3f}**.",
        f"- 90% intervals cover **{coverage:.1%}** of {cells.sum():,} continuous cells.",
        f"- {converged.sum()} of {len(results)} converged, and {split.sum()} groups got two "
        "values of a trait.",
        f"- On the {results['jomo'].notna().sum()} tables that jomo completed we took "
        f"{ours:.0f} s, **{ours / theirs:.2f}** of its {theirs:.0f} s.",
    ]
    return markdown(results.round(3).astype(object).fillna("")) + "\n\n" + "\n".join(lines)
