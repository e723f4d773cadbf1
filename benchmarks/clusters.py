"""Clusters with no count given: real tables beside mclust, known designs, and rival solutions."""

import itertools
import time
import warnings
from typing import Any

import numpy as np
import pandas as pd
from sklearn.metrics import adjusted_rand_score

import bayes_smsn as bs
from bayes_smsn.api.counting import count_clusters
from bayes_smsn.api.table_to_cluster import as_table
from bayes_smsn.sampling.workers import run_jobs
from benchmarks.common import (
    chosen_parts,
    data_folder,
    markdown,
    mclust_labels,
    publish,
    timed_fit,
)
from benchmarks.real_tables import Labelled, hide, real_tables
from em_reference.arrays import Floats
from validation import designs

SEED = 1
TUNED = (
    "ais banknote bdims biopsy cats crabs Diabetes dlbcl fgl Hawks htru2 iris olive penguins pima "
    "sonar wdbc wine wine27"
)
UNSEEN = "Auto BlueJays leafshape possum scat Soils"
HIDDEN = 0.15
OVERLAPPING = {
    "three profiles in a triangle, 600 rows": (3, lambda rng: designs.profiles("triangle", rng)),
    "three profiles in a row, 600 rows": (3, lambda rng: designs.profiles("row", rng)),
    "the paper's close design, 500 rows": (2, lambda rng: designs.close_design(500, rng)),
    "the paper's close design, 2,000 rows": (2, lambda rng: designs.close_design(2000, rng)),
}
# Groups, columns and clusters.
CROWDED = [(5, 2, 2), (6, 4, 3), (7, 4, 3), (7, 4, 4), (8, 4, 3)]


def _ending(fit: bs.Fit) -> str:
    if len(fit.solutions) > 1:
        return f" ({len(fit.solutions)} solutions)" + ("" if fit.converged else "†")
    return "" if fit.converged else "†"


def ours(table: Labelled) -> dict[str, Any]:
    X = hide(table.X, HIDDEN, SEED)
    options = {"columns": range(X.shape[1]), "seed": SEED}
    fit, seconds = timed_fit(X, **options)
    early, sooner = timed_fit(X, until="clusters", **options)
    evidence: Any = fit.cluster_evidence
    close = ", ".join(map(str, evidence.query("support == 'close'")["n_clusters"]))
    line = {
        "table": f"{table.name} ({X.shape[0]} × {X.shape[1]})",
        "classes": table.n_classes,
        "our count": f"{fit.n_clusters} ({close} close)" if close else fit.n_clusters,
        "our ARI": adjusted_rand_score(table.classes, fit.labels),
        "seconds": f"{seconds:.0f}{_ending(fit)}",
        "until clusters": f"{sooner:.0f}{_ending(early)}",
    }
    print(line, fit.diagnostics.iterations, fit.diagnostics.unsettled, flush=True)
    return line | {"default": seconds, "early": sooner}


def theirs(table: Labelled) -> dict[str, Any]:
    warnings.simplefilter("ignore")
    X = hide(table.X, HIDDEN, SEED)
    began = time.perf_counter()
    labels, structure = mclust_labels(X)
    return {
        "mclust's choice": f"{labels.max()}, {structure}",
        "mclust's ARI": adjusted_rand_score(table.classes, labels),
        "mclust's seconds": round(time.perf_counter() - began),
    }


def real(section: str, names: str) -> None:
    warnings.simplefilter("ignore")
    tables = sorted(real_tables(names.split(), data_folder()), key=lambda table: -table.X.size)
    for piled in (tables[-1].X, np.maximum(tables[-1].X - np.median(tables[-1].X, axis=0), 0)):
        timed_fit(piled, 2, max_sweeps=1250)  # loads the compiled code
    lines = list(map(ours, tables))
    peers = dict(run_jobs(theirs, tables))
    results = pd.DataFrame(line | peers[index] for index, line in enumerate(lines))
    results = results.sort_values("table", key=lambda names: names.str.lower())
    own, other = results[["our ARI", "mclust's ARI"]].mean()
    default, early, peer = results[["default", "early", "mclust's seconds"]].sum()
    text = (
        f"{markdown(results.drop(columns=['default', 'early']).round(2))}\n\n"
        f"Mean adjusted Rand index: **{own:.3f}**, against mclust's {other:.3f}. In all we took "
        f"{default:.0f} s, or {early:.0f} s until the clusters settled, and mclust {peer:.0f} s."
    )
    publish("accuracy.md", section, text)


