"""Simulation-based calibration of `fit` and of the imputer, each also with a broken sampler."""

import argparse
from typing import Any

import numpy as np
import pandas as pd

import bayes_smsn as bs
from bayes_smsn.sampling.workers import run_jobs
from benchmarks.common import markdown, publish
from validation import imputer_calibration
from validation.calibration import (
    CENSORED_QUANTITIES,
    QUANTITIES,
    band_p_values,
    censored_ranks,
    ranks,
)

REPLICATIONS = 200


def replication(job: tuple[str, int, bool]) -> np.ndarray:
    return ranks(*job, sweeps=500)


def censored_replication(job: tuple[int, bool]) -> np.ndarray:
    return censored_ranks("skew-t", *job)


def imputer_replication(job: tuple[int, bool]) -> np.ndarray:
    return imputer_calibration.ranks(*job)


def tabulate(section: str, runs: dict[str, Any], quantities: tuple[str, ...]) -> None:
    """The bands hold the sound samplers, all but the last, with probability 95% in all."""
    lines, level = [], 0.05 / ((len(runs) - 1) * len(quantities))
    for name, (function, jobs) in runs.items():
        p_values = band_p_values(list(dict(run_jobs(function, jobs)).values()))
        verdict = "yes" if p_values.min() > level else "**no**"
        lines.append([name, *(f"{p:.4f}" for p in p_values), verdict])
    table = pd.DataFrame(lines, columns=["sampler", *quantities, "within bands"])
    publish("validation.md", section, markdown(table))


def main() -> None:
    parser = argparse.ArgumentParser()
    parser.add_argument("--only", choices=("fit", "censored", "imputer"))
    only, indices = parser.parse_args().only, range(REPLICATIONS)
    if only in (None, "fit"):
        runs = {
            family + ", broken" * broken: (replication, [(family, k, broken) for k in indices])
            for family, broken in [*((name, False) for name in bs.FAMILIES), ("skew-t", True)]
        }
        tabulate("calibration", runs, QUANTITIES)
    if only in (None, "censored"):
        runs = {
            "skew-t" + ", broken" * broken: (censored_replication, [(k, broken) for k in indices])
            for broken in (False, True)
        }
        tabulate("censored calibration", runs, CENSORED_QUANTITIES)
    if only in (None, "imputer"):
        runs = {
            "imputer" + ", broken" * broken: (imputer_replication, [(k, broken) for k in indices])
            for broken in (False, True)
        }
        tabulate("imputer calibration", runs, imputer_calibration.QUANTITIES)


if __name__ == "__main__":
    main()
