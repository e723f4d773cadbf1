"""Imputation and clustering of real tables, beside mice, Amelia and scikit-learn."""

import warnings
from typing import Any

import numpy as np
import pandas as pd
from sklearn.experimental import enable_iterative_imputer  # noqa: F401
from sklearn.impute import IterativeImputer
from sklearn.metrics import adjusted_rand_score
from sklearn.mixture import GaussianMixture

import bayes_smsn as bs
from bayes_smsn.sampling.workers import run_jobs
from benchmarks.common import data_folder, has_r_package, markdown, publish, r_imputations
from benchmarks.real_tables import Labelled, hide_quarter, real_tables
from benchmarks.whole_tables.scores import crps

SEED = 1  # the defaults were tuned with seed 0
OUR_DRAWS, PEER_DRAWS = 200, 20


def score(table: Labelled) -> dict[str, Any]:
    warnings.simplefilter("ignore")
    X = hide_quarter(table.X, SEED)
    hidden, centre, spread = np.isnan(X), np.nanmean(X, axis=0), np.nanstd(X, axis=0)
    standard, truth = (X - centre) / spread, table.X[hidden]
    fit = bs.fit(X, table.n_classes, seed=SEED, progress=False)
    completed = {"ours": np.array(fit.imputations(OUR_DRAWS))}
    for package in filter(has_r_package, ("mice", "Amelia")):
        completed[package] = r_imputations(package, X, PEER_DRAWS)[0]
    imputers = (IterativeImputer(sample_posterior=True, random_state=k) for k in range(PEER_DRAWS))
    completed["IterativeImputer"] = centre + spread * np.array(
        [i.fit_transform(standard) for i in imputers]
    )
    units = table.X.std(axis=0)[np.nonzero(hidden)[1]]
    cells, mixture = fit.intervals(), GaussianMixture(table.n_classes, n_init=10, random_state=0)
    return {
        "table": f"{table.name} ({X.shape[0]} × {X.shape[1]})",
        **{
            name: (crps(tables[:, hidden], truth) / units).mean()
            for name, tables in completed.items()
        },
        "coverage": ((cells["lower"] <= truth) & (truth <= cells["upper"])).mean(),
        "ARI": adjusted_rand_score(table.classes, fit.labels),
        "GMM's ARI": adjusted_rand_score(
            table.classes, mixture.fit_predict(IterativeImputer().fit_transform(standard))
        ),
        "converged": "yes" if fit.converged else f"no (R-hat {fit.diagnostics.r_hat:.2f})",
        "cells": len(truth),
    }


def main() -> None:
    tables = sorted(real_tables(data_folder()), key=lambda table: -table.X.size)
    results = pd.DataFrame(dict(run_jobs(score, tables)).values()).sort_values("table")
    peers = [name for name in ("mice", "Amelia", "IterativeImputer") if name in results]
    results.insert(2 + len(peers), "ours / best peer", results["ours"] / results[peers].min(axis=1))
    cells = results.pop("cells")
    lines = [
        f"- {name} is not installed, and was left out."
        for name in ("mice", "Amelia")
        if name not in peers
    ]
    if "mice" in peers:
        ratio = np.exp(np.log(results["ours"] / results["mice"]).mean())
        lines.append(
            f"- Geometric mean of our CRPS over mice's: **{ratio:.3f}** (target: at most 0.90)."
        )
    gain = (results["ARI"] - results["GMM's ARI"]).mean()
    lines += [
        f"- Worst table against its best peer: **{results['ours / best peer'].max():.3f}** "
        "(target: at most 1.03).",
        f"- 90% intervals cover **{np.average(results['coverage'], weights=cells):.1%}** "
        f"of {cells.sum():,} cells (target: 87% to 93%).",
        f"- Mean gain in adjusted Rand index: **{gain:.3f}** (target: at least 0.10).",
    ]
    publish("accuracy.md", "real tables", markdown(results.round(3)) + "\n\n" + "\n".join(lines))


if __name__ == "__main__":
    main()
