"""A file as a DataFrame: numbers where a column holds them, and all other text untouched."""

import bisect
import os
import re
import warnings
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bayes_smsn.tables import size_limits
from bayes_smsn.tables.grids import Grid, read_delimited, read_workbook
from bayes_smsn.tables.layout import Layout, find_table
from bayes_smsn.tables.numbers import OTHER_MARK, TextColumn, is_number, stray_message
from em_reference.errors import InputError

_ATTRIBUTE = "bayes_smsn"
_IDENTIFIER = re.compile(
    r"(^|[^a-z])(id|code|zip|postcode|uuid)$|^id[^a-z]"
    r"|^(index|row|no\.?|#|unnamed: 0)$|(?-i:[a-z]I[Dd])$",
    re.IGNORECASE,
)


class TableWarning(UserWarning):
    """The table was read, but on an assumption that deserves a look."""


def named_like_identifier(name: Any) -> bool:
    return bool(_IDENTIFIER.search(str(name)))


@dataclass
class Origin:
    """What a frame remembers of its file. It lives in `attrs` as plain lists and text."""

    notes: list[str] = field(default_factory=list)
    unreadable: dict[str, str] = field(default_factory=dict)
    """Columns of numbers that could not be read, with the error to raise if one is needed."""
    jumps: list[list[int]] = field(default_factory=list)
    """[row, line] wherever the line is not the previous row's plus one."""
    gap_words: list[str] = field(default_factory=list)
    """The spellings of a gap that the reader was given."""

    @classmethod
    def of(cls, frame: pd.DataFrame) -> "Origin":
        return cls(**frame.attrs.get(_ATTRIBUTE, {}))

    def attach(self, frame: pd.DataFrame) -> None:
        frame.attrs[_ATTRIBUTE] = vars(self)

    def place(self, label: Any) -> str:
        if not (self.jumps and isinstance(label, int | np.integer) and label >= 0):
            return f"row {label}"
        row, line = self.jumps[bisect.bisect(self.jumps, label, key=lambda jump: jump[0]) - 1]
        return f"row {label} (line {line + label - row} of the file)"


def read_table(
    path: str | os.PathLike[str],
    *,
    sep: str | None = None,
    decimal: str | None = None,
    na: str | Iterable[str] = (),
    encoding: str | None = None,
    sheet: str | None = None,
    header: int | None = None,
) -> pd.DataFrame:
    """Read CSV, TSV, a workbook or Parquet. Each option settles what is otherwise detected.

    Parameters
    ----------
    sep : the separator, or "tab" or "space".
    decimal : "." or ","; the other may separate thousands.
    na : more spellings of a gap, such as "-999".
    encoding : of a text file.
    sheet : its name, in a workbook with several.
    header : the line of the column names, from 1; 0 if there is none.
    """
    path, gaps = Path(path), [na] if isinstance(na, str) else [str(word) for word in na]
    if decimal not in (None, *OTHER_MARK):
        raise InputError(f"--decimal must be '.' or ',', not {decimal!r}.")
    try:
        size_limits.check_bytes(path.stat().st_size, path.name)
        with path.open("rb") as stream:
            magic = stream.read(4)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None
    if magic == b"PAR1":
        return _read_parquet(path, gaps)
    if magic in (b"PK\x03\x04", b"\xd0\xcf\x11\xe0"):
        grid = read_workbook(path, sheet)
    else:
        grid = read_delimited(path, sep, encoding)
    layout = find_table(grid, header)
    size_limits.check_shape(len(layout.lines), len(layout.names))
    frame = _interpret(grid, layout, decimal, gaps)
    if any(column[-1].strip().lower() in ("total", "totals", "sum") for column in layout.columns):
        grid.doubts.append(f"Line {layout.lines[-1]} looks like a total, but is read as a row.")
    for doubt in grid.doubts:
        warnings.warn(doubt, TableWarning, stacklevel=2)
    return frame


