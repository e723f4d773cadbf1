"""Bias and coverage of pooled estimates, the level of D1, and variances with random slopes."""

import warnings
from typing import Any

import numpy as np
import pandas as pd
import statsmodels.api as sm
import statsmodels.formula.api as smf

import bayes_smsn as bs
from bayes_smsn.pooling.linear_mixed import LinearMixedModel
from bayes_smsn.sampling.workers import run_jobs
from benchmarks.analysis.designs import SLOPES, STUDIES, Study, simulate, simulate_slopes
from benchmarks.analysis.peers import PEERS, completed_by
from benchmarks.common import markdown

M, PEER_M, SLOPE_M = 20, 5, 10
FAMILIES = {"binomial": sm.families.Binomial(), "poisson": sm.families.Poisson()}


def fitted(study: Study, table: pd.DataFrame) -> Any:
    if study.family == "gaussian":
        return smf.ols(study.formula, table).fit()
    return smf.glm(study.formula, table, family=FAMILIES[study.family]).fit()


def scored(study: Study, whole: pd.DataFrame, pooled: pd.DataFrame) -> dict[str, float]:
    line = pooled.loc[study.term]
    return {
        "estimate": line["estimate"],
        "whole": fitted(study, whole).params[study.term],
        "covers": line["lower"] <= study.truth <= line["upper"],
    }


def ours(job: tuple[str, int]) -> dict[str, float]:
    warnings.simplefilter("ignore")
    study, (whole, given) = STUDIES[job[0]], simulate(*job)
    imputer = bs.fit_imputer(given, analysis=study.formula, seed=job[1], progress=False, cores=1)
    pooled = imputer.analyse(m=M, progress=False)
    return (
        scored(study, whole, pooled.table)
        | {"converged": imputer.converged}
        | _null_test(job[0], imputer)
    )


def _null_test(name: str, imputer: bs.Imputer) -> dict[str, bool]:
    """D1 of the true values of two terms, by moving them into an offset."""
    if name != "product":
        return {}
    pooled = imputer.analyse("y ~ x * w + offset(x + 0.5 * x * w)", M, progress=False)
    return {"rejects": pooled.test(["x", "x:w"]).p_value < 0.05}


def by_peer(job: tuple[str, str, int]) -> list[dict[str, float]]:
    name, peer, count = job
    study, cases = STUDIES[name], [simulate(name, k) for k in range(count)]
    completed = completed_by(peer, study, [given for _, given in cases], PEER_M)[0]
    pooled = (bs.pool([fitted(study, table) for table in tables]) for tables in completed)
    return [scored(study, whole, one) for (whole, _), one in zip(cases, pooled, strict=True)]


def ratio_of_means(values: Any, wholes: Any) -> str:
    """Of the means, with its standard error."""
    ratio = np.mean(values) / np.mean(wholes)
    error = np.std(values - ratio * wholes, ddof=1) / np.sqrt(len(values)) / np.mean(wholes)
    return f"{ratio:.3f} ({error:.3f})"


def compare(count: int, peer_count: int) -> str:
    """The further designs get a quarter as many tables."""
    jobs = [(name, peer, peer_count) for name in STUDIES for peer in PEERS]
    theirs, lines, notes = {jobs[k][:2]: one for k, one in run_jobs(by_peer, jobs)}, [], []
    for name, study in STUDIES.items():
        own = [(name, k) for k in range(count if study.is_main else count // 4)]
        runs = {"ours": list(dict(run_jobs(ours, own)).values())}
        runs |= {peer: theirs[name, peer] for peer in PEERS}
        line = {"design": name, "tables": len(own)}
        for method, run in runs.items():
            found = pd.DataFrame(run)
            line[method] = (
                f"{ratio_of_means(found['estimate'], found['whole'])}; {found['covers'].mean():.1%}"
            )
        found = pd.DataFrame(runs["ours"])
        lines.append(line | {"unconverged": (~found["converged"]).sum()})
        if "rejects" in found:
            notes.append(
                f"In the first design, D1 of the true coefficients of `x` and `x:w` rejects in "
                f"**{found['rejects'].mean():.1%}** of the tables at the 5% level."
            )
        print(lines[-1], flush=True)
    return "\n\n".join([markdown(pd.DataFrame(lines)), *notes])


def _components(table: pd.DataFrame) -> list[float]:
    X = sm.add_constant(table[["x", "z"]].to_numpy())
    fit = LinearMixedModel(table["y"].to_numpy(), X, X[:, :2], table["ward"].to_numpy()).fit()
    return [*np.diag(fit.cov_re), fit.scale]


def slopes(index: int) -> np.ndarray:
    warnings.simplefilter("ignore")
    (whole, given), lines = simulate_slopes(index), []
    for analysis in (SLOPES, None):
        imputer = bs.fit_imputer(given, group="ward", analysis=analysis, seed=index, progress=False)
        tables = imputer.imputations(SLOPE_M)
        lines.append(np.mean(list(map(_components, tables)), axis=0))
    return np.array([*lines, _components(whole)])


def compare_slopes(count: int) -> str:
    found = np.array(list(dict(run_jobs(slopes, list(range(count)))).values()))
    lines = [
        [name, *(ratio_of_means(found[:, k, j], found[:, -1, j]) for j in range(3))]
        for k, name in enumerate(("with `analysis=`", "with `group=` alone"))
    ]
    return markdown(
        pd.DataFrame(lines, columns=[f"{count} studies", "intercept", "slope", "residual"])
    )
