"""Imputation and clustering of real tables, beside mice, Amelia, scikit-learn and mclust."""

import warnings
from typing import Any

import numpy as np
import pandas as pd
from sklearn.experimental import enable_iterative_imputer  # noqa: F401
from sklearn.impute import IterativeImputer
from sklearn.metrics import adjusted_rand_score

import bayes_smsn as bs
from bayes_smsn.sampling.workers import run_jobs
from benchmarks.common import (
    SHORT_CHAINS,
    data_folder,
    has_r_package,
    markdown,
    mclust_labels,
    publish,
    r_imputations,
)
from benchmarks.real_tables import Labelled, hide, real_tables
from benchmarks.whole_tables.scores import crps

SEED = 1  # the defaults were tuned with seed 0
OUR_DRAWS, PEER_DRAWS = 200, 20
TABLES = "airquality ais banknote dlbcl htru2 iris penguins pima wdbc wine"


def score(table: Labelled) -> dict[str, Any]:
    warnings.simplefilter("ignore")
    X = hide(table.X, 0.25, SEED)
    hidden, centre, spread = np.isnan(X), np.nanmean(X, axis=0), np.nanstd(X, axis=0)
    standard, truth = (X - centre) / spread, table.X[hidden]
    n_clusters = table.n_classes if table.n_classes > 1 else None
    fit = bs.fit(X, n_clusters, seed=SEED, progress=False, **SHORT_CHAINS)
    completed = {"ours": np.array(fit.imputations(OUR_DRAWS))}
    for package in filter(has_r_package, ("mice", "Amelia")):
        completed[package] = r_imputations(package, X, PEER_DRAWS)[0]
    imputers = (IterativeImputer(sample_posterior=True, random_state=k) for k in range(PEER_DRAWS))
    completed["IterativeImputer"] = centre + spread * np.array(
        [i.fit_transform(standard) for i in imputers]
    )
    units = table.X.std(axis=0)[np.nonzero(hidden)[1]]
    cells, indices = fit.intervals(), [np.nan, np.nan]
    if n_clusters:
        partitions = fit.labels, mclust_labels(X, n_clusters)[0]
        indices = [adjusted_rand_score(table.classes, labels) for labels in partitions]
    return {
        "table": f"{table.name} ({X.shape[0]} × {X.shape[1]})",
        **{
            name: (crps(tables[:, hidden], truth) / units).mean()
            for name, tables in completed.items()
        },
        "coverage": ((cells["lower"] <= truth) & (truth <= cells["upper"])).mean(),
        "ARI": indices[0],
        "mclust's ARI": indices[1],
        "cells": len(truth),
    }


def main() -> None:
    tables = sorted(real_tables(TABLES.split(), data_folder()), key=lambda table: -table.X.size)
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
        lines.append(f"- Geometric mean of our CRPS over mice's: **{ratio:.3f}**.")
    coverage = np.average(results["coverage"], weights=cells)
    ours, theirs = results.filter(like="ARI").mean()
    lines += [
        f"- Worst table against its best peer: **{results['ours / best peer'].max():.3f}**.",
        f"- 90% intervals cover **{coverage:.1%}** of {cells.sum():,} cells.",
        f"- Mean adjusted Rand index: **{ours:.2f}**, against mclust's {theirs:.2f}.",
    ]
    table = markdown(results.round(3).astype(object).fillna(""))
    publish("accuracy.md", "real tables", table + "\n\n" + "\n".join(lines))


if __name__ == "__main__":
    main()
