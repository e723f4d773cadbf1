"""Default fits of the paper's design, of EDGAR and of large real tables: time and memory."""

import resource
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import bayes_smsn as bs
from benchmarks.common import (
    PAPER_TABLES,
    chosen_parts,
    data_folder,
    markdown,
    publish,
)

LARGE = {"dlbcl": (4, ["gate"]), "htru2": (2, []), "nhanes": (2, [])}


def measure(
    path: Path, n_clusters: int, family: str, seed: int, options: dict[str, Any]
) -> dict[str, Any]:
    warnings.simplefilter("ignore")
    frame = bs.read_table(path).drop(columns=options.pop("drop", []))
    run, began = bs.fit, time.perf_counter()
    fit = run(frame, n_clusters, family, seed=seed, progress=False, **options)
    fit.intervals()
    found = fit.diagnostics
    return {
        "table": f"{path.stem} ({len(frame):,} × {len(fit.columns)})",
        "model": f"{n_clusters} {family}",
        "sampler": fit.sampler,
        "seconds": round(time.perf_counter() - began, 1),
        "MB": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss // 1000,
        "iterations": found.iterations,
        "R-hat": f"{found.r_hat:.3f}",
        "ESS": round(found.ess),
        "converged": "yes" if fit.converged else "**no**",
        "membership": np.asarray(fit.membership),
    }


def in_new_process(*arguments: Any) -> dict[str, Any]:
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(measure, *arguments).result()


def edgar(path: Path, family: str) -> dict[str, Any]:
    runs = [in_new_process(path, 2, family, seed, {"log": True}) for seed in range(2)]
    difference = np.abs(runs[0]["membership"] - runs[1]["membership"]).mean()
    return {
        "family": family,
        **{
            name: ", ".join(str(run[name]) for run in runs)
            for name in ("seconds", "MB", "converged")
        },
        "difference": f"{difference:.3f}",
    }


def main() -> None:
    folder = data_folder()
    tables = {
        "paper": (
            in_new_process(PAPER_TABLES / f"paper_{f}_gaps.csv", 2, f, 0, {}) for f in bs.FAMILIES
        ),
        "edgar": (edgar(folder / "edgar_v81_nox_2022.csv", family) for family in bs.FAMILIES),
        "large": (
            in_new_process(folder / f"{name}.csv", g, "skew-t", 0, {"drop": drop})
            for name, (g, drop) in LARGE.items()
        ),
    }
    for name in chosen_parts(tables):
        if name == "paper" or folder.is_dir():
            table = pd.DataFrame(tables[name])
            shown = table.drop(columns="membership", errors="ignore")
            publish("performance.md", name, markdown(shown))
        else:
            print(f"Skipped {name}: give the folder of real tables with --data.")


if __name__ == "__main__":
    main()
