"""The speed table of docs/performance.md, with every peer measured in the same run."""

import json
import os
import subprocess
import sys
import tempfile
import time
import timeit
import warnings
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pandas as pd
from sklearn.mixture import GaussianMixture

import bayes_smsn as bs
import em_reference as em
from benchmarks.common import (
    HERE,
    PAPER_TABLES,
    has_r_package,
    machine,
    markdown,
    publish,
    r_imputations,
)
from em_reference.arrays import Floats
from em_reference.ecm.problem import Problem, constraints
from em_reference.families import get_family
from em_reference.kernels.rows import group_rows
from em_reference.parameters import to_mixture

Line = tuple[str, str, str, str]
R_FAMILIES = {"skew-normal": "Skew.normal", "skew-t": "Skew.t"}  # its skew-slash takes minutes
TAILS = {"skew-t": [4, 7, 10], "skew-slash": [2, 3, 4], "skew-variance-gamma": [5, 6, 7]}


def best_of(function: Callable[[], Any], repeats: int = 5) -> float:
    return min(timeit.repeat(function, number=1, repeat=repeats + 1)[1:])


def large_table(
    family: str, n: int, missing: float, p: int = 8, g: int = 3
) -> tuple[Floats, em.Parameters]:
    rng = np.random.default_rng(0)
    mu, skew, tail = 2 * rng.normal(size=(g, p)), rng.normal(size=(g, p)), TAILS.get(family)
    params = em.Parameters(
        family, np.full(g, 1 / g), mu, [np.eye(p) + 0.3] * g, skew, tail and tail[:g]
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
        sys.executable, "-m", "benchmarks.contenders", *arguments, **environment
    )
    return [seconds, *map(float, printed.split()[-3:])]


def mixsmsn(*arguments: Any) -> list[float]:
    """Seconds, iterations and the log-likelihood."""
    return [*map(float, process("Rscript", HERE / "mixsmsn.R", *arguments)[1].split()[-3:])]


def ecm(X: Floats, family: str, **options: Any) -> tuple[float, float]:
    def run() -> float:
        return em.fit(X, 2, family, seed=0, **options).log_likelihood

    return best_of(run), run()


def beside_mixsmsn() -> Iterator[Line]:
    for case in json.loads((PAPER_TABLES / "mixsmsn.json").read_text()):
        family, path = case["family"], PAPER_TABLES / case["data"]
        if "paper" not in case["data"] or family not in R_FAMILIES or not has_r_package("mixsmsn"):
            continue
        X, name = pd.read_csv(path).to_numpy(), R_FAMILIES[family]
        one_start = ecm(X, family, n_starts=1, shared_tail=True)
        assert one_start[1] > case["log_likelihood"] - 0.01
        for work, (ours, height), (theirs, _, their_height) in [
            ("both with their defaults", ecm(X, family), mixsmsn(path, name)),
            ("one start, to 1e-9", one_start, mixsmsn(path, name, case["iterations"])),
        ]:
            yield (
                f"ECM, {family}, {work}",
                f"{ours * 1e3:.0f} ms, log L {height:.1f}",
                f"mixsmsn: {theirs:.1f} s, log L {their_height:.1f}",
                f"{theirs / ours:,.0f}× faster",
            )


def beside_gaussian_mixture() -> Iterator[Line]:
    X = large_table("skew-normal", 100_000, 0)[0]

    def gaussian(iterations: int) -> float:
        model = GaussianMixture(
            3, max_iter=iterations, tol=0, init_params="random_from_data", random_state=0
        )
        return best_of(lambda: model.fit(X), 2)

    theirs = (gaussian(21) - gaussian(1)) / 20
    for family in em.FAMILIES:
        whole, gappy = (
            iteration_seconds(*large_table(family, 100_000, share)) for share in (0, 0.2)
        )
        yield (
            f"One iteration, 100,000 × 8, {family}",
            f"{whole * 1e3:.1f} ms",
            f"GaussianMixture: {theirs * 1e3:.1f} ms",
            f"{whole / theirs:.2f}",
        )
        yield (
            "The same, 20% missing",
            f"{gappy * 1e3:.1f} ms",
            "complete data",
            f"{gappy / whole:.2f}",
        )


