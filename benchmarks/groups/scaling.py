"""Time and peak memory as groups and visits grow, each in a new process."""

import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd

import bayes_smsn as bs
from benchmarks.common import markdown

SIZES = ((2_000, 10), (20_000, 10), (1, 10_000), (1, 100_000))  # groups, and the visits of each


def panel(n_groups: int, n_visits: int) -> pd.DataFrame:
    """Three noisy random walks, with a fifth of their cells hidden."""
    rng, shape = np.random.default_rng(0), (n_groups, n_visits, 3)
    levels = rng.normal(0, 2, (n_groups, 1, 3)) + 0.3 * rng.normal(size=shape).cumsum(axis=1)
    values = (levels + rng.normal(size=shape)).reshape(-1, 3) @ np.triu(np.ones((3, 3)))
    table = pd.DataFrame(values, columns=list("xyz")).mask(rng.random(values.shape) < 0.2)
    return table.assign(id=table.index // n_visits, visit=table.index % n_visits)


def compare() -> str:
    lines = []
    for size in SIZES:
        command = [sys.executable, "-m", __name__, *map(str, size)]
        lines.append(
            [*(f"{n:,}" for n in size), *subprocess.check_output(command, text=True).split()]
        )
    return markdown(pd.DataFrame(lines, columns=["groups", "visits", "seconds", "GB", "converged"]))


if __name__ == "__main__":
    table, start = panel(*map(int, sys.argv[1:])), time.perf_counter()
    imputer = bs.fit_imputer(table, group="id", time="visit", seed=1, progress=False)
    imputer.impute(), imputer.imputations(5)
    peak = int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) / 1e6
    print(round(time.perf_counter() - start), f"{peak:.2f}", "yes" if imputer.converged else "no")
