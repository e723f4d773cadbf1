"""What the files of format 2 answer. At commit 8b0c3c2, `python -m tests.released_program_2`
printed tests/data/answers_8b0c3c2.json.
"""

import json
from pathlib import Path

import numpy as np
import pandas as pd

import bayes_smsn as bs

DATA = Path(__file__).parent / "data"


def tied_table(n=44):
    """With a sum, a recode and censored cells: the table of imputer_with_relations_format_2.nc."""
    rng = np.random.default_rng(0)
    school, work, port = rng.integers(8, 21, n), rng.integers(0, 40, n), rng.choice(list("CQ"), n)
    lead = np.exp(rng.normal(size=n)).round(2)
    frame = pd.DataFrame({"school": school, "work": work, "age": school + work + 6, "port": port})
    frame = frame.assign(town=np.where(port == "C", "Cherbourg", "Queenstown"))
    frame.loc[:2, ["school", "work"]] = np.nan
    frame = frame.mask(rng.random(frame.shape) < 0.06)
    return frame.assign(lead=np.where(lead < 0.3, "<0.3", lead.astype(str)))


def _cells(frame):
    """Numbers to nine digits, which another processor's rounding leaves alone."""
    return [
        ",".join(f"{cell:.9g}" if isinstance(cell, float) else str(cell) for cell in line)
        for line in frame.astype(object).to_numpy()
    ]


def results():
    answers = {}
    for name in ("imputer_format_2", "imputer_with_relations_format_2", "fit_format_2"):
        result = bs.load(DATA / f"{name}.nc")
        tables = {"impute": result.impute(), "intervals": result.intervals(0.98)}
        if isinstance(result, bs.Fit):
            tables |= {"membership": result.membership, "draw": result.imputations(1, seed=1)[0]}
        else:
            levelled = [n for n, kind in result.kinds.items() if kind in ("ordinal", "nominal")]
            tables |= {f"probabilities of {n}": result.probabilities(n) for n in levelled}
        answers[name] = {key: _cells(table) for key, table in tables.items()}
        answers[name]["about"] = [str(result.left_out), str(result.diagnostics), result.seed]
    return answers


if __name__ == "__main__":
    print(json.dumps(results()))
