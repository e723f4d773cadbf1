"""`bayes-smsn impute`."""

from argparse import Namespace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bayes_smsn.api.imputer import Imputer, fit_imputer
from bayes_smsn.api.requests import Requests
from bayes_smsn.api.table_to_impute import as_whole_table
from bayes_smsn.cli import files
from bayes_smsn.cli.analysis import check_flags, requests_of, survey_of
from bayes_smsn.cli.partitions import SAVED, check_folders, fill_pieces
from bayes_smsn.cli.rounding import GapRounding
from bayes_smsn.cli.rules import rule_options
from bayes_smsn.encoding.settled import SettledTable
from bayes_smsn.files.folders import ParquetFolder
from bayes_smsn.files.gap_words import with_gap_words
from bayes_smsn.files.origin import Origin
from bayes_smsn.files.size_limits import MOST_FITTED_ROWS
from bayes_smsn.files.writing import check_destination, staged
from bayes_smsn.groups.partitions import sample_of
from bayes_smsn.sampling.streams import Stream, stream, whole_seed
from bayes_smsn.table.table import Table
from bayes_smsn.views.table_text import describe_table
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
_ROLES = ("group", "time", "traits", "analysis", "family")


def _long_form(
    imputer: Imputer, table: Table, rounding: GapRounding, m: int, shifts: Any
) -> pd.DataFrame:
    """As mice's `as.mids` reads it: table 0 is the input, with its gaps empty."""
    given = table.frame.copy()
    for j, name in enumerate(table.names):
        given[name] = given[name].mask(table.is_gap[:, j])
    index = pd.MultiIndex.from_product(
        [range(m + 1), range(1, len(given) + 1)], names=[".imp", ".id"]
    )
    ours = index.to_frame(index=False)
    theirs = pd.concat([given, *map(rounding.table, imputer.imputations(m, shift=shifts))])
    joined = files.beside(ours, theirs)
    joined.insert(1, ".id", joined.pop(".id"))
    return joined


def _level_lines(imputer: Imputer, table: Table) -> pd.DataFrame:
    """One line for each level that was drawn for each gap."""
    parts = []
    for name in (column.name for column in table.columns if column.levels):
        shares = imputer.probabilities(name)
        rows, levels = np.nonzero(shares.to_numpy())
        lines = {"row": shares.index[rows], "column": str(name)}
        lines["level"] = shares.columns[levels].astype(object)
        parts.append(
            pd.DataFrame(lines | {"probability": shares.to_numpy()[rows, levels].round(3)})
        )
    if not parts:
        return pd.DataFrame(columns=["row", "column", "level", "probability"])
    return pd.concat(parts).sort_values("row", kind="stable", ignore_index=True)


def write_imputer(
    imputer: Imputer,
    settled: SettledTable,
    folder: Path,
    m: int,
    verbatim: bool = False,
    pooled: Any = None,
    requests: Requests | None = None,
) -> None:
    table = settled.table
    intervals = imputer.intervals()
    rounding = GapRounding(table, intervals, settled.rules.tied_names)
    tables = {
        "imputed.csv": rounding.table(imputer.impute()),
        "intervals.csv": rounding.lines(intervals),
        "probabilities.csv": _level_lines(imputer, table),
        "imputations.csv": _long_form(imputer, table, rounding, m, requests and requests.shifts),
    }
    if pooled:
        files.write_pooled(pooled, folder, verbatim)
    files.write_tables(tables, folder, verbatim)
    imputer.save(folder / "imputer.nc")
    imputer.report(folder / "report.html", pooled, by=requests and requests.describe_by)


