"""`bayes-smsn impute` on a folder of Parquet files: fit a sample, then fill every piece."""

import re
import shutil
import uuid
import warnings
from argparse import Namespace
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache, partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow.parquet as pq
from tqdm import tqdm

from bayes_smsn.api.loading import load
from bayes_smsn.cli import files
from bayes_smsn.encoding.settled import SettledTable
from bayes_smsn.files.folders import ParquetFolder, Piece, as_pandas, with_columns
from bayes_smsn.files.gap_words import with_gap_words
from bayes_smsn.files.origin import TableWarning, filtered
from bayes_smsn.files.writing import write_csv
from bayes_smsn.groups.partitions import belongs_to, group_sizes, spanning_groups
from bayes_smsn.sampling.workers import run_jobs
from bayes_smsn.table.partitioned import completed_dtypes, with_dtypes
from em_reference.errors import InputError

FOLDERS = ("imputed", "imputations", "intervals")
_PART = re.compile(r"part-[0-9]{6}\.(parquet|csv)")
SAVED = "imputer.nc"
_SCRATCH = ".scratch"
_load = lru_cache(maxsize=1)(load)  # once for each worker, from a folder that no other run has


def check_folders(out: Path, source: Path) -> None:
    """Refuse to write among the input, or to replace a folder that holds anything else."""
    out = out.resolve()
    source = source.resolve()
    if out.is_relative_to(source) or any(source.is_relative_to(out / name) for name in FOLDERS):
        raise InputError(f"The results would mix with the input in {source}. Change --out.")
    for folder in filter(Path.exists, map(out.joinpath, FOLDERS)):
        inside = (path for path in folder.rglob("*") if not path.is_dir())
        if not (folder.is_dir() and all(_PART.fullmatch(path.name) for path in inside)):
            raise InputError(f"{folder} is not an earlier result, and would be lost. Change --out.")


@dataclass(frozen=True)
class _Filler:
    settled: SettledTable
    """The sample's, with no rows."""
    seed: int
    m: int
    na: list[str]
    verbatim: bool
    stage: Path

    def _write(self, name: str, write: Callable[[Path], Any]) -> None:
        """Whole or not at all, since a worker may be lost and its job repeated."""
        write(scratch := self.stage / _SCRATCH / uuid.uuid4().hex)
        scratch.replace(self.stage / name)

    def answer(self, frame: pd.DataFrame) -> list[pd.DataFrame]:
        """The intervals, and then the completed tables, all indexed by row."""
        imputer = _load(self.stage / SAVED)
        new = frame[self.settled.needed]
        with filtered("ignore", TableWarning):  # they are tallied
            filled = [imputer.impute(new), *imputer.imputations(self.m, new, seed=self.seed)]
            return [imputer.intervals(0.9, new).set_index("row"), *filled]

    def __call__(self, job: tuple[int, Piece, list[pd.DataFrame]]) -> "_Tally":
        """A job also holds the `answer` for the piece's rows of groups that span pieces."""
        if not self.stage.is_dir():
            raise InputError(f"A worker cannot see {self.stage.parent}. Use a shared file system.")
        number, piece, answers = job
        modelled = self.settled.table.names
        part = f"part-{number:06}"
        table = piece.read()
        frame = with_gap_words(as_pandas(table, piece.index), self.na)
        if not answers:
            answers = self.answer(frame)
        elif len(rest := frame.drop(index=answers[1].index)):
            pairs = zip(self.answer(rest), answers, strict=True)
            answers = [pd.concat(pair).sort_index(kind="stable") for pair in pairs]
        lines = answers[0].reset_index()
        filled = answers[1:]
        with filtered("ignore", TableWarning):
            own_table = self.settled.like(frame[self.settled.needed]).table
            cells = own_table.reading
        dtypes = completed_dtypes(as_pandas(table.slice(0, 0), []), self.settled.table.columns)
        names = ["imputed", *(f"imputations/{k + 1}" for k in range(self.m))]
        for name, own in zip(names, filled, strict=True):
            completed = with_columns(table, with_dtypes(own[modelled], dtypes))
            self._write(f"{name}/{part}.parquet", partial(pq.write_table, completed))
        self._write(f"intervals/{part}.csv", partial(write_csv, lines, verbatim=self.verbatim))
        kept = frame.drop(columns=modelled).isna().sum()
        unseen = (pd.isna(cells.raw) & ~cells.is_empty).sum(axis=0)
        return _Tally(
            int(own_table.is_gap.sum()),
            Counter(kept.to_dict()),
            Counter(dict(zip(modelled, unseen.tolist(), strict=True))),
        )


@dataclass(frozen=True)
class _Tally:
    n_filled: int
    kept: Counter[str]
    """The gaps of each column that is left out."""
    unseen: Counter[str]
    """The cells of each column with a level that the sample lacked."""


def _spanning_shares(filler: _Filler, folder: ParquetFolder) -> dict[int, list[pd.DataFrame]]:
    """The answer for the groups that span pieces, shared out among those."""
    if not filler.settled.grouping or len(folder.pieces) == 1:
        return {}
    group = (None, *filler.settled.grouping.names)[-1]
    remedy = "Sort the rows by group, or give --no-group"
    sizes = (group_sizes(with_gap_words(one.frame(), filler.na), group) for one in folder.pieces)
    spanning = spanning_groups(sizes, group, len(filler.settled.needed), remedy)
    if not len(spanning):
        return {}
    rows = [piece.index[belongs_to(piece.frame(), group, spanning)] for piece in folder.pieces]
    answers = filler.answer(with_gap_words(folder.take(np.concatenate(rows)), filler.na))
    return {
        k: [one.loc[own[0] : own[-1]] for one in answers] for k, own in enumerate(rows) if len(own)
    }


def fill_pieces(
    settled: SettledTable, folder: ParquetFolder, stage: Path, seed: int, arguments: Namespace
) -> int:
    """Write `FOLDERS` beside the imputer in `stage`, and return how many gaps were filled."""
    m = arguments.imputations
    stage = stage.absolute()
    tallies = []
    for name in (*FOLDERS, _SCRATCH, *(f"imputations/{k + 1}" for k in range(m))):
        (stage / name).mkdir()
    filler = _Filler(settled.without_rows(), seed, m, arguments.na, arguments.verbatim, stage)
    shares = _spanning_shares(filler, folder)
    jobs = [(k, piece, shares.get(k, [])) for k, piece in enumerate(folder.pieces)]
    with tqdm(
        total=len(folder), unit=" rows", leave=False, disable=not files.show_progress()
    ) as bar:
        for index, tally in run_jobs(filler, jobs, arguments.cores, arguments.scheduler):
            tallies.append(tally)
            bar.update(len(folder.pieces[index].rows))
    shutil.rmtree(stage / _SCRATCH)
    for name, count in sum((tally.kept for tally in tallies), Counter[str]()).items():
        why = settled.table.left_out[name]
        message = f"Column {name!r} keeps {count:,} gap(s) in all: in the sample it is {why}."
        warnings.warn(message, TableWarning, stacklevel=1)
    for name, count in sum((tally.unseen for tally in tallies), Counter[str]()).items():
        message = (
            f"Column {name!r} has {count:,} cell(s) with a level that the sample lacked. They are "
            "kept, but no gap is given such a level. A larger --sample may hold them."
        )
        warnings.warn(message, TableWarning, stacklevel=1)
    return sum(tally.n_filled for tally in tallies)
