"""Pooled intervals and variance components of a random-intercept model, in simulated studies."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.optimize import minimize_scalar

import bayes_smsn as bs
from bayes_smsn.sampling.workers import run_jobs
from benchmarks.common import markdown
from benchmarks.groups.peers import completed_by
from benchmarks.groups.tables import GroupedCase
from benchmarks.whole_tables.peers import Tables
from em_reference.arrays import Floats

DESIGNS = ((20, 10, 30), (50, 2, 15), (100, 2, 4))  # groups, and their fewest and most rows
TERMS, EFFECTS = ["x", "w", "z"], np.array([1.0, 0.5, 0.5, 0.3])
REPLICATIONS, PEER_REPLICATIONS, M = 100, 20, 10


def simulate(design: tuple[int, int, int], replication: int) -> GroupedCase:
    """A quarter of y and of x is hidden by z, and the trait w for a fifth of the groups."""
    (count, fewest, most), rng = design, np.random.default_rng([replication, *design])
    group = np.repeat(np.arange(count), rng.integers(fewest, most + 1, count))
    (w, own_x, own_y), (z, x, y) = (
        rng.normal(size=(3, count))[:, group],
        rng.normal(size=(3, len(group))),
    )
    x += 0.3 * w + 0.5 * own_x + 0.3 * z
    y += np.column_stack([np.ones(len(x)), x, w, z]) @ EFFECTS + 0.6 * own_y
    truth = pd.DataFrame({"school": group, "y": y, "x": x, "w": w, "z": z})
    hidden = rng.random((2, len(z))) < 1 / (1 + np.exp(1.25 - 0.8 * z))
    given = truth.assign(y=truth["y"].mask(hidden[0]), x=truth["x"].mask(hidden[1]))
    given["w"] = truth["w"].mask((rng.random(count) < 0.2)[group])
    return GroupedCase("simulated", truth, given, "school", None, ["w"])


def random_intercepts(table: pd.DataFrame) -> tuple[Floats, Floats, Floats]:
    """REML's coefficients, their variances and the two components. Profiled on the groups' sums,
    since statsmodels would take an hour over all these tables.
    """
    lines = np.column_stack([np.ones(len(table)), table[[*TERMS, "y"]]])
    sums = pd.DataFrame(lines).groupby(table["school"].to_numpy()).sum().to_numpy()
    df = len(table) - len(EFFECTS)

    def solved(ratio: float) -> tuple[Floats, Floats, float]:
        products = lines.T @ lines - sums.T * (ratio / (1 + ratio * sums[:, 0])) @ sums
        effects = np.linalg.solve(products[:-1, :-1], products[:-1, -1])
        return products[:-1, :-1], effects, (products[-1, -1] - effects @ products[:-1, -1]) / df

    def deviance(ratio: float) -> float:
        gram, _, within = solved(ratio)
        return df * np.log(within) + np.log1p(ratio * sums[:, 0]).sum() + np.linalg.slogdet(gram)[1]

    gram, effects, within = solved(ratio := minimize_scalar(deviance, bounds=(0, 20)).x)
    return effects, within * np.linalg.inv(gram).diagonal(), np.array([ratio * within, within])


def scored(case: GroupedCase, tables: Tables) -> Floats:
    """Whether each interval covers, and the components beside the whole table's."""
    effects, variances, components = map(
        np.array, zip(*map(random_intercepts, tables), strict=True)
    )
    n_groups, covers = case.truth["school"].nunique(), []
    for j, df in enumerate((n_groups - 2, len(case.truth) - n_groups - 2) * 2):
        line = bs.pool(effects[:, j], variances[:, j], df_complete=df).iloc[0]
        covers.append(line["lower"] <= EFFECTS[j] <= line["upper"])
    return np.r_[covers, components.mean(axis=0), random_intercepts(case.truth)[2]]


def ours(job: tuple[Any, int]) -> Floats:
    case = simulate(*job)
    imputer = bs.fit_imputer(case.given, group="school", seed=job[1], progress=False, cores=1)
    return scored(case, imputer.imputations(M))


def by_peer(job: tuple[Any, str]) -> list[Floats]:
    cases = [simulate(job[0], k) for k in range(PEER_REPLICATIONS)]
    return list(map(scored, cases, completed_by(job[1], cases, M)[0]))


def line_of(design: Any, method: str, scores: list[Floats]) -> dict[str, str]:
    means, name = np.mean(scores, axis=0), "{} of {} to {}".format(*design)
    line = {"groups, rows": name, "imputer": method, "studies": str(len(scores))}
    line |= {
        term: f"{share:.0%}" for term, share in zip(["intercept", *TERMS], means, strict=False)
    }
    line["all four"] = f"{means[:4].mean():.1%}"
    return line | {"between": f"{means[4] / means[6]:.2f}", "within": f"{means[5] / means[7]:.2f}"}


def compare() -> str:
    jobs = [(design, peer) for design in DESIGNS for peer in ("jomo, brief", "mice 2l")]
    theirs, lines = dict(run_jobs(by_peer, jobs)), []
    for design in DESIGNS:
        scores = dict(run_jobs(ours, [(design, k) for k in range(REPLICATIONS)]))
        lines.append(line_of(design, "ours", list(scores.values())))
        lines += [line_of(*job, theirs[k]) for k, job in enumerate(jobs) if job[0] == design]
    return markdown(pd.DataFrame(lines))
