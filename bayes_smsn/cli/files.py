"""What the commands read and write."""

import sys
import warnings
from argparse import Namespace
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bayes_smsn.api.fit import Fit
from bayes_smsn.api.table_to_cluster import Piles, as_table
from bayes_smsn.cli.rounding import GapRounding, rounded_profiles, rounded_summary
from bayes_smsn.files.reading import read_table
from bayes_smsn.files.writing import write_csv
from bayes_smsn.table.cluster_names import default_names
from bayes_smsn.table.table import Table
from bayes_smsn.views.table_text import describe_table
from em_reference.arrays import Floats
from em_reference.errors import InputError

_ROLES = ("columns", "exclude", "covariates")
FIT_FILES = (
    "clusters.csv",
    "imputed.csv",
    "intervals.csv",
    "profiles.csv",
    "parameters.csv",
    "imputations.csv",
    "fit.nc",
    "report.html",
)
POOLED_FILES = ("pooled.csv", "methods.txt")
_LAST_HEADINGS = {
    "means.csv": b",lower,upper,p_value,fmi",
    "survival.csv": b"time,estimate,std_error,lower,upper",
    "description.csv": b",lower,upper,rows,gaps",
}
"""By which the files are known that only some flags write."""


def _is_our_table(path: Path) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return file.readline().rstrip().endswith(_LAST_HEADINGS[path.name])


def outdated(folder: Path, files: tuple[str, ...]) -> tuple[str, ...]:
    """With an earlier analysis's files. A user's own files of those names must stay."""
    methods = folder / "methods.txt"
    is_ours = methods.is_file() and b"We used bayes-smsn" in methods.read_bytes()
    files += tuple(name for name in _LAST_HEADINGS if _is_our_table(folder / name))
    return files + POOLED_FILES if is_ours else files


def attempted(analyse: Callable[[], Any]) -> tuple[Any, InputError | None]:
    """An analysis that fails must not cost the other results. A result states its own doubts."""
    try:
        with warnings.catch_warnings(action="ignore"):
            return analyse(), None
    except InputError as error:
        return None, error


def write_pooled(pooled: Any, folder: Path, verbatim: bool) -> None:
    write_tables({"pooled.csv": pooled.summary().reset_index(names="term")}, folder, verbatim)
    (folder / "methods.txt").write_text(pooled.methods() + "\n", encoding="utf-8")


def show_progress() -> bool:
    return sys.stderr.isatty()


def _names(given: list[str], frame: pd.DataFrame) -> list[str]:
    """Names may also be separated by commas, unless a column is really called that."""
    return [part for name in given for part in ([name] if name in frame else name.split(","))]


def _pairs(given: list[str], flag: str, frame: pd.DataFrame) -> dict[str, str]:
    """NAME=VALUE, where either may hold an equals sign."""
    pairs = {}
    for text in given:
        cuts = [i for i, mark in enumerate(text) if mark == "="]
        if not cuts:
            raise InputError(f"{flag} takes NAME=VALUE, not {text!r}.")
        cut = next((i for i in cuts if text[:i] in frame), cuts[0])
        pairs[text[:cut]] = text[cut + 1 :]
    return pairs


def _bounds(name: str, text: str) -> tuple[float | None, float | None]:
    try:
        low, high = (float(end) if end else None for end in text.split(":"))
    except ValueError:
        raise InputError(
            f"--bounds takes {name}=LOW:HIGH, with either end optional, not {text!r}."
        ) from None
    return low, high


