"""`bayes-smsn impute` on a folder of Parquet files, on a local Dask cluster: time and memory by
the number of rows, and whether the results survive the loss of a worker.
"""

import filecmp
import os
import resource
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from distributed import Client, LocalCluster

from benchmarks.common import markdown, publish
from benchmarks.whole_tables.simulated import survey

SIZES = (2_500_000, 5_000_000, 10_000_000)
FILE_ROWS, WORKERS = 250_000, 2
COLUMNS = ["age", "income", "share", "visits", "health", "smokes"]
ROWS_WITH_A_GAP = 0.02


def write_folder(folder: Path, n: int) -> Path:
    folder.mkdir()
    for index in range(n // FILE_ROWS):
        table, rng = survey(FILE_ROWS, index)[COLUMNS], np.random.default_rng([1, index])
        hidden = rng.random(table.shape) < 1 - (1 - ROWS_WITH_A_GAP) ** (1 / len(COLUMNS))
        table.mask(hidden).to_parquet(folder / f"{index}.parquet")
    return folder


def impute(
    source: Path, out: Path, *options: str, watch: Callable[[int], Any] = int
) -> tuple[float, float]:
    """Seconds to fit and to fill. `watch` is told how many partitions have been written."""
    command = [sys.executable, "-m", "bayes_smsn", "impute", source, "--out", out, "--seed", 0]
    began, fitted = time.perf_counter(), None
    with subprocess.Popen([*map(str, command), "--imputations", "2", *options]) as process:
        while process.poll() is None:
            for written in out.glob(".partial*/imputed"):
                fitted = fitted or time.perf_counter()
                watch(len(list(written.glob("*"))))
            time.sleep(0.2)
    assert process.returncode == 0
    assert fitted
    return fitted - began, time.perf_counter() - fitted


def peak_gb() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6


def on_a_cluster(source: Path, out: Path, kill_at: float = np.inf) -> tuple[float, float, float]:
    """As `impute`, and the workers' greatest peak. One is killed after `kill_at` partitions."""
    cluster = LocalCluster(
        n_workers=WORKERS,
        threads_per_worker=1,
        memory_limit="2GB",
        host="127.0.0.1",
        dashboard_address=None,
    )
    with cluster, Client(cluster, set_as_default=False) as client:
        before = set(client.run(os.getpid).values())
        victims = [min(before)]

        def watch(written: int) -> None:
            if written >= kill_at and victims:
                os.kill(victims.pop(), signal.SIGKILL)

        seconds = impute(source, out, "--scheduler", cluster.scheduler_address, watch=watch)
        lost = before - set(client.run(os.getpid).values())
        assert len(lost) == np.isfinite(kill_at), "No worker may be restarted for its memory."
        return *seconds, max(client.run(peak_gb).values())


def are_equal(one: Path, other: Path) -> bool:
    names, others = ({str(p.relative_to(out)) for p in out.rglob("part-*")} for out in (one, other))
    same = filecmp.cmpfiles(one, other, names, shallow=False)[0]
    return bool(names) and names == others == set(same)


def main() -> None:
    lines = []

    def record(n: int, where: str, fit: float, fill: float, peak: float | None = None) -> None:
        figures = [round(fit), round(fill), f"{1e6 * fill / n:.1f}", f"{peak:.2f}" if peak else ""]
        lines.append([f"{n:,}", where, *figures])
        print(*lines[-1], sep=" | ", flush=True)

    with tempfile.TemporaryDirectory() as name:
        root, workers = Path(name), f"{WORKERS} workers"
        for n in SIZES:
            source = write_folder(root / f"{n}", n)
            record(n, workers, *on_a_cluster(source, root / f"{n} spread"))
        halfway = n / FILE_ROWS / 2
        record(n, "one killed halfway", *on_a_cluster(source, root / "killed", halfway))
        record(n, "no cluster", *impute(source, root / "local"))
        assert are_equal(root / "local", root / "killed")
        assert are_equal(root / "local", root / f"{n} spread")
    columns = ["rows", "on", "seconds to fit", "to fill", "for each million", "a worker's peak GB"]
    publish(
        "performance.md",
        "partitions",
        f"{markdown(pd.DataFrame(lines, columns=columns))}\n\nThe last three runs wrote the same "
        f"partitions, byte for byte.",
    )


if __name__ == "__main__":
    main()
