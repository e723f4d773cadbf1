"""The antidepressant trial under missing at random and three references, beside R's rbmi."""

from pathlib import Path

import pandas as pd

import bayes_smsn as bs
from benchmarks.common import markdown

IMPUTED_BY = "CHANGE ~ (BASVAL + THERAPY) * C(VISIT) + GENDER"
AT_THE_END = "CHANGE ~ C(THERAPY, Treatment('PLACEBO')) + BASVAL + GENDER"
COLUMNS = ["PATIENT", "VISIT", "THERAPY", "GENDER", "BASVAL", "CHANGE"]
RBMI = {
    None: (-2.830, 1.123),
    "jump": (-2.148, 1.135),
    "copy": (-2.394, 1.112),
    "increments": (-2.479, 1.112),
}
"""From 5,000 tables, as the CAMIS project of PHUSE and PSI reports them."""
M = 500


def table_of(path: Path) -> pd.DataFrame:
    """With a row for every visit."""
    trial = pd.read_csv(path)
    patients, visits = (trial[[name]].drop_duplicates() for name in ("PATIENT", "VISIT"))
    return patients.merge(visits, how="cross").merge(trial, how="left")


def imputer_of(table: pd.DataFrame, analysis: str | None = IMPUTED_BY) -> bs.Imputer:
    roles = {"group": "PATIENT", "time": "VISIT"}
    return bs.fit_imputer(table, analysis=analysis, seed=1, progress=False, **roles)


def _effect(imputer: bs.Imputer, method: str | None = None) -> str:
    shift = method and bs.Reference("CHANGE", "THERAPY", "PLACEBO", method)
    pooled = imputer.analyse(AT_THE_END, M, 1, shift=shift, subset={"VISIT": 7}, progress=False)
    return _shown(*pooled.table.iloc[1][["estimate", "std_error"]])


def _shown(estimate: float, error: float) -> str:
    return f"{estimate:.3f} ({error:.3f})"


def compare(folder: Path) -> str:
    table = table_of(folder / "antidepressant.csv")
    imputer = imputer_of(table[COLUMNS])
    lines = [
        [method or "at random", _shown(*known), _effect(imputer, method)]
        for method, known in RBMI.items()
    ]
    lines.append(["at random, from all 11 columns", "", _effect(imputer_of(table))])
    lines.append(["the same, with no `analysis=`", "", _effect(imputer_of(table, None))])
    return markdown(pd.DataFrame(lines, columns=["assumption", "rbmi", "ours"]))