def beside_pymc() -> Iterator[Line]:
    contender("ours")
    seconds, ess, _, _ = contender("ours")
    contender("expert")  # warms its caches
    total, their_ess, drawing, _ = contender("expert")
    theirs, work = (
        total + drawing * (ess / their_ess - 1),
        "Converged skew-t posterior, whole process",
    )
    yield (
        work,
        f"{seconds:.1f} s, ESS {ess:.0f}",
        f"PyTensor and nutpie, to that ESS: {theirs:.0f} s",
        f"{theirs / seconds:.1f}× faster",
    )
    if "--full" not in sys.argv:
        return
    contender("hierarchy", 2)  # warms its caches
    total, their_ess, _, _ = contender("hierarchy", 1000)
    ratio = ess / seconds / (their_ess / total)
    yield (
        "The same, ESS a second",
        f"{ess / seconds:.0f}",
        f"default `pm.sample`: ESS {their_ess:.1f} in {total:.0f} s",
        f"{ratio:,.0f}×",
    )


def beside_mice() -> Iterator[Line]:
    X = large_table("skew-t", 300, 0.2, p=7, g=2)[0]
    bs.fit(X, 2, seed=0, progress=False, max_sweeps=100).imputations(1)
    began = time.perf_counter()
    fit = bs.fit(X, 2, seed=0, progress=False)
    fit.imputations(100)
    ours, work = time.perf_counter() - began, "Converged posterior and 100 tables, 300 × 7"
    assert fit.converged
    if has_r_package("mice"):
        theirs = r_imputations("mice", X, 100)[1]
        yield (
            work,
            f"{ours:.1f} s",
            f"mice: {theirs:.1f} s",
            f"{ours / theirs:.2f}",
        )
    else:
        yield work, f"{ours:.1f} s", "mice is absent", ""


def scaling() -> Iterator[Line]:
    _, alone, ours, peak = contender("large")
    yield (
        "Posterior with intervals, 100,000 × 8",
        f"{ours:.1f} s, {peak:.2f} GB",
        f"our default ECM: {alone:.1f} s",
        f"{ours / alone:.1f}",
    )
    sizes = {n: contender("iteration", n)[1:3] for n in (10_000, 100_000, 1_000_000)}
    for n in list(sizes)[1:]:
        now, before = (f"{s * 1e3:.1f} ms, {b / 1e6:.0f} MB" for s, b in (sizes[n], sizes[n // 10]))
        ratios = np.divide(sizes[n], sizes[n // 10])
        yield (
            f"One skew-t iteration, {n:,} rows",
            now,
            f"a tenth of them: {before}",
            f"{ratios[0]:.1f}, {ratios[1]:.1f}",
        )


def start_up() -> Iterator[Line]:
    seconds = min(process(sys.executable, "-m", "bayes_smsn", "--help")[0] for _ in range(3))
    yield "`bayes-smsn --help`", f"{seconds:.2f} s", "", ""
    with tempfile.TemporaryDirectory() as empty:
        cold, warm = (contender("ours", NUMBA_CACHE_DIR=empty)[0] for _ in range(2))
    yield "Compilation on the first fit", f"{cold - warm:.0f} s", "", ""


def main() -> None:
    warnings.simplefilter("ignore")
    lines = []
    for part in (
        beside_mixsmsn,
        beside_gaussian_mixture,
        beside_mice,
        scaling,
        beside_pymc,
        start_up,
    ):
        for line in part():
            lines.append(line)
            print(*line, sep=" | ", flush=True)
    table = pd.DataFrame(lines, columns=["work", "ours", "beside", "ratio"])
    publish("performance.md", "speed", f"{markdown(table)}\n\nMeasured on: {machine()}.")


if __name__ == "__main__":
    main()
