"""Bias and coverage of a survey's weighted mean and slope."""

import warnings

import numpy as np
import pandas as pd

import bayes_smsn as bs
from bayes_smsn.sampling.workers import run_jobs
from benchmarks.analysis.simulations import M, ratio_of_means
from benchmarks.common import markdown
from validation.survey_studies import SLOPE_CHANGES, survey, truths

DESIGN = bs.Survey("weight", "stratum", "psu")
ESTIMATES = {"mean": ("y ~ 1", "Intercept"), "slope": ("y ~ x", "x")}
METHODS = {
    "`survey=`": {"survey": DESIGN},
    "the design left out": {"columns": ["x", "y"], "group": False},
}


def _of_whole(whole: pd.DataFrame) -> dict[str, float]:
    weights = whole["weight"]
    slope = np.polyfit(whole["x"], whole["y"], 1, w=np.sqrt(weights))[0]
    return {"mean": np.average(whole["y"], weights=weights), "slope": slope}


def scored(job: tuple[str, int]) -> list[dict[str, object]]:
    warnings.simplefilter("ignore")
    design, index = job
    whole, given = survey(design, index)
    lines = []
    for method, options in METHODS.items():
        imputer = bs.fit_imputer(given, seed=index, progress=False, cores=1, **options)
        for name, (formula, term) in ESTIMATES.items():
            line = imputer.analyse(formula, M, survey=DESIGN, progress=False).table.loc[term]
            lines.append(
                {
                    "design": design,
                    "estimate of": name,
                    "method": method,
                    "estimate": line["estimate"],
                    "whole": _of_whole(whole)[name],
                    "covers": line["lower"] <= truths(design)[name] <= line["upper"],
                    "converged": imputer.converged,
                }
            )
    return lines


def compare(count: int) -> str:
    jobs = [(design, index) for design in SLOPE_CHANGES for index in range(count)]
    runs = pd.DataFrame([line for _, lines in run_jobs(scored, jobs) for line in lines])
    cells = {
        key: f"{ratio_of_means(run['estimate'], run['whole'])}; {run['covers'].mean():.0%}"
        for key, run in runs.groupby(["design", "estimate of", "method"])
    }
    table = pd.Series(cells).rename_axis(["design", "estimate of", None]).unstack().reset_index()
    share = runs["converged"].mean()
    note = f"Each design has {count} samples. Of all the fits, {share:.0%} converged."
    return f"{markdown(table)}\n\n{note}"
