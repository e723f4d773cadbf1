"""What the benchmarks share: R peers, the machine's description and Markdown output."""

import argparse
import os
import platform
import re
import shutil
import subprocess
import tempfile
import time
from collections.abc import Iterable
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import bayes_smsn as bs
from em_reference.arrays import Floats, Ints

HERE = Path(__file__).parent
PAPER_TABLES = HERE.parent / "tests" / "data"
DOCS = HERE.parent / "docs"
# Labels and imputations settle long before every parameter does.
SHORT_CHAINS: dict[str, Any] = {"max_sweeps": 2500, "draws": 250}


def data_folder() -> Path:
    parser = argparse.ArgumentParser()
    parser.add_argument("--data", type=Path, default=Path("data"), help="the folder of real tables")
    return parser.parse_known_args()[0].data


def timed_fit(*arguments: Any, **options: Any) -> tuple[Any, float]:
    began = time.perf_counter()
    return bs.fit(*arguments, progress=False, **options), time.perf_counter() - began


def has_r_package(name: str) -> bool:
    if shutil.which("Rscript") is None:
        return False
    check = ["Rscript", "-e", f"library({name})"]
    return subprocess.run(check, capture_output=True, check=False).returncode == 0


def r_imputations(package: str, X: Floats, m: int, maxit: int = 5) -> tuple[Floats, float]:
    """(m, n, p) completed tables from mice or Amelia, and R's own timing."""
    with tempfile.TemporaryDirectory() as folder:
        source, result = Path(folder, "in.csv"), Path(folder, "out.csv")
        pd.DataFrame(X).add_prefix("x").to_csv(source, index=False)
        command = ["Rscript", HERE / "peers.R", package, source, result, m, maxit]
        done = subprocess.run(list(map(str, command)), capture_output=True, text=True, check=True)
        tables = pd.read_csv(result).to_numpy(np.float64).reshape(-1, *X.shape)
    return tables, float(done.stdout.split()[-1])


def iteratively_imputed(X: Floats) -> Floats:
    """By `IterativeImputer` with its defaults, on standardised columns."""
    from sklearn.experimental import enable_iterative_imputer  # noqa: F401
    from sklearn.impute import IterativeImputer

    centre, spread = np.nanmean(X, axis=0), np.nanstd(X, axis=0)
    return np.asarray(centre + spread * IterativeImputer().fit_transform((X - centre) / spread))


def mclust_labels(X: Floats, n_clusters: int | None = None) -> tuple[Ints, str]:
    """With its defaults, after imputing."""
    filled = iteratively_imputed(X)
    with tempfile.TemporaryDirectory() as folder:
        pd.DataFrame(filled).add_prefix("x").to_csv(source := Path(folder, "in.csv"), index=False)
        command = ["Rscript", HERE / "mclust.R", source, *[n_clusters] * bool(n_clusters)]
        done = subprocess.run(list(map(str, command)), capture_output=True, text=True, check=True)
    structure, *labels = done.stdout.split()
    return np.array(labels, int), structure


def chosen_parts(parts: Iterable[str]) -> list[str]:
    parser = argparse.ArgumentParser()
    parser.add_argument("--only", nargs="+", choices=list(parts), default=list(parts))
    return list(parser.parse_known_args()[0].only)


def _machine() -> str:
    cpuinfo = Path("/proc/cpuinfo")
    found = re.search(r"model name\s*: (.*)", cpuinfo.read_text()) if cpuinfo.exists() else None
    packages = ", ".join(f"{name} {version(name)}" for name in ("numba", "pymc", "scikit-learn"))
    processor = found[1] if found else platform.processor()
    return f"{processor}, {os.cpu_count()} cores; Python {platform.python_version()}, {packages}"


def markdown(table: pd.DataFrame) -> str:
    lines = [list(table.columns), ["---"] * table.shape[1], *table.astype(str).to_numpy()]
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)


def publish(page: str, section: str, text: str) -> None:
    """Print `text`, and put it between a docs page's two `<!-- section -->` marks."""
    print(text, flush=True)
    _replace(page, section, text)
    _replace("measured.md", "machine", f"{_machine()}.")


def _replace(page: str, section: str, text: str) -> None:
    path = DOCS / page
    mark = f"<!-- {section} -->"
    before, _, after = path.read_text().split(mark)
    path.write_text(f"{before}{mark}\n{text}\n{mark}{after}")
