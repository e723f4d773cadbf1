"""Completed tables from the peers, each with its defaults unless its name says otherwise."""

import subprocess
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

Tables = list[pd.DataFrame]
PEERS = ("mice", "mice CART", "mice forest", "miceforest")
_MICE = Path(__file__).with_name("mice.R")
_MICE_METHODS = {"mice": "default", "mice CART": "cart", "mice forest": "rf"}
_MICEFOREST_ITERATIONS = 5  # it has no default; this is mice's


def by_script(
    script: Path, frames: Tables, m: int, method: str, most_seconds: float | None = None
) -> tuple[list[Tables], float]:
    """`m` tables for each frame from an R script, and the seconds that it reports."""
    with tempfile.TemporaryDirectory() as folder:
        paths = [Path(folder, f"{index}.csv") for index in range(len(frames))]
        for frame, path in zip(frames, paths, strict=True):
            frame.to_csv(path, index=False)
        command = ["Rscript", script, method, m, *paths]
        done = subprocess.run(
            list(map(str, command)),
            capture_output=True,
            text=True,
            check=True,
            timeout=most_seconds,
        )
        stacked = list(map(pd.read_csv, paths))
    tables = [
        [long.iloc[rows].set_axis(frame.index) for rows in np.split(np.arange(len(long)), m)]
        for frame, long in zip(frames, stacked, strict=True)
    ]
    return tables, float(done.stdout.split()[-1])


def mice_on_many(frames: list[pd.DataFrame], m: int) -> list[Tables]:
    return by_script(_MICE, frames, m, "default")[0]


def _by_miceforest(frame: pd.DataFrame, m: int, matching: str) -> tuple[Tables, float]:
    import miceforest

    labels = frame.select_dtypes(exclude="number").columns
    start = time.perf_counter()
    with warnings.catch_warnings(action="ignore"):
        kernel = miceforest.ImputationKernel(
            frame.astype(dict.fromkeys(labels, "category")),
            num_datasets=m,
            mean_match_strategy=matching,
            save_all_iterations_data=False,
            random_state=1,
        )
        kernel.mice(_MICEFOREST_ITERATIONS, num_threads=1)
        tables = [kernel.complete_data(k).astype(dict.fromkeys(labels, str)) for k in range(m)]
    return tables, time.perf_counter() - start


def completed_by(peer: str, frame: pd.DataFrame, m: int) -> tuple[Tables, float]:
    """`m` tables, and the seconds that the peer itself took."""
    plain = frame.set_axis([f"x{j}" for j in range(frame.shape[1])], axis=1)
    if peer != "miceforest":
        (tables,), seconds = by_script(_MICE, [plain], m, _MICE_METHODS[peer])
    else:
        try:
            tables, seconds = _by_miceforest(plain, m, "normal")
        except ValueError:  # its default matching fails on a probability of exactly 0 or 1
            tables, seconds = _by_miceforest(plain, m, "fast")
    return [table.set_axis(frame.columns, axis=1) for table in tables], seconds
