"""The speed tables of docs/performance.md, with every peer measured in the same run."""

import argparse
import io
import json
import subprocess
import sys
import tarfile
import tempfile
import time
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from sklearn.mixture import GaussianMixture

import bayes_smsn as bs
import em_reference as em
from benchmarks.common import HERE, PAPER_TABLES, data_folder, has_r_package, r_imputations
from benchmarks.timing import (
    Line,
    best_of,
    compilation,
    contender,
    iteration_seconds,
    large_table,
    process,
    publish_parts,
)
from benchmarks.whole_tables.peers import completed_by
from benchmarks.whole_tables.scores import column_losses
from benchmarks.whole_tables.simulated import large_case
from em_reference.arrays import Floats

R_FAMILIES = {"skew-normal": "Skew.normal", "skew-t": "Skew.t"}  # its skew-slash takes minutes
SEEDS = range(1, 6)
HIERARCHY_STEPS = 250


def mixsmsn(*arguments: Any, seed: int = 1) -> list[float]:
    """Seconds, iterations and the log-likelihood."""
    return [*map(float, process("Rscript", HERE / "mixsmsn.R", seed, *arguments)[1].split()[-3:])]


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


def small_posterior() -> Iterator[Line]:
    path = PAPER_TABLES / "paper_skew-t_complete.csv"
    _, ours, ess, _ = contender("warm", path)
    if has_r_package("mixsmsn"):
        theirs = np.median([mixsmsn(path, "Skew.t", seed=seed)[0] for seed in SEEDS])
        yield (
            "Converged skew-t posterior, 500 × 2",
            f"{ours:.1f} s, ESS {ess:.0f}",
            f"mixsmsn's point estimate: {theirs:.1f} s",
            f"{ours / theirs:.2f}",
        )


def beside_pymc() -> Iterator[Line]:
    contender("ours")
    seconds, ess, _, _ = contender("ours")
    contender("expert")  # warms its caches
    total, their_ess, drawing, _ = contender("expert")
    theirs = total + drawing * (ess / their_ess - 1)
    yield (
        "The same with gaps, whole process",
        f"{seconds:.1f} s, ESS {ess:.0f}",
        f"PyTensor and nutpie, to that ESS: {theirs:.0f} s",
        f"{theirs / seconds:.1f}× faster",
    )
    contender("hierarchy", 4)  # warms its caches
    _, their_ess, drawing, _ = contender("hierarchy", HIERARCHY_STEPS)
    yield (
        "The same, ESS a second",
        f"{ess / seconds:.0f}",
        f"default `pm.sample`: ESS {their_ess:.1f} in {drawing:.0f} s",
        f"{ess / seconds / (their_ess / drawing):,.0f}× faster",
    )


def edgar_beside_mice() -> Iterator[Line]:
    path, seconds = data_folder() / "edgar_v81_nox_2022.csv", []
    if not (path.exists() and has_r_package("mice")):
        return
    frame = bs.read_table(path)
    bs.fit(frame, 2, log=True, seed=0, progress=False, max_sweeps=100).imputations(1)
    for seed in SEEDS:
        began = time.perf_counter()
        fit = bs.fit(frame, 2, log=True, seed=seed, progress=False)
        fit.imputations(100)
        seconds.append(time.perf_counter() - began)
        assert fit.converged, fit.diagnostics
    theirs = r_imputations("mice", np.log(frame[fit.columns].to_numpy(float)), 100)[1]
    yield (
        "EDGAR: two clusters, and 100 tables",
        f"{np.median(seconds):.1f} s ({min(seconds):.1f} to {max(seconds):.1f})",
        f"mice: {theirs:.1f} s",
        f"{np.median(seconds) / theirs:.2f}",
    )


def large_posteriors() -> Iterator[Line]:
    for n, shape, repeats in ((10**5, "skewed", 3), (10**6, "skewed", 1), (10**5, "normal", 3)):
        runs = [contender("large", n, shape) for _ in range(repeats)]
        _, alone, ours, peak = np.median(runs, axis=0)
        yield (
            f"Posterior with intervals, {n:,} × 8, {shape} clusters",
            f"{ours:.1f} s, {peak:.2f} GB",
            f"our default ECM: {alone:.1f} s",
            f"{ours / alone:.1f}",
        )


def iterations() -> Iterator[Line]:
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


def large_imputer() -> Iterator[Line]:
    if not has_r_package("mice"):
        return
    _, ours, loss, peak = contender("imputer", 100_000)
    case = large_case(100_000)
    tables, theirs = completed_by("mice", case.given, 5)
    yield (
        "Imputer, 100,000 × 15, five tables",
        f"{ours:.0f} s, {peak:.2f} GB, loss {loss:.4f}",
        f"mice: {theirs:.0f} s, loss {column_losses(case, tables).mean():.4f}",
        f"{ours / theirs:.2f}",
    )


def start_up() -> Iterator[Line]:
    seconds = min(process(sys.executable, "-m", "bayes_smsn", "--help")[0] for _ in range(3))
    yield "`bayes-smsn --help`", f"{seconds:.2f} s", "", ""
    for command in ("fit", "fit_imputer"):
        yield f"Compilation for the first `{command}`", f"{compilation(command):.0f} s", "", ""


def against(commit: str) -> None:
    """Print this checkout's times over those of an earlier commit."""
    archive = subprocess.check_output(["git", "archive", commit], cwd=HERE.parent)
    path = PAPER_TABLES / "paper_skew-t_gaps.csv"
    with tempfile.TemporaryDirectory() as earlier, tarfile.open(fileobj=io.BytesIO(archive)) as tar:
        tar.extractall(earlier, filter="data")
        warm = contender("warm", path, PYTHONPATH=earlier)[1]
        cold = compilation("fit", PYTHONPATH=earlier)
    for work, now, before in [
        ("Warm fit", contender("warm", path)[1], warm),
        ("Compilation for fit", compilation("fit"), cold),
        ("Compilation for fit_imputer, over that for fit", compilation("fit_imputer"), cold),
    ]:
        print(f"{work}: {now:.1f} s over {before:.1f} s = {now / before:.2f}")


def main() -> None:
    parser = argparse.ArgumentParser()
    parser.add_argument("--against", metavar="COMMIT", help="compare with it, and publish nothing")
    if commit := parser.parse_known_args()[0].against:
        return against(commit)
    return publish_parts(
        {
            "ecm": (beside_mixsmsn, beside_gaussian_mixture, iterations),
            "posteriors": (small_posterior, beside_pymc, edgar_beside_mice, large_posteriors),
            "imputer": (large_imputer,),
            "start-up": (start_up,),
        }
    )


if __name__ == "__main__":
    main()