def _count_of(X: Floats, seed: int) -> int:
    table = as_table(hide(X, HIDDEN, seed))
    return count_clusters(table, "skew-t", None, False, "partial", seed, False).best


def count_of_design(job: tuple[str, int]) -> int:
    name, seed = job
    return _count_of(OVERLAPPING[name][1](np.random.default_rng([seed, 1])), seed)


def overlapping() -> None:
    jobs = list(itertools.product(OVERLAPPING, range(20)))
    results = pd.DataFrame(jobs, columns=["design", "seed"])
    found = pd.Series(dict(run_jobs(count_of_design, jobs))).sort_index()
    error = np.sign(found - [OVERLAPPING[name][0] for name, _ in jobs])
    for name, sign in (("too few", -1), ("the right count", 0), ("too many", 1)):
        results[name] = error == sign
    table = results.drop(columns="seed").groupby("design", sort=False, as_index=False).sum()
    publish("accuracy.md", "overlapping", markdown(table))


def is_called_one(job: tuple[str, int, int]) -> bool:
    law, n, seed = job
    return (
        _count_of(designs.cloud(law, n, 2 + seed % 5, np.random.default_rng([seed, n])), seed) == 1
    )


def single() -> None:
    laws = "skew-t", "lognormal", "gamma", "bounded"
    jobs = list(itertools.product(laws, (200, 2000, 20_000), range(10)))
    results = pd.DataFrame(jobs, columns=["one cluster of", "rows", "seed"])
    results["one"] = pd.Series(dict(run_jobs(is_called_one, jobs)))
    table = results.pivot_table("one", "one cluster of", "rows", "sum").add_suffix(" rows")
    publish("accuracy.md", "single", markdown(table.reset_index()))


def crowded_fit(job: tuple[tuple[int, int, int], int, int]) -> tuple[bool, list[Any]]:
    warnings.simplefilter("ignore")
    (n_groups, p, n_clusters), table_seed, seed = job
    X = designs.crowded(n_groups, p, np.random.default_rng([table_seed, n_groups, n_clusters]))
    fit = bs.fit(X, n_clusters, seed=seed, progress=False, until="clusters")
    return fit.converged, [one.labels for one in fit.solutions]


def _agreement(first: list[Any], second: list[Any]) -> float:
    """Between each fit's likeliest solution and the nearest of the other's."""
    pairs = (first[0], second), (second[0], first)
    return min(max(adjusted_rand_score(own, one) for one in others) for own, others in pairs)


def modes() -> None:
    tables = list(itertools.product(CROWDED, range(2)))
    jobs = [(*table, seed) for table in tables for seed in range(3)]
    results = dict(run_jobs(crowded_fit, jobs))
    lines = []
    for index, (design, _) in enumerate(tables):
        fits = [results[3 * index + seed] for seed in range(3)]
        converged = [solutions for has_converged, solutions in fits if has_converged]
        pairs = itertools.combinations(converged, 2)
        least = min(itertools.starmap(_agreement, pairs), default=np.nan)
        counts = ", ".join(str(len(solutions)) for _, solutions in fits)
        lines.append([*design, counts, len(converged), f"{least:.2f}".replace("nan", "")])
    columns = ["groups", "columns", "clusters", "solutions", "converged", "least ARI between those"]
    publish("validation.md", "modes", markdown(pd.DataFrame(lines, columns=columns)))


def count_of_solutions(job: tuple[str, int]) -> int:
    warnings.simplefilter("ignore")
    name, seed = job
    rng = np.random.default_rng([seed, 2])
    if name == "clear":
        count, X = 4, designs.crowded(4, 4, rng)
    else:
        count, X = OVERLAPPING[name][0], hide(OVERLAPPING[name][1](rng), HIDDEN, seed)
    return len(bs.fit(X, count, seed=seed, progress=False, until="clusters").solutions)


def one_solution() -> None:
    jobs = list(itertools.product(["clear", *list(OVERLAPPING)[:3]], range(5)))
    counts = dict(run_jobs(count_of_solutions, jobs))
    print({jobs[index]: count for index, count in counts.items() if count > 1})
    text = f"Of {len(jobs)} such tables, **{list(counts.values()).count(1)}** gave one solution."
    publish("validation.md", "one solution", text)


def main() -> None:
    parts = {
        "tuned": lambda: real("tuned counts", TUNED),
        "unseen": lambda: real("unseen counts", UNSEEN),
        "overlapping": overlapping,
        "single": single,
        "modes": modes,
        "one-solution": one_solution,
    }
    for name in chosen_parts(parts):
        parts[name]()


if __name__ == "__main__":
    main()
