"""Coverage of pooled intervals after imputing, beside mice. Gaps depend on the outcome."""

import argparse
import warnings
from typing import Any

import numpy as np
import pandas as pd
import statsmodels.formula.api as smf
from scipy.special import expit

import bayes_smsn as bs
from bayes_smsn.sampling.workers import run_jobs
from benchmarks.common import markdown, publish
from benchmarks.whole_tables.peers import mice_on_many

ROWS, M = 300, 20
# Each design's formula, and the true value of each term that is scored.
DESIGNS = {
    "linear": ("y ~ x + w + group", {"x": 1.0, "group[T.c]": 1.0}),
    "logistic": ("y ~ x + w + group", {"x": 1.0, "group[T.c]": 1.0}),
    "interaction": ("y ~ x * w + group", {"x:w": 0.5, "group[T.c]": 1.0}),
    "interaction with a label": ("y ~ x * group + w", {"x:group[T.c]": 0.5}),
    "beyond the range": ("y ~ x + w + group", {"x": 2.0}),
}


def simulate(design: str, index: int) -> pd.DataFrame:
    rng = np.random.default_rng([index, list(DESIGNS).index(design)])
    level = rng.choice(3, ROWS, p=[0.4, 0.3, 0.3])
    w, in_c = rng.normal(size=ROWS), level == 2
    x = 0.3 * w + 0.4 * (level == 1) + rng.normal(size=ROWS)
    mean = x + 0.5 * w - 0.5 * (level == 1) + in_c
    extra = {"interaction": 0.5 * x * w, "interaction with a label": 0.5 * x * in_c}
    y = mean + (extra | {"beyond the range": x}).get(design, 0) + rng.normal(size=ROWS)
    if design == "logistic":
        y = 1.0 * (rng.random(ROWS) < expit(mean))
    standard = (y - y.mean()) / y.std()
    lacks_x = rng.random(ROWS) < expit(standard - 1)
    if design == "beyond the range":
        lacks_x = y > np.quantile(y, 0.75)
    frame = pd.DataFrame({"y": y, "x": x, "w": w, "group": np.array(list("abc"))[level]})
    lacks_group = rng.random(ROWS) < expit(-standard - 1.7)
    return frame.assign(x=frame["x"].mask(lacks_x), group=frame["group"].mask(lacks_group))


def analyse(design: str, method: str, tables: list[pd.DataFrame]) -> list[dict[str, Any]]:
    formula, truth = DESIGNS[design]
    fits = [
        smf.logit(formula, table).fit(disp=0)
        if design == "logistic"
        else smf.ols(formula, table).fit()
        for table in tables
    ]
    pooled = bs.pool(fits)
    return [
        {
            "design": design,
            "term": f"`{term}` = {value:g}",
            "method": method,
            "mean estimate": pooled.loc[term, "estimate"],
            "coverage": pooled.loc[term, "lower"] <= value <= pooled.loc[term, "upper"],
        }
        for term, value in truth.items()
    ]


def batch(job: tuple[str, range, bool]) -> list[dict[str, Any]]:
    design, indices, with_mice = job
    warnings.simplefilter("ignore")
    frames = [simulate(design, index) for index in indices]
    completed = [
        ("ours", bs.fit_imputer(frame, seed=index, progress=False).imputations(M))
        for frame, index in zip(frames, indices, strict=True)
    ]
    if with_mice:
        completed += [("mice", tables) for tables in mice_on_many(frames, M)]
    return [line for pair in completed for line in analyse(design, *pair)]


def main() -> None:
    parser = argparse.ArgumentParser()
    parser.add_argument("--replications", type=int, default=100)
    count = parser.parse_args().replications
    jobs = [
        (name, range(k, min(k + 25, count)), True) for name in DESIGNS for k in range(0, count, 25)
    ]
    lines = pd.DataFrame([line for _, part in sorted(run_jobs(batch, jobs)) for line in part])
    table = (
        lines.groupby(["design", "term", "method"], sort=False).mean().unstack(sort=False).round(3)
    )
    table.columns = [f"{measure}, {method}" for measure, method in table.columns]
    error = (0.95 * 0.05 / count) ** 0.5
    note = f"{count} tables of each design, so a coverage has a standard error of {error:.3f}."
    publish("accuracy.md", "inference", f"{markdown(table.reset_index())}\n\n{note}")


if __name__ == "__main__":
    main()
