"""The samplers against each other, and the modes against the ECM."""

import warnings
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm

import bayes_smsn as bs
import em_reference as em
from bayes_smsn.replication.study.design import Scenario, replicate
from bayes_smsn.sampling.workers import run_jobs
from benchmarks.common import PAPER_TABLES, markdown, publish
from validation.agreement import agreement_scores
from validation.joint import PRIORS
from validation.monte_carlo import z_limit
from validation.simulated import simulated

QUIET = {"seed": 0, "progress": False}


def line(name: str, other: str, fit: bs.Fit, posterior: Any, note: str) -> dict[str, Any]:
    scores = agreement_scores(fit.idata.posterior, posterior)
    measures = {"comparisons": len(scores), "root mean square z": np.sqrt(np.mean(scores**2))}
    measures |= {"largest z": np.abs(scores).max(), "limit": z_limit(len(scores))}
    return {"table": name, "Gibbs against": other, **measures, "its divergences": note}


def against_nuts(family: str) -> dict[str, Any]:
    warnings.simplefilter("ignore")
    path = PAPER_TABLES / f"paper_{family}_gaps.csv"
    gibbs, nuts = (bs.fit(path, 2, family, sampler=name, **QUIET) for name in ("gibbs", "nuts"))
    return line(path.name, "NUTS", gibbs, nuts.idata.posterior, str(nuts.diagnostics.divergences))


def against_plain_pymc(family: str) -> dict[str, Any]:
    warnings.simplefilter("ignore")
    fit = bs.fit(simulated(family, 2, 8, 1)[0], 1, family, priors=PRIORS, **QUIET)
    with fit.model:
        idata = pm.sample(1000, chains=2, cores=1, tune=500, random_seed=0, progressbar=False)
    divergences = str(int(idata.sample_stats["diverging"].sum()))
    return line(f"8 rows, {family}", "plain `pm.sample`", fit, idata.posterior, divergences)


def flat_map(family: str) -> dict[str, Any]:
    X = pd.read_csv(PAPER_TABLES / f"paper_{family}_gaps.csv")
    ecm = em.fit(X, 2, family, seed=0)
    mode = bs.find_map(X, 2, family, priors="flat", seed=1)
    names = [
        name
        for name in ("weights", "mu", "sigma", "skew", "tail")
        if getattr(ecm.params, name) is not None
    ]
    gap = max(
        np.abs(getattr(mode.params, name) - getattr(ecm.params, name)).max() for name in names
    )
    return {
        "family": family,
        "interior optimum": "no" if ecm.at_bound else "yes",
        "log-likelihood, MAP − ECM": f"{mode.log_likelihood - ecm.log_likelihood:.1e}",
        "largest difference in an estimate": f"{gap:.1e}",
    }


def closing_in(n: int) -> dict[str, Any]:
    X = replicate(Scenario("skew-t", "separated", 40, n), "mcar", 0, 0).X
    table = bs.fit(X, 2, **QUIET).compare()
    gaps = table[["map", "mean"]].sub(table["ecm"], axis=0).abs().median()
    return {"rows": n, "MAP": f"{gaps['map']:.4f}", "posterior mean": f"{gaps['mean']:.4f}",
            "the same in posterior sds": f"{table['distance'].abs().median():.2f}"}  # fmt: skip


def main() -> None:
    warnings.simplefilter("ignore", bs.ConvergenceWarning)
    publish("validation.md", "flat", markdown(pd.DataFrame(map(flat_map, bs.FAMILIES))))
    publish(
        "validation.md", "closing", markdown(pd.DataFrame(map(closing_in, (200, 2000, 20_000))))
    )
    done = [
        sorted(run_jobs(against_nuts, bs.FAMILIES)),
        sorted(run_jobs(against_plain_pymc, bs.FAMILIES[:2])),
    ]
    publish(
        "validation.md",
        "samplers",
        markdown(pd.DataFrame(result for part in done for _, result in part).round(2)),
    )


if __name__ == "__main__":
    main()
