"""The antidepressant trial under missing at random and three references, beside R's rbmi."""

from pathlib import Path

import pandas as pd

import bayes_smsn as bs
from benchmarks.common import markdown

IMPUTED_BY = "CHANGE ~ (BASVAL + THERAPY) * C(VISIT) + GENDER"
AT_THE_END = "CHANGE ~ C(THERAPY, Treatment('PLACEBO')) + BASVAL + GENDER"
RBMI = {
    None: (-2.830, 1.123),
    "jump": (-2.148, 1.135),
    "copy": (-2.394, 1.112),
    "increments": (-2.479, 1.112),
}
"""From 5,000 tables, as the CAMIS project of PHUSE and PSI reports them."""
M = 500


def imputer_of(path: Path, seed: int = 1) -> bs.Imputer:
    """From the columns that rbmi's model has, with a row for every visit."""
    trial = pd.read_csv(path)[["PATIENT", "VISIT", "THERAPY", "GENDER", "BASVAL", "CHANGE"]]
    patients, visits = (trial[[name]].drop_duplicates() for name in ("PATIENT", "VISIT"))
    table = patients.merge(visits, how="cross").merge(trial, how="left")
    options = {"group": "PATIENT", "time": "VISIT", "seed": seed, "progress": False}
    return bs.fit_imputer(table, analysis=IMPUTED_BY, **options)


def compare(folder: Path, seed: int = 1) -> str:
    imputer = imputer_of(folder / "antidepressant.csv", seed)
    options = {"m": M, "seed": seed, "subset": {"VISIT": 7}, "progress": False}
    lines = []
    for method, known in RBMI.items():
        shift = method and bs.Reference("CHANGE", "THERAPY", "PLACEBO", method)
        line = imputer.analyse(AT_THE_END, shift=shift, **options).table.iloc[1]
        ours = line["estimate"], line["std_error"]
        lines.append(
            [method or "at random", *("{:.3f} ({:.3f})".format(*one) for one in (known, ours))]
        )
    return markdown(pd.DataFrame(lines, columns=["assumption", "rbmi", "ours"]))
