"""`bayes-smsn impute`."""

from argparse import Namespace
from pathlib import Path

import pandas as pd

from bayes_smsn.api.imputer import Imputer, fit_imputer
from bayes_smsn.cli import files
from bayes_smsn.cli.partitions import check_folders, fill_pieces
from bayes_smsn.cli.rounding import GapRounding
from bayes_smsn.results.fitted_imputer import MOST_FITTED_ROWS
from bayes_smsn.results.gap_tables import level_lines
from bayes_smsn.sampling.streams import Stream, stream, whole_seed
from bayes_smsn.tables.files.folders import ParquetFolder
from bayes_smsn.tables.mixed.table import MixedTable, as_mixed_table
from bayes_smsn.tables.origin import Origin
from bayes_smsn.tables.reading import with_gap_words
from bayes_smsn.tables.writing import check_destination, staged
from bayes_smsn.views.imputer_verdict import notes
from em_reference.checks import check_count
from em_reference.errors import InputError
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


def _fit(frame: pd.DataFrame, seed: int, arguments: Namespace) -> Imputer:
    table = as_mixed_table(frame, **files.column_options(arguments, frame))
    if not files.show_progress():  # with progress, the fit says this itself
        print(*table.describe(), sep="\n", flush=True)
    return fit_imputer(
        table,
        seed=seed,
        progress=files.show_progress(),
        cores=arguments.cores,
        scheduler=arguments.scheduler,
    )


def _run_on_file(seed: int, arguments: Namespace) -> None:
    if arguments.sample is not None:
        raise InputError("--sample is for a folder of Parquet files.")
    imputer = _fit(files.read_frame(arguments), seed, arguments)
    with limit_cores(arguments.cores), staged(arguments.out, FILES) as stage:
        write_imputer(imputer, stage, arguments.imputations, arguments.verbatim)
    print(*notes(imputer._fitted), imputer.verdict(), sep="\n")


def _run_on_folder(seed: int, arguments: Namespace) -> None:
    check_folders(arguments.out, arguments.file)
    size = MOST_FITTED_ROWS if arguments.sample is None else arguments.sample
    folder = ParquetFolder.open(arguments.file)
    sample = folder.sample(check_count("--sample", size), stream(seed, Stream.SAMPLE))
    stated = (
        f"The model is fitted to {'a random' if len(sample) < len(folder) else 'all'} "
        f"{len(sample):,} of the {len(folder):,} rows in {folder.n_files:,} file(s)."
    )
    Origin([stated]).attach(sample := with_gap_words(sample, arguments.na))
    imputer = _fit(sample, seed, arguments)
    with limit_cores(arguments.cores), staged(arguments.out, FILES) as stage:
        imputer.save(stage / "imputer.nc")
        imputer.report(stage / "report.html")
        n_filled = fill_pieces(imputer._fitted, folder, stage, arguments)
    print("Of the sample:", *notes(imputer._fitted), imputer.verdict(), sep="\n")
    print(f"In all, {n_filled:,} gaps were filled, in {len(folder.pieces):,} partition(s).")


def run(arguments: Namespace) -> None:
    check_count("--imputations", arguments.imputations)
    check_destination(arguments.out, FILES, arguments.file)
    seed = whole_seed(arguments.seed)
    (_run_on_folder if arguments.file.is_dir() else _run_on_file)(seed, arguments)
    print(f"Results are in {arguments.out} (seed {seed}): open report.html.")
