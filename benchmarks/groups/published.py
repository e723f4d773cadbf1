"""Two real studies whose pooled results are published."""

import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import statsmodels.formula.api as smf

import bayes_smsn as bs
from benchmarks.common import markdown

M, TRIAL_M = 20, 200


def _schools(table: pd.DataFrame, formula: str, term: str) -> str:
    tables = bs.fit_imputer(table, seed=1, progress=False).imputations(M)
    with warnings.catch_warnings(action="ignore"):
        fits = [smf.mixedlm(formula, one, groups="sch").fit(reml=False) for one in tables]
    estimate, error = bs.pool(fits).loc[term, ["estimate", "std_error"]]
    between, within = np.mean([(fit.cov_re.iloc[0, 0], fit.scale) for fit in fits], axis=0)
    return f"{estimate:.3f} ({error:.4f}); {between:.2f} and {within:.2f}"


def _trial(table: pd.DataFrame) -> str:
    grid = (
        table[["PATIENT"]].drop_duplicates().merge(table[["VISIT"]].drop_duplicates(), how="cross")
    )
    tables = bs.fit_imputer(grid.merge(table, how="left"), seed=1, progress=False).imputations(
        TRIAL_M
    )
    formula = "CHANGE ~ I(THERAPY == 'DRUG') + BASVAL + GENDER"
    pooled = bs.pool([smf.ols(formula, one.query("VISIT == 7")).fit() for one in tables])
    estimate, error = pooled.filter(like="THERAPY", axis=0).iloc[0][["estimate", "std_error"]]
    return f"{estimate:.2f} ({error:.2f})"


def compare(folder: Path) -> str:
    pupils, trial = (pd.read_csv(folder / f"{name}.csv") for name in ("brandsma", "antidepressant"))
    fewer = pupils.assign(
        lpo=pupils["lpo"].mask(np.random.default_rng(1).random(len(pupils)) < 0.4)
    )
    few = ["PATIENT", "VISIT", "THERAPY", "GENDER", "BASVAL", "CHANGE"]
    slope = "2.52 (0.0525); 9.51 and 40.82"
    lines: list[Any] = [
        (
            "brandsma, `lpo ~ 1`",
            "40.9 (0.322); 18.02 and 63.31",
            _schools(pupils[["sch", "lpo"]], "lpo ~ 1", "Intercept"),
        ),
        ("the same, imputed from every column", "", _schools(pupils, "lpo ~ 1", "Intercept")),
        (
            "brandsma, `lpo ~ iqv`",
            slope,
            _schools(pupils[["sch", "lpo", "iqv"]], "lpo ~ iqv", "iqv"),
        ),
        ("the same, imputed from every column", "", _schools(pupils, "lpo ~ iqv", "iqv")),
        ("the same, with 40% more of `lpo` hidden", "", _schools(fewer, "lpo ~ iqv", "iqv")),
        ("antidepressant, the drug's effect at visit 7", "-2.83 (1.12)", _trial(trial[few])),
        ("the same, imputed from every column", "", _trial(trial)),
    ]
    return markdown(pd.DataFrame(lines, columns=["analysis", "published", "ours"]))
