"""`bayes-smsn impute`."""

from argparse import Namespace
from pathlib import Path

import pandas as pd

from bayes_smsn.api.imputer import Imputer, fit_imputer
from bayes_smsn.cli import files
from bayes_smsn.cli.rounding import GapRounding
from bayes_smsn.results.gap_tables import level_lines
from bayes_smsn.tables.mixed.table import MixedTable, as_mixed_table
from bayes_smsn.tables.writing import check_destination, staged
from bayes_smsn.views.imputer_verdict import notes
from em_reference.checks import check_count
from em_reference.parallel import limit_cores

FILES = (
    "imputed.csv",
    "intervals.csv",
    "probabilities.csv",
    "imputations.csv",
    "imputer.nc",
    "report.html",
)


def _long_form(imputer: Imputer, table: MixedTable, rounding: GapRounding, m: int) -> pd.DataFrame:
    """As mice's `as.mids` reads it: table 0 is the input, with its gaps empty."""
    given = table.frame.copy()
    for j, name in enumerate(table.names):
        given[name] = given[name].mask(table.is_gap[:, j])
    index = pd.MultiIndex.from_product(
        [range(m + 1), range(1, len(given) + 1)], names=[".imp", ".id"]
    )
    ours, theirs = (
        index.to_frame(index=False),
        pd.concat([given, *map(rounding.table, imputer.imputations(m))]),
    )
    joined = files.beside(ours, theirs)
    joined.insert(1, ".id", joined.pop(".id"))
    return joined


def write_imputer(imputer: Imputer, folder: Path, m: int, verbatim: bool = False) -> None:
    own, relations = imputer._fitted.own, imputer._fitted.relations
    tied = [relations.columns[j].name for system in relations.equations for j in system.members]
    rounding = GapRounding(own.table, intervals := imputer.intervals(), tied)
    tables = {
        "imputed.csv": rounding.table(imputer.impute()),
        "intervals.csv": rounding.lines(intervals),
        "probabilities.csv": level_lines(own).round({"probability": 3}),
        "imputations.csv": _long_form(imputer, own.table, rounding, m),
    }
    files.write_tables(tables, folder, verbatim)
    imputer.save(folder / "imputer.nc")
    imputer.report(folder / "report.html")


def run(arguments: Namespace) -> None:
    m = check_count("--imputations", arguments.imputations)
    check_destination(arguments.out, FILES, arguments.file)
    frame = files.read_frame(arguments)
    table = as_mixed_table(frame, **files.column_options(arguments, frame))
    if not files.show_progress():  # with progress, the fit says this itself
        print(*table.describe(), sep="\n", flush=True)
    imputer = fit_imputer(
        table,
        seed=arguments.seed,
        progress=files.show_progress(),
        cores=arguments.cores,
        scheduler=arguments.scheduler,
    )
    with limit_cores(arguments.cores), staged(arguments.out, FILES) as stage:
        write_imputer(imputer, stage, m, arguments.verbatim)
    print(*notes(imputer._fitted), imputer.verdict(), sep="\n")
    print(f"Results are in {arguments.out} (seed {imputer.seed}): open report.html.")
