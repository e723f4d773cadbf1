"""The mixture inside a user's model: a regression on a predictor with gaps."""

import logging
import os
import subprocess
import sys
import tempfile
import time
import warnings
from typing import Any

import numpy as np
import pandas as pd

import bayes_smsn as bs
from bayes_smsn.sampling.arviz_data import import_arviz
from bayes_smsn.sampling.workers import run_jobs
from benchmarks.common import chosen_parts, markdown, publish
from em_reference.arrays import Floats
from validation.incomplete_predictor import SLOPE, study

TABLES = 40
ROWS = 300
BRIEF: dict[str, Any] = {"draws": 300, "tune": 300, "chains": 1, "cores": 1}


def regression(X: Floats, y: Floats, is_mixture: bool, **options: Any) -> Any:
    """Without the mixture, PyMC imputes the first predictor under a normal regression."""
    import pymc as pm

    with pm.Model():
        if is_mixture:
            x = bs.add_mixture("mix", X, 2).x
        else:
            mean = pm.Normal("centre", 0, 5) + X[:, 1:] @ pm.Normal("ties", 0, 5, shape=2)
            observed = np.ma.masked_invalid(X[:, 0])
            first = pm.Normal("first", mean, pm.HalfNormal("spread", 3), observed=observed)
            x = pm.math.concatenate([first[:, None], X[:, 1:]], axis=1)
        mean = pm.Normal("intercept", 0, 5) + x @ pm.Normal("slopes", 0, 5, shape=3)
        pm.Normal("y", mean, pm.HalfNormal("sd", 3), observed=y)
        return pm.sample(progressbar=False, compute_convergence_checks=False, **options)


def _least_squares(X: Floats, y: Floats) -> float:
    return float(np.linalg.lstsq(np.column_stack([X, np.ones(len(X))]), y)[0][0])


def one_table(seed: int) -> list[dict[str, Any]]:
    warnings.simplefilter("ignore")
    logging.getLogger("pymc").setLevel(logging.ERROR)
    whole, X, y = study(ROWS, np.random.default_rng(seed))
    best = _least_squares(whole, y)
    lines = []
    for method, is_mixture in (("`add_mixture`", True), ("PyMC's imputation, normal", False)):
        idata = regression(X, y, is_mixture, random_seed=seed, **BRIEF)
        slopes = idata.posterior["slopes"][..., 0].to_numpy()
        lower, upper = np.quantile(slopes, [0.05, 0.95])
        line = {"method": method, "ratio": slopes.mean() / best, "covers": lower < SLOPE < upper}
        line |= {"width": upper - lower, "diverged": bool(idata.sample_stats["diverging"].any())}
        lines.append(line)
    return lines


def accuracy() -> None:
    found = dict(run_jobs(one_table, list(range(TABLES))))
    results = pd.DataFrame(line for lines in found.values() for line in lines)
    lines = [
        {
            "the gaps' model": method,
            "slope over the whole table's": f"{own['ratio'].mean():.3f} ± {own['ratio'].sem():.3f}",
            "90% intervals that cover": own["covers"].sum(),
            "their width": f"{own['width'].mean():.3f}",
            "runs with a divergence": own["diverged"].sum(),
        }
        for method, own in results.groupby("method", sort=False)
    ]
    publish("accuracy.md", "regression", markdown(pd.DataFrame(lines)))


def one_run() -> None:
    """For a process of its own."""
    _, X, y = study(ROWS, np.random.default_rng(0))
    idata = regression(X, y, True, random_seed=0)
    ess = import_arviz().ess(idata, var_names=["slopes"])["slopes"][0]
    print(f"{float(ess):.0f}", int(idata.sample_stats["diverging"].sum()))


def timing() -> None:
    command = [sys.executable, "-c", "from benchmarks.inside_pymc import one_run; one_run()"]
    lines = []
    with tempfile.TemporaryDirectory() as folder:
        caches = {"NUMBA_CACHE_DIR": folder, "PYTENSOR_FLAGS": f"base_compiledir={folder}"}
        for run in ("with empty caches", "afterwards"):
            began = time.perf_counter()
            printed = subprocess.check_output(command, env=os.environ | caches, text=True)
            lines.append([run, f"{time.perf_counter() - began:.0f}", *printed.split()[-2:]])
    table = pd.DataFrame(lines, columns=["run", "seconds", "the slope's ESS", "divergences"])
    publish("accuracy.md", "regression time", markdown(table))


def main() -> None:
    parts = {"accuracy": accuracy, "time": timing}
    for name in chosen_parts(parts):
        parts[name]()


if __name__ == "__main__":
    main()
