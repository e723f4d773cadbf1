"""What the speed benchmarks share: simulated tables, timers and their table of results."""

import os
import subprocess
import sys
import tempfile
import time
import timeit
import warnings
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np
import pandas as pd

import em_reference as em
from benchmarks.common import HERE, chosen_parts, markdown, publish
from em_reference.arrays import Floats
from em_reference.ecm.problem import Problem, constraints
from em_reference.families import get_family
from em_reference.kernels.rows import group_rows
from em_reference.parameters import to_mixture

Line = tuple[str, str, str, str]
TAILS = {"skew-t": [4, 7, 10], "skew-slash": [2, 3, 4], "skew-variance-gamma": [5, 6, 7]}


def best_of(function: Callable[[], Any], repeats: int = 5) -> float:
    return min(timeit.repeat(function, number=1, repeat=repeats + 1)[1:])


def large_table(
    family: str, n: int, missing: float, p: int = 8, g: int = 3, skewed: bool = True
) -> tuple[Floats, em.Parameters]:
    rng = np.random.default_rng(0)
    mu, skew, tail = 2 * rng.normal(size=(g, p)), rng.normal(size=(g, p)), TAILS.get(family)
    params = em.Parameters(
        family, np.full(g, 1 / g), mu, [np.eye(p) + 0.3] * g, skewed * skew, tail and tail[:g]
    )
    X = em.simulate(params, n, rng)[0]
    X[rng.random(X.shape) < missing] = np.nan
    return X, params


def iteration_seconds(X: Floats, params: em.Parameters) -> float:
    family, mixture = get_family(params.family), to_mixture(params)
    problem = Problem(group_rows(X), family, constraints(family, X.shape[1]))
    return best_of(lambda: problem.step(mixture), 3_000_000 // len(X))


def process(*command: Any, **environment: str) -> tuple[float, str]:
    began = time.perf_counter()
    printed = subprocess.check_output(
        list(map(str, command)), text=True, env=os.environ | environment
    )
    return time.perf_counter() - began, printed


def contender(*arguments: Any, **environment: str) -> list[float]:
    """The whole process's seconds, its two figures, and its peak GB."""
    seconds, printed = process(
        sys.executable,
        "-P",
        HERE / "contenders.py",
        *arguments,
        **{"PYTHONPATH": str(HERE.parent)} | environment,
    )
    return [seconds, *map(float, printed.split()[-3:])]


def compilation(command: str, **environment: str) -> float:
    """How much longer a first run takes than a second."""
    with tempfile.TemporaryDirectory() as empty:
        cold, warm = (
            contender("first", command, NUMBA_CACHE_DIR=empty, **environment)[0] for _ in range(2)
        )
    return cold - warm


def publish_parts(parts: dict[str, Iterable[Callable[[], Iterator[Line]]]]) -> None:
    """Measure the parts that --only names, each into its own table of docs/performance.md."""
    warnings.simplefilter("ignore")
    for name in chosen_parts(parts):
        lines = []
        for measure in parts[name]:
            for line in measure():
                lines.append(line)
                print(*line, sep=" | ", flush=True)
        table = pd.DataFrame(lines, columns=["work", "ours", "beside", "ratio"])
        publish("performance.md", name, markdown(table))
