"""Simulation-based calibration of `fit`, for each family and for a broken sampler."""

import numpy as np
import pandas as pd

import bayes_smsn as bs
from bayes_smsn.sampling.workers import run_jobs
from benchmarks.common import markdown, publish
from validation.calibration import QUANTITIES, band_p_values, ranks

REPLICATIONS = 200
LEVEL = 0.05 / (len(bs.FAMILIES) * len(QUANTITIES))  # 5% over the whole table


def replication(job: tuple[str, int, bool]) -> np.ndarray:
    return ranks(*job, sweeps=500)


def main() -> None:
    lines = []
    for family, broken in [*((name, False) for name in bs.FAMILIES), ("skew-t", True)]:
        jobs = [(family, index, broken) for index in range(REPLICATIONS)]
        p_values = band_p_values(list(dict(run_jobs(replication, jobs)).values()))
        verdict = "yes" if p_values.min() > LEVEL else "**no**"
        lines.append([family + ", broken" * broken, *(f"{p:.4f}" for p in p_values), verdict])
    publish(
        "validation.md",
        "calibration",
        markdown(pd.DataFrame(lines, columns=["sampler", *QUANTITIES, "within bands"])),
    )


if __name__ == "__main__":
    main()
