"""Simulation-based calibration of `fit` and of the imputer, each also with a broken sampler."""

import argparse
from typing import Any

import numpy as np
import pandas as pd

import bayes_smsn as bs
from bayes_smsn.sampling.draws import Diagnostics
from bayes_smsn.sampling.workers import run_jobs
from benchmarks.common import markdown, publish
from validation import imputer_calibration, levels_joint
from validation.calibration import (
    CENSORED_QUANTITIES,
    QUANTITIES,
    band_p_values,
    censored_ranks,
    ranks,
)

REPLICATIONS, FIT_REPLICATIONS, SHORT = 200, 120, 500
LEVELS_SEEDS = range(80, 160)  # the first 80 served to improve the sweep, so they cannot judge it
BROKEN_LEVELS_SEEDS = LEVELS_SEEDS[:20]  # the fault is gross


def replication(job: tuple[int, bool, int | None, str]) -> tuple[np.ndarray, Diagnostics]:
    """The families take turns."""
    return ranks(bs.FAMILIES[job[0] % len(bs.FAMILIES)], *job)


def normal_replication(job: tuple[int, bool, int | None, str]) -> np.ndarray:
    return ranks("normal", *job)[0]


def censored_replication(job: tuple[int, bool]) -> np.ndarray:
    return censored_ranks("skew-t", *job)


def imputer_replication(job: tuple[int, bool]) -> np.ndarray:
    return imputer_calibration.ranks(*job)


def levels_replication(job: tuple[int, bool]) -> np.ndarray:
    return levels_joint.ranks(*job)


def results(function: Any, jobs: list[Any]) -> list[Any]:
    return list(dict(run_jobs(function, jobs)).values())


def table_of(runs: dict[str, Any], quantities: tuple[str, ...]) -> str:
    """The bands hold the sound samplers, all but the last, with probability 95% in all."""
    lines, level = [], 0.05 / ((len(runs) - 1) * len(quantities))
    for name, all_ranks in runs.items():
        p_values = band_p_values(all_ranks)
        verdict = "yes" if p_values.min() > level else "**no**"
        lines.append([name, *(f"{p:.4f}" for p in p_values), verdict])
    return markdown(pd.DataFrame(lines, columns=["sampler", *quantities, "within bands"]))


def calibrate_fit() -> None:
    jobs = {"default path": (False, None, "partial")}
    jobs |= {f"{scale}, short": (False, SHORT, scale) for scale in ("free", "shared", "diagonal")}
    jobs["broken, short"] = True, SHORT, "partial"
    runs = {
        name: results(
            replication, [(k, *job) for k in range(FIT_REPLICATIONS // (1 + bool(job[1])))]
        )
        for name, job in jobs.items()
    }
    found = [diagnostics for _, diagnostics in runs["default path"]]
    sweeps = [one.iterations for one in found]
    text = table_of({name: [one[0] for one in run] for name, run in runs.items()}, QUANTITIES)
    text += (
        f"\n\nOn the default path, chains ran for {min(sweeps):,} to {max(sweeps):,} sweeps, and "
        f"{sum(not one.problems for one in found)} of {len(found)} fits converged. All are counted."
    )
    publish("validation.md", "calibration", text)


def calibrate_normal() -> None:
    jobs = {scale: (False, SHORT, scale) for scale in ("partial", "shared-diagonal")}
    jobs["broken"] = True, SHORT, "partial"
    runs = {
        name: results(normal_replication, [(k, *job) for k in range(FIT_REPLICATIONS // 2)])
        for name, job in jobs.items()
    }
    publish("validation.md", "normal calibration", table_of(runs, (*QUANTITIES[:-1], "det Σ")))


def with_and_without_a_fault(name: str, function: Any) -> dict[str, Any]:
    return {
        name + ", broken" * broken: results(function, [(k, broken) for k in range(REPLICATIONS)])
        for broken in (False, True)
    }


def main() -> None:
    parser = argparse.ArgumentParser()
    parser.add_argument("--only", choices=("fit", "normal", "censored", "imputer", "groups"))
    only = parser.parse_args().only
    if only in (None, "fit"):
        calibrate_fit()
    if only in (None, "normal"):
        calibrate_normal()
    if only in (None, "censored"):
        runs = with_and_without_a_fault("skew-t", censored_replication)
        publish("validation.md", "censored calibration", table_of(runs, CENSORED_QUANTITIES))
    if only in (None, "imputer"):
        runs = with_and_without_a_fault("imputer", imputer_replication)
        publish(
            "validation.md", "imputer calibration", table_of(runs, imputer_calibration.QUANTITIES)
        )
    if only in (None, "groups"):
        runs = {
            "groups": results(levels_replication, [(k, False) for k in LEVELS_SEEDS]),
            "groups, broken": results(levels_replication, [(k, True) for k in BROKEN_LEVELS_SEEDS]),
        }
        publish("validation.md", "groups calibration", table_of(runs, levels_joint.QUANTITIES))


if __name__ == "__main__":
    main()
