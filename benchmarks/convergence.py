"""Default fits of the paper's design, of EDGAR and of large real tables: time and memory."""

import itertools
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
    has_r_package,
    markdown,
    publish,
    r_imputations,
)
from benchmarks.real_tables import SOURCES, hide, load

LARGE = {"dlbcl": (4, ["gate"]), "htru2": (2, [])}
WIDE = {"wine27": 3, "wdbc": 2, "sonar": 2, "nhanes": 2}
ON_OMEGA = {"priors": bs.Priors(on_covariance=False)}
MICE_CHAINS = 10  # each imputation is a chain of its own, so a hundred take ten times as long


def measure(
    path: Path, n_clusters: int, family: str, seed: int, options: dict[str, Any]
) -> dict[str, Any]:
    warnings.simplefilter("ignore")
    frame = bs.read_table(path).drop(columns=options.pop("drop", []))
    if share := options.pop("hidden", 0):
        frame = pd.DataFrame(hide(load(path.stem, path.parent).X, share, seed))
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
        "values": frame[fit.columns].to_numpy(float),
    }


def in_new_process(*arguments: Any) -> dict[str, Any]:
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(measure, *arguments).result()


def edgar(path: Path, family: str) -> dict[str, Any]:
    runs = [in_new_process(path, 2, family, seed, {"log": True, **ON_OMEGA}) for seed in range(3)]
    pairs = itertools.combinations([run["membership"] for run in runs], 2)
    return {
        "family": family,
        **{
            name: ", ".join(str(run[name]) for run in runs)
            for name in ("seconds", "MB", "converged")
        },
        "largest difference": f"{max(np.abs(a - b).mean() for a, b in pairs):.3f}",
    }


def beside_mice(path: Path, n_clusters: int) -> dict[str, Any]:
    line = in_new_process(path, n_clusters, "skew-t", 1, {"hidden": 0.2 * (path.stem in SOURCES)})
    if has_r_package("mice"):
        seconds = r_imputations("mice", line["values"], MICE_CHAINS)[1]
        line["mice's seconds"] = round(seconds * 100 / MICE_CHAINS)
    print({name: value for name, value in line.items() if not np.ndim(value)}, flush=True)
    return line


def main() -> None:
    folder = data_folder()
    tables = {
        "paper": (
            in_new_process(PAPER_TABLES / f"paper_{f}_gaps.csv", 2, f, 0, {}) for f in bs.FAMILIES
        ),
        "edgar": (edgar(folder / "edgar_v81_nox_2022.csv", family) for family in bs.FAMILIES),
        "large": (
            in_new_process(folder / f"{name}.csv", g, "skew-t", 0, {"drop": drop, **ON_OMEGA})
            for name, (g, drop) in LARGE.items()
        ),
        "wide": (beside_mice(folder / f"{name}.csv", g) for name, g in WIDE.items()),
    }
    for name in chosen_parts(tables):
        if name == "paper" or folder.is_dir():
            table = pd.DataFrame(tables[name])
            shown = table.drop(columns=["membership", "values"], errors="ignore")
            publish("performance.md", name, markdown(shown))
        else:
            print(f"Skipped {name}: give the folder of real tables with --data.")


if __name__ == "__main__":
    main()
