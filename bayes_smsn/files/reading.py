"""A file as a DataFrame: numbers where a column holds them, and all other text untouched."""

import os
import tempfile
import warnings
from collections.abc import Iterable
from decimal import Decimal
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from bayes_smsn.files import size_limits
from bayes_smsn.files.archives import unpack
from bayes_smsn.files.gap_words import Gaps, numeric_gaps, with_gap_words
from bayes_smsn.files.grids import Grid, read_delimited
from bayes_smsn.files.layout import Layout, find_table
from bayes_smsn.files.margins import find_margins
from bayes_smsn.files.numbers import OTHER_MARK, Native, TextColumn, stray_message
from bayes_smsn.files.origin import Origin, TableWarning, named_like_identifier
from bayes_smsn.files.parquet import read_parquet
from bayes_smsn.files.scratch import scratch_folder
from bayes_smsn.files.statistical import read_statistical
from bayes_smsn.files.workbooks import read_workbook
from em_reference.errors import InputError


def with_floats_for_decimals(frame: pd.DataFrame) -> pd.DataFrame:
    """In place, for each column of which floats lose no digit."""
    for j, (_, cells) in enumerate(frame.items()):
        if types.infer_dtype(cells) == "decimal":
            exact = cells.astype(object)
            if all(Decimal(repr(float(cell))) == cell for cell in exact.dropna()):
                frame.isetitem(j, exact.where(exact.notna(), np.nan).to_numpy(np.float64))
    return frame


