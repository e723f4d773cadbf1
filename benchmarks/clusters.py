"""Clusters with no count given: real tables beside mclust, one skewed cloud, and rival modes."""

import itertools
import time
import warnings
from typing import Any

import numpy as np
import pandas as pd
from sklearn.metrics import adjusted_rand_score

import bayes_smsn as bs
import em_reference as em
from bayes_smsn.api.counting import best_count, cluster_evidence
from bayes_smsn.sampling.workers import run_jobs
from bayes_smsn.tables.choosing import as_table
from benchmarks.common import (
    chosen_parts,
    data_folder,
    markdown,
    mclust_labels,
    publish,
    timed_fit,
)
from benchmarks.real_tables import Labelled, hide, real_tables

SEED = 1  # the rule was tuned with seeds 0, 2 and 3
TUNED = "ais banknote crabs Diabetes dlbcl iris olive penguins wdbc wine wine27"
UNSEEN = "bdims biopsy cats fgl Hawks htru2 pima sonar"
# Groups, columns, clusters and the table's seed.
CROWDED = [(6, 4, 3, 1), (8, 4, 3, 2), (7, 4, 4, 3), (7, 4, 3, 7), (5, 2, 2, 4)]


def ours(table: Labelled) -> dict[str, Any]:
    X, options = hide(table.X, 0.15, SEED), {"columns": range(table.X.shape[1]), "seed": SEED}
    (fit, seconds), (early, sooner) = (
        timed_fit(X, until=until, **options) for until in ("parameters", "clusters")
    )
    evidence: Any = fit.cluster_evidence
    close = evidence.query("support == 'close'")["n_clusters"]
    line = {
        "table": f"{table.name} ({X.shape[0]} × {X.shape[1]})",
        "classes": table.n_classes,
        "our count": f"{fit.n_clusters}" + "".join(f" ({count} close)" for count in close),
        "our ARI": adjusted_rand_score(table.classes, fit.labels),
        "seconds": f"{seconds:.0f}" + "†" * (not fit.converged),
        "until clusters": f"{sooner:.0f}" + "†" * (not early.converged),
        "ARI of the two": adjusted_rand_score(fit.labels, early.labels),
    }
    print(line, flush=True)
    return line


def theirs(table: Labelled) -> dict[str, Any]:
    warnings.simplefilter("ignore")
    X, began = hide(table.X, 0.15, SEED), time.perf_counter()
    labels, structure = mclust_labels(X)
    return {
        "mclust's choice": f"{labels.max()}, {structure}",
        "mclust's ARI": adjusted_rand_score(table.classes, labels),
        "mclust's seconds": round(time.perf_counter() - began),
    }


def real(section: str, names: str) -> None:
    warnings.simplefilter("ignore")
    tables = sorted(real_tables(names.split(), data_folder()), key=lambda table: -table.X.size)
    timed_fit(tables[-1].X, max_sweeps=1250)  # loads the compiled code
    lines, peers = list(map(ours, tables)), dict(run_jobs(theirs, tables))
    results = pd.DataFrame(line | peers[index] for index, line in enumerate(lines))
    results = results.sort_values("table", key=lambda names: names.str.lower())
    own, other = results["our ARI"].mean(), results["mclust's ARI"].mean()
    mean = f"Mean adjusted Rand index: **{own:.3f}**, against mclust's {other:.3f}."
    publish("accuracy.md", section, f"{markdown(results.round(2))}\n\n{mean}")


def is_called_one(job: tuple[str, int, int]) -> bool:
    law, n, seed = job
    rng, p = np.random.default_rng([seed, n]), 2 + seed % 5
    if law == "skew-t":
        truth = em.Parameters(law, [1], [np.zeros(p)], [0.5 + np.eye(p) / 2], [np.full(p, 4)], [4])
        X = em.simulate(truth, n, rng)[0]
    else:
        X = np.exp(0.5 * (rng.normal(size=(n, p)) + rng.normal(size=(n, 1))))
    table = as_table(hide(X, 0.15, seed))
    return best_count(cluster_evidence(table, "skew-t", None, False, "partial", seed, False)) == 1


def single() -> None:
    jobs = list(itertools.product(("skew-t", "lognormal"), (200, 2000, 20_000), range(10)))
    results = pd.DataFrame(jobs, columns=["one cluster of", "rows", "seed"])
    results["one"] = pd.Series(dict(run_jobs(is_called_one, jobs)))
    table = results.pivot_table("one", "one cluster of", "rows", "sum").add_suffix(" rows")
    publish("accuracy.md", "single", markdown(table.reset_index()))


def crowded_fit(job: tuple[tuple[int, int, int, int], int]) -> tuple[bool, Any]:
    warnings.simplefilter("ignore")
    (n_groups, p, n_clusters, table_seed), seed = job
    rng = np.random.default_rng(table_seed)
    X = (rng.normal(size=(n_groups, p)) * 6)[np.arange(300) % n_groups] + rng.normal(size=(300, p))
    X[rng.random(X.shape) < 0.1] = np.nan
    fit = bs.fit(X, n_clusters, seed=seed, progress=False)
    return fit.converged, fit.labels


def modes() -> None:
    lines = []
    for design in CROWDED:
        fits = dict(run_jobs(crowded_fit, [(design, seed) for seed in range(6)])).values()
        pairs = itertools.combinations([labels for converged, labels in fits if converged], 2)
        least = min(itertools.starmap(adjusted_rand_score, pairs), default=np.nan)
        lines.append([*design[:3], sum(converged for converged, _ in fits), f"{least:.2f}"])
    columns = ["groups", "columns", "clusters", "converged, of six", "least ARI between those"]
    publish("validation.md", "modes", markdown(pd.DataFrame(lines, columns=columns)))


def main() -> None:
    parts = {
        "tuned": lambda: real("tuned counts", TUNED),
        "unseen": lambda: real("unseen counts", UNSEEN),
        "single": single,
        "modes": modes,
    }
    for name in chosen_parts(parts):
        parts[name]()


if __name__ == "__main__":
    main()
