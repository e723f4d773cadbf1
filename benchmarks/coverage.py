"""Coverage in simulation: of hidden cells, and of a pooled regression coefficient."""

import warnings

import numpy as np
import pandas as pd
import statsmodels.api as sm

import bayes_smsn as bs
import em_reference as em
from bayes_smsn.replication.study.design import Scenario, replicate, true_parameters
from bayes_smsn.sampling.workers import run_jobs
from benchmarks.common import markdown, publish

TABLES_A_FAMILY, REGRESSIONS, SLOPE = 12, 600, 0.5


def covered_cells(job: tuple[str, int]) -> tuple[str, int, int]:
    warnings.simplefilter("ignore", bs.ConvergenceWarning)
    data = replicate(Scenario(job[0], "separated", 40, 500), "mar", 1, job[1])
    fit = bs.fit(data.X, 2, job[0], seed=data.seed, draws=250, max_sweeps=1250, progress=False)
    cells, truth = fit.intervals(), data.complete[np.isnan(data.X)]
    return job[0], int(((cells["lower"] <= truth) & (truth <= cells["upper"])).sum()), len(truth)


def covered_slope(replication: int) -> tuple[bool, bool]:
    """y = x1 / 2 - x2 / 2 + noise, with x1 hidden more often where y is large."""
    warnings.simplefilter("ignore", bs.ConvergenceWarning)
    rng = np.random.default_rng(replication)
    x = em.simulate(true_parameters("skew-t", "separated"), 200, rng)[0]
    y = SLOPE * (x[:, 0] - x[:, 1]) + rng.normal(size=200)
    x[rng.random(200) < 0.7 / (1 + np.exp(-y - 1)), 0] = np.nan
    table = np.column_stack([x, y])
    fit = bs.fit(table, 2, seed=rng, chains=2, draws=100, max_sweeps=500, progress=False)
    pooled = bs.pool([sm.OLS(y, sm.add_constant(one[:, :2])).fit() for one in fit.imputations(20)])
    low, high = sm.OLS(y, sm.add_constant(x), missing="drop").fit().conf_int()[1]
    return pooled["lower"][1] <= SLOPE <= pooled["upper"][1], low <= SLOPE <= high


def main() -> None:
    jobs = [(family, index) for family in bs.FAMILIES for index in range(TABLES_A_FAMILY)]
    counts = pd.DataFrame(
        dict(run_jobs(covered_cells, jobs)).values(), columns=["family", "hit", "cells"]
    )
    counts = counts.groupby("family", as_index=False).sum()
    counts["90% intervals cover"] = (counts.pop("hit") / counts["cells"]).map("{:.1%}".format)
    publish("accuracy.md", "cells", markdown(counts))
    pooled, complete = np.mean(
        list(dict(run_jobs(covered_slope, range(REGRESSIONS))).values()), axis=0
    )
    error = np.sqrt(pooled * (1 - pooled) / REGRESSIONS)
    text = (
        f"Pooled 95% intervals cover the slope in **{pooled:.1%}** (± {error:.1%}) "
        f"of {REGRESSIONS} tables.\n"
        f"Dropping the incomplete rows gives {complete:.1%}."
    )
    publish("accuracy.md", "pooling", text)


if __name__ == "__main__":
    main()
