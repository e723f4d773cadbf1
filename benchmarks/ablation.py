"""What each device of the search and of the chains is worth: the same work with it switched off."""

import contextlib
import time
import warnings
from typing import Any
from unittest import mock

import numpy as np
import pandas as pd

import bayes_smsn as bs
from bayes_smsn.api.table_to_cluster import as_table
from bayes_smsn.clustering import effort, search, short_runs
from bayes_smsn.model.cluster_model import specify_clusters
from bayes_smsn.sampling import chain
from bayes_smsn.sampling.starts import fresh_starts
from bayes_smsn.sampling.workers import run_jobs
from benchmarks.common import PAPER_TABLES, markdown, publish
from em_reference.arrays import Floats
from validation import designs
from validation.simulated import with_gaps

SWEEPS = 2000
SEARCHES = 12
OF_THE_CHAINS = {
    "nothing": (effort, {}),
    "jumps": (effort, {"_MOST_FOR_JUMPS": 0}),
    "moves of the skewness": (effort, {"_FEW_TURNS": 0, "_MANY_TURNS": 0}),
    "labels with Ω integrated out": (chain, {"_FEWEST_COLUMNS": 10**6}),
}
OF_THE_SEARCH = {
    "nothing": (search, {}),
    "moves of blocks": (search, {"_TRANSFERS": 0}),
    "restarts of a partition": (search, {"_RESTARTS": 0}),
    "splits and merges": (search, {"_MOVES": 0, "_LAST_MOVES": 0}),
    "giving up runs that lag": (short_runs, {"HEAT": 10**6}),
}


def _without(device: tuple[Any, dict[str, int]]) -> Any:
    module, changes = device
    return mock.patch.multiple(module, **changes) if changes else contextlib.nullcontext()


def _table(name: str) -> Floats:
    if name == "the paper's":
        return pd.read_csv(PAPER_TABLES / "paper_skew-t_gaps.csv").to_numpy()
    rows = np.random.default_rng(0).normal(size=(150, 30))
    return with_gaps(rows + 0.9 * (np.arange(150) % 2)[:, None], 0.1)


def least_ess(job: tuple[str, str]) -> str:
    warnings.simplefilter("ignore")
    name, table = job
    with _without(OF_THE_CHAINS[name]):
        fit = bs.fit(_table(table), 2, seed=0, max_sweeps=SWEEPS, progress=False)
    # What a wide table's device is for is to move rows, which shows in the weights.
    ess = fit.summary()["ess_bulk"].iloc[0] if table == "wide" else fit.diagnostics.ess
    return f"{1000 * ess / fit.diagnostics.iterations:.0f}"


def searched(job: tuple[str, int]) -> tuple[bool, float]:
    name, seed = job
    spec = specify_clusters(as_table(designs.crowded(7, 4, np.random.default_rng(2))), 3, "skew-t")
    rng = np.random.default_rng(seed)
    began = time.process_time()
    with _without(OF_THE_SEARCH[name]):
        modes = search.Search(spec, rng, 50_000).run(fresh_starts(spec, rng)).contenders()
    n_groups = {tuple(sorted((np.bincount(one.best_run.labels) / 40).round())) for one in modes}
    return n_groups >= {(1, 2, 4), (1, 3, 3)}, time.process_time() - began


def main() -> None:
    jobs = [(name, table) for name in OF_THE_CHAINS for table in ("the paper's", "wide")]
    results = pd.DataFrame(jobs, columns=["without", "table"])
    results["ess"] = pd.Series(dict(run_jobs(least_ess, jobs)))
    chains = results.pivot(index="without", columns="table", values="ess").loc[list(OF_THE_CHAINS)]

    searches = [(name, seed) for name in OF_THE_SEARCH for seed in range(SEARCHES)]
    found = dict(run_jobs(searched, searches))
    lines = pd.DataFrame([(name, *found[k]) for k, (name, _) in enumerate(searches)])
    lines.columns = ["without", "found both modes", "seconds"]
    totals = lines.groupby("without", sort=False).agg(
        {"found both modes": "sum", "seconds": "median"}
    )
    text = f"{markdown(chains.reset_index())}\n\n{markdown(totals.round(1).reset_index())}"
    publish("validation.md", "ablation", text)


if __name__ == "__main__":
    main()
