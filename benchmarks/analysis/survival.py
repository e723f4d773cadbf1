"""Bias and coverage of pooled log hazard ratios, and their time, beside smcfcs and mice."""

import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import bayes_smsn as bs
from bayes_smsn.regression.cox import CoxLikelihood
from bayes_smsn.regression.likelihood import RegressionFit, Sample
from bayes_smsn.sampling.workers import run_jobs
from benchmarks.analysis.peers import PEERS
from benchmarks.analysis.simulations import PEER_M, M, ratio_of_means
from benchmarks.common import markdown
from benchmarks.whole_tables.peers import Tables, by_script
from validation.survival_studies import FORMULAS, TRUTHS, cohort

_TIMED_TABLES = 3


def _fitted(design: str, table: pd.DataFrame) -> RegressionFit:
    names = [*TRUTHS[design], "z"]
    lines = table.assign(**{"Intercept": 1.0, "I(x ** 2)": table["x"] ** 2})[["Intercept", *names]]
    pairs = table[["time", "event"]].to_numpy(float)
    n = len(table)
    return CoxLikelihood(Sample(pairs, lines, np.zeros(n), np.ones(n), np.zeros(n, int))).fit(names)


def _scored(design: str, index: int, method: str, pooled: pd.DataFrame) -> pd.DataFrame:
    truths = pd.Series(TRUTHS[design])
    lines = pooled.loc[truths.index]
    whole = _fitted(design, cohort(design, index)[0]).params
    covers = (lines["lower"] <= truths) & (truths <= lines["upper"])
    return lines[["estimate"]].assign(whole=whole, covers=covers, design=design, method=method)


def _analysed(design: str, index: int) -> tuple[bs.Imputer, bs.Pooled]:
    given = cohort(design, index)[1]
    imputer = bs.fit_imputer(given, analysis=FORMULAS[design], seed=index, progress=False, cores=1)
    return imputer, imputer.analyse(m=M, progress=False)


def ours(job: tuple[str, int]) -> pd.DataFrame:
    warnings.simplefilter("ignore")
    imputer, pooled = _analysed(*job)
    return _scored(*job, "ours", pooled.table).assign(converged=imputer.converged)


def _by_peer(peer: str, design: str, count: int, m: int) -> tuple[list[Tables], float]:
    frames = [cohort(design, index)[1] for index in range(count)]
    job = f"{peer};{FORMULAS[design].replace('**', '^')}"
    return by_script(Path(__file__).with_name("survival.R"), frames, m, job)


def theirs(job: tuple[str, str, int]) -> pd.DataFrame:
    peer, design, count = job
    pooled = (
        bs.pool([_fitted(design, one) for one in tables])
        for tables in _by_peer(peer, design, count, PEER_M)[0]
    )
    return pd.concat(_scored(design, index, peer, one) for index, one in enumerate(pooled))


def compare(count: int) -> str:
    own = [(design, index) for design in FORMULAS for index in range(count)]
    found = [lines for _, lines in run_jobs(ours, own)]
    others = [(peer, design, count) for peer in PEERS for design in FORMULAS]
    found += [lines for _, lines in run_jobs(theirs, others)]
    runs = pd.concat(found).rename_axis("term").reset_index()
    lines = []
    for design, truths in TRUTHS.items():
        for term in truths:
            line = {"design": design, "term": f"`{term}`"}
            for method in ("ours", *PEERS):
                run = runs.query("design == @design and term == @term and method == @method")
                ratio = ratio_of_means(run["estimate"], run["whole"])
                line[method] = f"{ratio}; {run['covers'].mean():.0%}"
            lines.append(line)
    n_converged = runs.query("method == 'ours' and term == 'x'")["converged"].sum()
    note = f"Each design has {count} tables. Of our {len(own)} fits, {n_converged} converged."
    return f"{markdown(pd.DataFrame(lines))}\n\n{note}"


def times() -> str:
    _analysed("linear", 0)  # compiles
    lines = []
    for design in FORMULAS:
        start = time.perf_counter()
        for index in range(_TIMED_TABLES):
            _analysed(design, index)
        seconds = time.perf_counter() - start, _by_peer("smcfcs", design, _TIMED_TABLES, M)[1]
        lines.append([design, *(f"{one / _TIMED_TABLES:.1f}" for one in seconds)])
    columns = ["design", "our imputer and 20 pooled fits", "20 tables from smcfcs"]
    return markdown(pd.DataFrame(lines, columns=columns))