def _fit(
    frame: pd.DataFrame, seed: int, arguments: Namespace, requests: Requests | None = None
) -> tuple[SettledTable, Imputer]:
    roles = {name: getattr(arguments, name) for name in _ROLES}
    if arguments.residuals and arguments.family is None:
        roles["family"] = "gaussian"
    options = files.column_options(arguments, frame) | rule_options(arguments, frame)
    settled = as_whole_table(frame, **options, **roles, survey=survey_of(arguments))
    if requests:
        requests.check(settled)
    if not files.show_progress():  # with progress, the fit says this itself
        print(*describe_table(settled.table, settled.grouping.time), sep="\n", flush=True)
    return settled, fit_imputer(
        settled,
        seed=seed,
        progress=files.show_progress(),
        cores=arguments.cores,
        scheduler=arguments.scheduler,
    )


def _run_on_file(seed: int, arguments: Namespace) -> None:
    if arguments.sample is not None:
        raise InputError("--sample is for a folder of Parquet files.")
    frame = files.read_frame(arguments)
    requests = requests_of(arguments, frame)
    settled, imputer = _fit(frame, seed, arguments, requests)
    with (
        limit_cores(arguments.cores),
        staged(arguments.out, files.outdated(arguments.out, FILES)) as stage,
    ):
        found: Any = None
        failure = None
        if imputer.analysis:
            analyse = partial(requests.analysed, imputer, seed, files.show_progress())
            found, failure = files.attempted(analyse)
        pooled, further = found or (None, dict[str, pd.DataFrame]())
        tables = {
            f"{name}.csv": lines.reset_index(allow_duplicates=True)
            for name, lines in further.items()
        }
        if requests.describe_by is not None:
            tables["description.csv"] = imputer.describe(requests.describe_by, seed=seed).table
        files.write_tables(tables, stage, arguments.verbatim)
        m = arguments.imputations
        write_imputer(imputer, settled, stage, m, arguments.verbatim, pooled, requests)
    print(imputer.verdict())
    if requests.shifts:
        print("The shifts hold for imputations.csv and the analysis. The other files have none.")
    if pooled:
        print(f"\n{pooled}")
    if "means" in further:
        print(f"\n{further['means']!r}")
    if failure:
        raise InputError(f"{failure} The imputations are in {arguments.out}.")


def _run_on_folder(seed: int, arguments: Namespace) -> None:
    check_folders(arguments.out, arguments.file)
    size = MOST_FITTED_ROWS if arguments.sample is None else arguments.sample
    folder = ParquetFolder.open(arguments.file)
    sample = sample_of(
        folder, check_count("--sample", size), stream(seed, Stream.SAMPLE), arguments.group
    )
    stated = (
        f"The model is fitted to {'a random' if len(sample) < len(folder) else 'all'} "
        f"{len(sample):,} of the {len(folder):,} rows in {folder.n_files:,} file(s)."
    )
    Origin([stated]).attach(sample := with_gap_words(sample, arguments.na))
    settled, imputer = _fit(sample, seed, arguments)
    with (
        limit_cores(arguments.cores),
        staged(arguments.out, files.outdated(arguments.out, FILES)) as stage,
    ):
        imputer.save(stage / SAVED)
        imputer.report(stage / "report.html")
        n_filled = fill_pieces(settled, folder, stage, seed, arguments)
    print("Of the sample:", imputer.verdict(), sep="\n")
    if imputer.analysis:
        print("A folder's tables are not pooled here. Analyse each, and combine them with pool.")
    print(f"In all, {n_filled:,} gaps were filled, in {len(folder.pieces):,} partition(s).")


def run(arguments: Namespace) -> None:
    check_count("--imputations", arguments.imputations)
    check_flags(arguments)
    written: tuple[str, ...] = FILES + files.POOLED_FILES if arguments.analysis else FILES
    asked = {"means": arguments.means, "survival": arguments.survival}
    asked["description"] = arguments.describe_by
    written += tuple(f"{name}.csv" for name, column in asked.items() if column)
    check_destination(arguments.out, written, arguments.file)
    seed = whole_seed(arguments.seed)
    (_run_on_folder if arguments.file.is_dir() else _run_on_file)(seed, arguments)
    print(f"Results are in {arguments.out} (seed {seed}): open report.html.")