def _limit(name: str, text: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise InputError(f"--limit takes {name}=NUMBER, not {text!r}.") from None


def _kinds(given: list[str], frame: pd.DataFrame) -> Any:
    if given == ["auto"]:
        return "auto"
    pairs = _pairs(given, "--kind", frame).items()
    return {name: kind.split(",") if "," in kind else kind for name, kind in pairs}


def column_options(arguments: Namespace, frame: pd.DataFrame) -> dict[str, Any]:
    """Those that the command has."""
    limits = _pairs(arguments.limit, "--limit", frame).items()
    options: dict[str, Any] = {"limits": {name: _limit(name, text) for name, text in limits}}
    for name in _ROLES:
        if names := getattr(arguments, name, None):
            options[name] = _names(names, frame)
    if "kind" in arguments:
        bounds = _pairs(arguments.bounds, "--bounds", frame).items()
        options["bounds"] = {name: _bounds(name, text) for name, text in bounds}
        options["kinds"] = _kinds(arguments.kind, frame)
    return options


def _with_index_as_columns(frame: pd.DataFrame) -> pd.DataFrame:
    """Parquet's index is data too, unless it only numbers the rows or repeats a column."""
    index = frame.index
    frame = frame.reset_index(drop=True)
    for k in reversed(range(index.nlevels)):
        level = index.get_level_values(k)
        name = index.names[k]
        if name is None and index.equals(frame.index):
            continue
        if name in frame.columns and frame[name].tolist() == level.tolist():
            continue
        name = "index" if name is None else name
        while name in frame.columns:
            name = f"{name}_id"
        frame.insert(0, name, level.array)
    return frame


def read_frame(arguments: Namespace) -> pd.DataFrame:
    options = ("sep", "decimal", "na", "encoding", "sheet", "header")
    frame = read_table(arguments.file, **{name: getattr(arguments, name) for name in options})
    return _with_index_as_columns(frame)


def read_input(arguments: Namespace, piles: Piles = "intervals") -> Table:
    frame = read_frame(arguments)
    log = None if arguments.log is None else _names(arguments.log, frame) or True
    options = column_options(arguments, frame)
    known = getattr(arguments, "known", None)
    if formula := getattr(arguments, "analysis", None):
        from bayes_smsn.pooling.clusters.models import read_cluster_formula

        # Unless they are asked for, the columns of the analysis do not form the clusters.
        taken = [known, *(name for role in _ROLES for name in options.get(role, ()))]
        analysed = [name for name in read_cluster_formula(formula, frame)[1] if name not in taken]
        options["exclude"] = [*options.get("exclude", ()), *analysed]
    table = as_table(frame, log=log, piles=piles, known=known, **options)
    if not show_progress():  # with progress, the fit says this itself
        print(*describe_table(table), sep="\n")
    return table


def beside(ours: pd.DataFrame, theirs: pd.DataFrame) -> pd.DataFrame:
    """Our first column, the user's columns, then the rest of ours. No name is lost."""
    taken = {*ours.columns, *theirs.columns}

    def free(name: Any) -> Any:
        while name in taken:
            name = f"{name}_input"
        return name

    theirs = theirs.rename(columns={name: free(name) for name in theirs if name in ours})
    return pd.concat([ours.iloc[:, :1], theirs.set_axis(ours.index), ours.iloc[:, 1:]], axis=1)


def cluster_lines(table: Table, membership: Floats, **more: Any) -> pd.DataFrame:
    names = list(default_names(table.known, membership.shape[1]))
    ours = pd.DataFrame(membership.round(4), columns=names)
    ours = ours.add_prefix("probability_").assign(**more)
    ours.insert(0, "cluster", np.array(names)[membership.argmax(axis=1)])
    ours.insert(0, "row", np.arange(len(ours)))
    return beside(ours, table.frame[[name for name in table.frame if name not in table.names]])


def write_tables(tables: dict[str, pd.DataFrame], folder: Path, verbatim: bool = False) -> None:
    if guarded := sum(write_csv(frame, folder / name, verbatim) for name, frame in tables.items()):
        print(
            f"{guarded} text cell(s) that a spreadsheet would run as formulas were given a "
            "leading apostrophe. --verbatim writes them as they are."
        )


def write_fit(
    fit: Fit,
    table: Table,
    folder: Path,
    verbatim: bool = False,
    m: int | None = None,
    pooled: Any = None,
) -> None:
    scores = np.asarray(fit.outlier_score())
    rounding = GapRounding(table, intervals := fit.intervals())
    tables = {
        "clusters.csv": cluster_lines(
            table, np.asarray(fit.membership), outlier_score=scores.round(2)
        ),
        "imputed.csv": rounding.table(fit.impute()),
        "intervals.csv": rounding.lines(intervals),
        "profiles.csv": rounded_profiles(fit.profiles()),
        "parameters.csv": rounded_summary(fit.summary()).reset_index(),
    }
    if fit.solutions[0].diagnostics.stopped_early:
        for name in ("profiles.csv", "parameters.csv"):
            tables[name]["warning"] = "stopped early: not to be trusted"
    if m:
        index = pd.MultiIndex.from_product(
            [range(m), table.frame.index], names=["imputation", "row"]
        )
        stacked = pd.concat(map(rounding.table, fit.imputations(m)))
        tables["imputations.csv"] = beside(index.to_frame(index=False), stacked)
    write_tables(tables, folder, verbatim)
    if pooled:
        write_pooled(pooled, folder, verbatim)
    fit.save(folder / "fit.nc")
    fit.report(folder / "report.html", pooled)