def read_table(
    path: str | os.PathLike[str],
    *,
    sep: str | None = None,
    decimal: str | None = None,
    na: Any = (),
    encoding: str | None = None,
    sheet: str | None = None,
    header: int | None = None,
) -> pd.DataFrame:
    """Read CSV, TSV, a workbook, Parquet, Stata, SPSS or SAS, compressed or not. Each option
    settles what is otherwise detected.

    Parameters
    ----------
    sep : the separator, or "tab" or "space".
    decimal : "." or ","; the other may separate thousands.
    na : more spellings of a gap, such as "-999". For single columns, map their names to these,
        or write "name=-999".
    encoding : of a text file.
    sheet : its name, in a workbook with several.
    header : the line of the column names, from 1; 0 if there is none.

    Returns
    -------
    A pandas frame, with NaN for the gaps in numbers and for blank text.

    Examples
    --------
    >>> pd.DataFrame({"age": [31, -999, 45], "dose": 2.5}).to_csv("trial.csv", index=False)
    >>> bs.read_table("trial.csv", na="-999")["age"].tolist()
    [31.0, nan, 45.0]
    """
    if decimal not in (None, *OTHER_MARK):
        raise InputError(f"--decimal must be '.' or ',', not {decimal!r}.")
    path = Path(path)
    with scratch_folder(Path(tempfile.gettempdir()), "bayes-smsn-", is_private=True) as folder:
        if unpack(path, _head(path), inner := folder / "table"):
            path = inner
        if (head := _head(path))[257:262] == b"ustar":
            raise InputError("The file is a tar archive. Unpack it, and give one table.")
        if head.startswith(b"PAR1"):
            return with_gap_words(with_floats_for_decimals(read_parquet(path)), na)
        if (typed := read_statistical(path, head, encoding, na)) is not None:
            return typed
        is_workbook = head[:4] in (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
        grid = read_workbook(path, sheet) if is_workbook else read_delimited(path, sep, encoding)
    layout = find_table(grid, header)
    size_limits.check_shape(len(layout.lines), len(layout.names))
    frame = _interpret(grid, layout, decimal, Gaps(na, layout.names))
    for doubt in grid.doubts:
        warnings.warn(doubt, TableWarning, stacklevel=2)
    return frame


def _head(path: Path) -> bytes:
    try:
        size_limits.check_bytes(path.stat().st_size, path.name)
        with path.open("rb") as stream:
            return stream.read(512)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None


def _records(grid: Grid, layout: Layout, gaps: Gaps) -> tuple[Layout, list[TextColumn]]:
    """The layout without its units, totals and notes, and its columns."""

    def texts_of(layout: Layout) -> list[TextColumn]:
        return [
            TextColumn.of(
                column,
                gaps.of(name),
                None if grid.separator else np.array([type(cell) is Native for cell in column]),
            )
            for name, column in zip(layout.names, layout.columns, strict=True)
        ]

    texts = texts_of(layout)
    if margins := find_margins(layout, texts, grid.doubts):
        for what in sorted(set(margins.values()) - {""}):
            lines = [str(layout.lines[row]) for row in sorted(margins) if margins[row] == what]
            listed = ", ".join(lines if len(lines) <= 5 else [*lines[:5], "..."])
            grid.doubts.append(f"Left out line {listed}: it holds {what}, and no record.")
            layout.notes.append(grid.doubts[-1])
        layout = layout.without(margins)
        texts = texts_of(layout)
    if formulas := [cell for line in layout.lines for cell in grid.uncomputed.get(line, ())]:
        grid.doubts.append(
            f"{len(formulas):,} formula(s), such as that in {formulas[0]}, have no stored value, "
            "and are read as gaps. To compute them, open the workbook in a spreadsheet and save it."
        )
        layout.notes.append(grid.doubts[-1])
    return layout, texts


def _interpret(grid: Grid, layout: Layout, decimal: str | None, gaps: Gaps) -> pd.DataFrame:
    check_unique(layout.names)
    layout, texts = _records(grid, layout, gaps)
    steps = np.diff(layout.lines, prepend=-1)
    jumps = [[int(i), layout.lines[i]] for i in np.flatnonzero(steps != 1)]
    origin = Origin(layout.notes, {}, jumps, gaps.everywhere)
    columns = dict(zip(layout.names, layout.columns, strict=True))
    for name, words in gaps.own.items():
        columns[name] = tuple("" if cell.strip() in words else cell for cell in columns[name])
    numeric = {}
    for name, cells in zip(layout.names, texts, strict=True):
        keeps_text = cells.is_code or named_like_identifier(name)
        are_decimals = decimal == "," and cells.is_ticks and not cells.strays.any()
        if cells.is_gap.all() or ((cells.mostly_numbers or are_decimals) and not keeps_text):
            numeric[name] = cells
    spelt = {word for cells in numeric.values() for word in cells.text[cells.is_gap].unique()}
    origin.gap_spellings = sorted(spelt | {"" for cells in texts if (cells.text == "").any()})
    evidence = {cells.evident_decimal() for cells in numeric.values()} - {None}
    result: dict[str, Any] = {name: _text(list(map(str, text))) for name, text in columns.items()}
    for name, cells in numeric.items():
        mark = decimal or cells.evident_decimal() or _shared_mark(cells, evidence, grid.separator)
        row = cells.first_stray(mark) if mark else cells.first_with_mark()
        if row is None:
            result[name] = _typed(cells, mark or ".", gaps.of(name))
            for unit in cells.units:
                what = f"without their {unit!r}" if unit else "with brackets as a minus sign"
                origin.notes.append(f"The numbers of {name!r} were read {what}.")
            if cells.is_censored.any():
                result[name] = _with_limits(cells, result[name], columns[name])
        elif mark:
            origin.unreadable[name] = stray_message(name, columns[name][row], origin.place(row))
        else:
            origin.unreadable[name] = (
                f"Column {name!r} has {columns[name][row]!r} in {origin.place(row)}: the mark "
                "could be a decimal or a thousands separator. Give --decimal . or --decimal , "
                "(decimal= in read_table)."
            )
    frame = pd.DataFrame(result)
    origin.attach(frame)
    return frame


def _text(cells: Any) -> pd.Series:
    text = pd.Series(cells, dtype="str")
    return text.mask(text == "")


def _shared_mark(cells: TextColumn, evidence: set[str | None], separator: str | None) -> str | None:
    """The decimal mark of a column whose own cells, like 1.234, could be read both ways."""
    if cells.first_with_mark() is None:
        return "."
    if len(evidence) == 1:
        return next(iter(evidence))
    if cells.units & {"$", "£"} and not evidence:
        return "."
    european = evidence or separator == ";" or cells.text.str.contains(",").any()
    return None if european else "."


def _typed(cells: TextColumn, mark: str, gaps: list[str]) -> Any:
    values = cells.values(mark)
    if gaps:
        values[np.isin(values, numeric_gaps(gaps))] = np.nan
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
