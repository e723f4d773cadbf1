"""A real study whose pooled results are published."""

import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import statsmodels.formula.api as smf

import bayes_smsn as bs
from benchmarks.common import markdown

M = 20


def _schools(table: pd.DataFrame, formula: str, term: str) -> str:
    tables = bs.fit_imputer(table, seed=1, progress=False).imputations(M)
    with warnings.catch_warnings(action="ignore"):
        fits = [smf.mixedlm(formula, one, groups="sch").fit(reml=False) for one in tables]
    estimate, error = bs.pool(fits).loc[term, ["estimate", "std_error"]]
    between, within = np.mean([(fit.cov_re.iloc[0, 0], fit.scale) for fit in fits], axis=0)
    return f"{estimate:.3f} ({error:.4f}); {between:.2f} and {within:.2f}"


def compare(folder: Path) -> str:
    pupils = pd.read_csv(folder / "brandsma.csv")
    fewer = pupils.assign(
        lpo=pupils["lpo"].mask(np.random.default_rng(1).random(len(pupils)) < 0.4)
    )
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
    ]
    return markdown(pd.DataFrame(lines, columns=["analysis", "published", "ours"]))
