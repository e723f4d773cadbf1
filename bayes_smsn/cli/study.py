"""`bayes-smsn study`."""

from argparse import Namespace

import pandas as pd

from bayes_smsn.cli.files import show_progress
from bayes_smsn.replication.study.runner import run_study

_OPTIONS = ("replications", "mechanism", "families", "sizes", "percents", "bayes", "max_sweeps")


def run(arguments: Namespace) -> None:
    names = (*_OPTIONS, "aitken", "seed", "cores", "scheduler")
    given = {name: value for name in names if (value := getattr(arguments, name)) is not None}
    runs = run_study(arguments.out, progress=show_progress(), **given).runs
    counts = pd.crosstab([runs["method"], runs["fitted"]], runs["status"])
    print(
        f"{len(runs):,} fits, of which {(runs['status'] == 'failed').sum():,} failed:",
        counts,
        sep="\n",
    )
    ari = runs[runs["method"] == "ecm"].pivot_table("ari", ["overlap", "rows"], "percent")
    print("\nThe ECM's mean adjusted Rand index:", ari.round(3), sep="\n")
    print(f"\nResults are in {arguments.out}.")
