"""Loss, energy distance, coverage and time on each table. The peers' tables are kept in --cache."""

import argparse
import pickle
import subprocess
import sys
import time
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import bayes_smsn as bs
from benchmarks.common import markdown, publish
from benchmarks.whole_tables import scores
from benchmarks.whole_tables.peers import PEERS, Tables, completed_by
from benchmarks.whole_tables.shapes import SHAPES
from benchmarks.whole_tables.tables import FURTHER, SEED, TUNED, UNSEEN, Case, load

M, OUR_DRAWS = 20, 200


def peer_run(case: Case, peer: str, cache: Path) -> tuple[Tables, float]:
    path = cache / f"{case.name}, {peer}.pickle"
    if not path.exists():
        m = M // 2 if "forest" in peer else M  # they take ten times as long as mice
        path.write_bytes(pickle.dumps(completed_by(peer, case.given, m)))
    return pickle.loads(path.read_bytes())


def impossible_cells(case: Case, tables: Tables) -> int:
    """Empty, an unknown level, negative where no value is, or broken where all are whole."""
    count = 0
    for name, column in case.given.items():
        seen, drawn = column.dropna(), pd.concat([table[name] for table in tables])
        if not pd.api.types.is_numeric_dtype(column):
            count += (~drawn.isin(seen)).sum()
        else:
            broken = (drawn % 1 != 0) & (seen % 1 == 0).all()
            count += (drawn.isna() | ((drawn < 0) & (seen >= 0).all()) | broken).sum()
    return int(count)


def measure(case: Case, cache: Path) -> dict[str, Any]:
    start = time.perf_counter()
    imputer = bs.fit_imputer(case.given, seed=SEED, progress=False)
    imputer.imputations(M)
    seconds, tables = time.perf_counter() - start, imputer.imputations(OUR_DRAWS)
    theirs = {peer: peer_run(case, peer, cache) for peer in PEERS}
    cells = imputer.intervals()
    cells = cells[cells["column"].map(imputer.kinds) == "continuous"]
    truth = [
        case.truth.at[row, name] for row, name in zip(cells["row"], cells["column"], strict=True)
    ]
    impossible = impossible_cells(case, tables)
    label = f"{case.name} ({len(case.truth)} × {case.truth.shape[1]})"
    # mice leaves a collinear column unfilled, and then no method is scored on it.
    kept = pd.concat([run[0][0] for run in theirs.values()]).dropna(axis=1).columns
    case, tables = Case(case.name, case.truth[kept], case.given[kept]), [t[kept] for t in tables]
    theirs = {peer: ([t[kept] for t in run[0]], run[1]) for peer, run in theirs.items()}
    energy = [scores.energy_distance(case, one) for one in (tables, theirs["mice CART"][0])]
    return {
        "table": label,
        "ours": scores.column_losses(case, tables).mean(),
        **{peer: scores.column_losses(case, run[0]).mean() for peer, run in theirs.items()},
        "energy / CART's": energy[0] / energy[1],
        "coverage": ((cells["lower"] <= truth) & (truth <= cells["upper"])).mean(),
        "seconds": round(seconds, 1),
        "mice's": round(theirs["mice"][1], 1),
        "cells": len(cells),
        "impossible": impossible,
        "converged": imputer.converged,
    }


def summary(results: pd.DataFrame) -> str:
    def geometric(ratios: pd.Series) -> str:
        return f"{np.exp(np.log(ratios).mean()):.3f}"

    results.insert(6, "ours / best peer", results["ours"] / results[list(PEERS)].min(axis=1))
    cells, impossible, converged = map(results.pop, ("cells", "impossible", "converged"))
    others = ", ".join(f"{peer} {geometric(results[peer] / results['mice'])}" for peer in PEERS[1:])
    energy, ours, theirs = results["energy / CART's"], results["seconds"], results["mice's"]
    coverage = (results["coverage"] * cells).sum() / cells.sum()
    loss = geometric(results["ours"] / results["mice"])
    lines = [
        f"- Geometric mean loss over default mice's: **{loss}** ({others}).",
        f"- Geometric mean energy distance over CART's: **{geometric(energy)}**.",
        f"- 90% intervals cover **{coverage:.1%}** of {cells.sum():,} continuous cells.",
        f"- {converged.sum()} of {len(results)} converged, with {impossible.sum()} empty or "
        "impossible cells.",
        f"- {ours.sum():.0f} s in all, **{ours.sum() / theirs.sum():.2f}** of default mice's "
        f"{theirs.sum():.0f} s.",
    ]
    return markdown(results.round(3).astype(object).fillna("")) + "\n\n" + "\n".join(lines)


def peak_memory(name: str) -> float:
    """In GB, of a new process that fits the imputer and draws the tables."""
    program = (
        "import bayes_smsn as bs; from benchmarks.whole_tables.tables import load;"
        f"bs.fit_imputer(load({name!r}).given, seed={SEED}, progress=False).imputations({M});"
        "print(open('/proc/self/status').read().split('VmHWM:')[1].split()[0])"
    )
    return int(subprocess.check_output([sys.executable, "-c", program])) / 1e6


def main() -> None:
    parser = argparse.ArgumentParser()
    parser.add_argument("--cache", type=Path, default=Path("out/peers"))
    (cache := parser.parse_args().cache).mkdir(parents=True, exist_ok=True)
    warnings.simplefilter("ignore", bs.ConvergenceWarning)
    bs.fit_imputer(load("Salaries").given, progress=False)  # compiles
    sections = {"tuned": TUNED, "further": FURTHER, "unseen": UNSEEN, "simulated": SHAPES}
    for section, names in sections.items():
        text = summary(pd.DataFrame([measure(load(name), cache) for name in names]))
        if names is TUNED:
            text += f"\n\nThe largest table, bfi, took {peak_memory('bfi'):.2f} GB."
        publish("accuracy.md", f"{section} tables", text)


if __name__ == "__main__":
    main()
