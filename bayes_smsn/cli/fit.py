"""`bayes-smsn fit`."""

import sys
from argparse import Namespace

import numpy as np

from bayes_smsn.api.clustering import fit
from bayes_smsn.api.ecm import fit_ecm
from bayes_smsn.api.selection import DEFAULT_CLUSTERS
from bayes_smsn.cli import files
from bayes_smsn.cli.rounding import GapRounding
from bayes_smsn.encoding.decoding import without_logs
from bayes_smsn.files.writing import check_destination, staged
from bayes_smsn.sampling.streams import Stream, stream, whole_seed
from bayes_smsn.table.completing import completed
from bayes_smsn.table.table import Table
from bayes_smsn.views.table_text import describe_table
from em_reference.checks import check_count
from em_reference.errors import InputError
from em_reference.families import get_family
from em_reference.parallel import limit_cores


def run(arguments: Namespace) -> None:
    get_family(arguments.family)
    for name in ("clusters", "imputations", "cores"):
        if getattr(arguments, name) is not None:
            check_count(f"--{name}", getattr(arguments, name))
    for name in ("imputations", "analysis"):
        if arguments.method == "ecm" and getattr(arguments, name):
            raise InputError(f"--{name} needs --method bayes.")
    written = files.FIT_FILES + files.POOLED_FILES if arguments.analysis else files.FIT_FILES
    check_destination(arguments.out, written, arguments.file)
    has_gibbs = arguments.method == "bayes" and arguments.sampler in ("auto", "gibbs")
    table = files.read_input(arguments, "intervals" if has_gibbs else "warn")
    seed = whole_seed(arguments.seed)
    with limit_cores(arguments.cores):
        (_ecm if arguments.method == "ecm" else _bayes)(arguments, table, seed)
    print(f"Results are in {arguments.out} (seed {seed}).")


def _ecm(arguments: Namespace, table: Table, seed: int) -> None:
    if files.show_progress():
        print(*describe_table(table), sep="\n")
    seeds = (seed, stream(seed, Stream.ECM))
    family = arguments.family
    ecm = fit_ecm(
        table, arguments.clusters, family, seeds, arguments.scale, arguments.cluster_effects
    )
    n_clusters = ecm.params.n_clusters
    if not (arguments.clusters or table.known):
        print(
            f"The BIC chooses {n_clusters} of 1 to {DEFAULT_CLUSTERS[-1]} clusters.",
            file=sys.stderr,
        )
    X = table.raw.copy()
    X[table.gaps] = without_logs(table, ecm.imputed[table.gaps])
    tables = {
        "clusters.csv": files.cluster_lines(table, ecm.responsibilities),
        "imputed.csv": GapRounding(table, None).table(completed(table, X)),
    }
    with staged(arguments.out, files.outdated(arguments.out, files.FIT_FILES)) as stage:
        files.write_tables(tables, stage, arguments.verbatim)
    sizes = ", ".join(map(str, np.bincount(ecm.labels, minlength=n_clusters)))
    print(
        f"The ECM {'converged' if ecm.converged else 'did NOT converge'}. Cluster sizes: {sizes}."
    )
    print(f"Log-likelihood {ecm.log_likelihood:.2f}; BIC {ecm.bic:.2f} (larger is better).")


def _bayes(arguments: Namespace, table: Table, seed: int) -> None:
    result = fit(
        table,
        arguments.clusters,
        arguments.family,
        scale=arguments.scale or "partial",
        cluster_effects=arguments.cluster_effects,
        sampler=arguments.sampler,
        seed=seed,
        progress=files.show_progress(),
        max_sweeps=arguments.max_sweeps,
        until=arguments.until,
    )
    pooled = None
    failure = None
    if formula := arguments.analysis:
        progress = files.show_progress()
        pooled, failure = files.attempted(
            lambda: result.analyse(formula, seed=seed, progress=progress)
        )
    with staged(arguments.out, files.outdated(arguments.out, files.FIT_FILES)) as stage:
        files.write_fit(result, table, stage, arguments.verbatim, arguments.imputations, pooled)
    print(result.verdict())
    if pooled:
        print(f"\n{pooled}")
    if failure:
        raise InputError(f"{failure} The clusters are in {arguments.out}.")