def _read_parquet(path: Path, gaps: list[str]) -> pd.DataFrame:
    import pyarrow
    import pyarrow.parquet

    try:
        metadata = pyarrow.parquet.read_metadata(path)
        size_limits.check_shape(metadata.num_rows, metadata.num_columns)
        size_limits.check_bytes(metadata.num_rows * metadata.num_columns, "The unpacked table")
        # Nullable integers, because a long identifier would not survive as a float.
        whole = {pyarrow.int64(): pd.Int64Dtype(), pyarrow.uint64(): pd.UInt64Dtype()}
        frame = pyarrow.parquet.read_table(path).to_pandas(types_mapper=whole.get)
    except (pyarrow.ArrowException, OSError) as error:
        raise InputError(f"The file is not readable Parquet: {error}") from None
    if codes := _numeric_gaps(gaps):
        for name in frame.select_dtypes("number"):
            frame[name] = frame[name].mask(frame[name].isin(codes))
    return frame


def _numeric_gaps(gaps: list[str]) -> list[float]:
    return list(
        TextColumn.of(
            [word for word in gaps if is_number(word) and word.strip()[0] not in "<>≤≥⩽⩾"]
        ).values(".")
    )


def _interpret(grid: Grid, layout: Layout, decimal: str | None, gaps: list[str]) -> pd.DataFrame:
    check_unique(layout.names)
    steps = np.diff(layout.lines, prepend=-1)
    origin = Origin(
        layout.notes, {}, [[int(i), layout.lines[i]] for i in np.flatnonzero(steps != 1)], gaps
    )
    columns = dict(zip(layout.names, layout.columns, strict=True))
    numeric = {}
    for name, column in columns.items():
        cells = TextColumn.of(column, gaps)
        keeps_text = cells.is_code or named_like_identifier(name)
        if cells.is_gap.all() or (cells.mostly_numbers and not keeps_text):
            numeric[name] = cells
    evidence = {cells.evident_decimal() for cells in numeric.values()} - {None}
    result: dict[str, Any] = {name: pd.Series(text, dtype="str") for name, text in columns.items()}
    for name, cells in numeric.items():
        mark = decimal or cells.evident_decimal() or _shared_mark(cells, evidence, grid.separator)
        row = cells.first_stray(mark) if mark else cells.first_with_mark()
        if row is None:
            result[name] = _typed(cells, mark or ".", gaps)
            if cells.is_censored.any():
                result[name] = _with_limits(cells, result[name], columns[name])
        elif mark:
            origin.unreadable[name] = stray_message(name, columns[name][row], origin.place(row))
        else:
            origin.unreadable[name] = (
                f"Column {name!r} has {columns[name][row]!r} in {origin.place(row)}: the mark "
                "could be a decimal or a thousands separator. Give --decimal . or --decimal ,"
            )
    frame = pd.DataFrame(result)
    origin.attach(frame)
    return frame


def _shared_mark(cells: TextColumn, evidence: set[str | None], separator: str | None) -> str | None:
    """The decimal mark of a column whose own cells, like 1.234, could be read both ways."""
    if cells.first_with_mark() is None:
        return "."
    if len(evidence) == 1:
        return next(iter(evidence))
    european = evidence or separator == ";" or cells.text.str.contains(",").any()
    return None if european else "."


def _typed(cells: TextColumn, mark: str, gaps: list[str]) -> Any:
    values = cells.values(mark)
    if gaps:
        values[np.isin(values, _numeric_gaps(gaps))] = np.nan
    whole = cells.text.str.fullmatch("-?[0-9]{1,15}").all() and not np.isnan(values).any()
    return values.astype(np.int64) if whole else values


def _with_limits(cells: TextColumn, values: Any, typed: tuple[str, ...]) -> pd.Series:
    """A column with censored cells stays text, with decimal points whatever the file had."""
    numbers = [np.format_float_positional(value, trim="-") for value in values.astype(float)]
    text = np.where(np.isnan(values), "", np.char.add(cells.comparison, numbers))
    return pd.Series(np.where(cells.is_undetected, typed, text), dtype="str")


def check_unique(names: Iterable[Any]) -> None:
    index = pd.Index(list(names))
    if index.has_duplicates:
        raise InputError(f"Two columns are named {index[index.duplicated()][0]!r}. Rename one.")
