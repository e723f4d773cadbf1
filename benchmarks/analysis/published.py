"""An analysis whose result is known, and the time that an analysis costs."""

import io
import subprocess
import time

import pandas as pd

import bayes_smsn as bs
from benchmarks.analysis.designs import SLOPES, STUDIES, Study, simulate, simulate_slopes
from benchmarks.analysis.peers import completed_by
from benchmarks.common import markdown
from benchmarks.whole_tables.tables import load

SQUARE = Study("y ~ z + x + I(x ** 2)", "I(x ** 2)", 1.0)


def ex_linquad() -> pd.DataFrame:
    program = "write.csv(smcfcs::ex_linquad[c('y', 'z', 'x', 'v')], row.names = FALSE)"
    return pd.read_csv(io.StringIO(subprocess.check_output(["Rscript", "-e", program], text=True)))


def _shown(pooled: bs.Pooled, term: str) -> str:
    return "{:.3f} ({:.3f})".format(*pooled.table.loc[term, ["estimate", "std_error"]])


def compare() -> str:
    table, options = ex_linquad(), {"seed": 1, "progress": False}
    lines = [
        (
            name,
            known,
            _shown(
                bs.fit_imputer(one, analysis=SQUARE.formula, **options).analyse(m=200, **options),
                SQUARE.term,
            ),
        )
        for name, known, one in (
            ("`ex_linquad`, the coefficient of x²", "1.04 (0.024)", table.drop(columns="v")),
            ("the same, with its auxiliary column", "", table),
        )
    ]
    return markdown(pd.DataFrame(lines, columns=["analysis", "known", "ours"]))


def _seconds(table: pd.DataFrame, **options: object) -> float:
    start = time.perf_counter()
    bs.fit_imputer(table, seed=1, progress=False, **options).imputations(20)
    return time.perf_counter() - start


def times() -> str:
    cases = {
        name: (simulate(name, 0)[1], STUDIES[name]) for name in ("product", "logistic product")
    }
    cases["ex_linquad"] = ex_linquad().drop(columns="v"), SQUARE
    cases["random slopes"] = simulate_slopes(0)[1], Study(SLOPES, "", 0, "")
    cases["pbc"] = load("pbc").given, Study("log(bili) ~ age * sex + albumin", "", 0, "")
    lines = []
    for name, (table, study) in cases.items():
        _seconds(table, analysis=study.formula, chains=2, max_sweeps=25)  # compiles
        plain, ours = _seconds(table), _seconds(table, analysis=study.formula)
        theirs = f"{completed_by('smcfcs', study, [table], 20)[1]:.1f}" if study.family else ""
        shape = "{} × {}".format(*table.shape)
        lines.append(
            [f"{name} ({shape})", f"{plain:.1f}", f"{ours:.1f}", f"{ours / plain:.1f}", theirs]
        )
    columns = ["table", "without", "with `analysis=`", "ratio", "smcfcs"]
    return markdown(pd.DataFrame(lines, columns=columns))
