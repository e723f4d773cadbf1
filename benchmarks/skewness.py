"""Coverage of the skewness and of Sigma's trace, when the true skewness is strong, weak or none."""

import itertools
import warnings
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

import bayes_smsn as bs
import em_reference as em
from bayes_smsn.replication.study.design import Scenario, hide, true_parameters
from bayes_smsn.sampling.relabel import best_order
from bayes_smsn.sampling.workers import run_jobs
from benchmarks.common import markdown, publish

STRENGTHS = {"the paper's": 1.0, "a sixth of it": 1 / 6, "zero": 0.0}
TABLES, SWEEPS = 40, 3000


def covered(job: tuple[str, str, int]) -> dict[str, Any]:
    warnings.simplefilter("ignore", bs.ConvergenceWarning)
    (overlap, strength, index), family = job, bs.FAMILIES[job[2] % len(bs.FAMILIES)]
    rng, truth = np.random.default_rng([index, 1]), true_parameters(family, overlap)
    truth = replace(truth, skew=truth.skew * STRENGTHS[strength])
    complete, labels = em.simulate(truth, 200, rng)
    X = hide(complete, Scenario(family, overlap, 40, 200), "mcar", rng)
    fit = bs.fit(X, 2, family, seed=rng, chains=2, draws=300, max_sweeps=SWEEPS, progress=False)
    order, draws = best_order(fit.membership, np.eye(2)[labels]), fit.parameter_draws(600)
    line: dict[str, Any] = {"clusters": overlap, "true λ": strength}
    for name, of in {
        "λ": lambda one: one.skew,
        "trace": lambda one: one.sigma.trace(0, 1, 2),
    }.items():
        lower, upper = np.quantile([of(one)[order] for one in draws], [0.05, 0.95], axis=0)
        line[name] = ((lower <= of(truth)) & (of(truth) <= upper)).mean()
    return line


def main() -> None:
    jobs = list(itertools.product(("separated", "close"), STRENGTHS, range(TABLES)))
    found = dict(run_jobs(covered, jobs))
    groups = pd.DataFrame(map(found.get, sorted(found))).groupby(["clusters", "true λ"], sort=False)
    table = groups.mean().map("{:.2f}".format) + groups.sem().map(" ± {:.2f}".format)
    publish("accuracy.md", "skewness", markdown(table.reset_index()))


if __name__ == "__main__":
    main()
