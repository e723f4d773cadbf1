"""Stata, SPSS and SAS files."""

import codecs
import mmap
import re
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bayes_smsn.files import size_limits
from bayes_smsn.files.gap_words import Gaps, is_gap_word, with_gap_words
from bayes_smsn.files.origin import Origin, TableWarning
from bayes_smsn.files.stored_dates import as_dates
from em_reference.errors import InputError

# The start of each format, its name, and pyreadstat's function for it.
_FORMATS = (
    (rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01", "Stata", "read_dta"),
    (rb"\$FL[23]", "SPSS", "read_sav"),
    (rb"\x00{12}\xc2\xea\x81\x60", "SAS", "read_sas7bdat"),
    (rb"HEADER RECORD\*{7}LIB", "SAS transport", "read_xport"),
)
_MEMBER = re.compile(rb"HEADER RECORD\*{7}MEMB(?:ER|V8) +HEADER RECORD")
_ICONV = {"utf-8-sig": "utf-8", "mac-roman": "macintosh", "shift_jis": "shift_jis"}


def _for_iconv(encoding: str | None) -> str | None:
    """The reader knows iconv's names, and users give Python's."""
    try:
        name = encoding and codecs.lookup(encoding).name
    except LookupError:
        return encoding
    return name and _ICONV.get(name, name.replace("_", "-").replace("iso8859", "iso-8859"))


def _check_one_member(path: Path) -> None:
    with path.open("rb") as stream, mmap.mmap(stream.fileno(), 0, access=mmap.ACCESS_READ) as raw:
        count = len(_MEMBER.findall(raw))
    if count > 1:
        raise InputError(
            f"The SAS transport file holds {count} data sets, and only a file of one can be read. "
            "Export the one that you want by itself, as with PROC COPY and SELECT."
        )


def _read(path: Path, software: str, function: str, encoding: str | None) -> tuple[Any, Any]:
    import pyreadstat

    read = getattr(pyreadstat, function)
    options = {"encoding": _for_iconv(encoding)}
    try:
        size = read(str(path), metadataonly=True, **options)[1]
        size_limits.check_cells(size.number_rows or 0, size.number_columns)
        frame, described = read(str(path), disable_datetime_conversion=True, **options)
        if software == "SAS" and (catalogue := path.with_suffix(".sas7bcat")).exists():
            labels = pyreadstat.read_sas7bcat(str(catalogue))[1].value_labels
            keys = described.variable_to_label.items()
            described.variable_value_labels |= {n: labels[key] for n, key in keys if key in labels}
    except (pyreadstat.ReadstatError, pyreadstat.PyreadstatError, UnicodeDecodeError) as error:
        if isinstance(error, UnicodeDecodeError) or re.search("character set|encoding", str(error)):
            raise InputError(
                f"The text of the {software} file cannot be read as {encoding or 'it declares'}. "
                "Give its --encoding, such as latin-1 or cp1252 (encoding= in read_table)."
            ) from None
        raise InputError(f"The file is not a readable {software} file: {error}.") from None
    return frame, described


def _labelled(cells: pd.Series, labels: dict[Any, str], ordered: bool, notes: list[str]) -> Any:
    """A column becomes labels if all its values have one. Otherwise they are notes on a scale."""
    seen = sorted(cells.dropna().unique())
    texts = [labels.get(value) for value in seen]
    if None not in texts and len(set(texts)) == len(texts):
        return pd.Categorical(cells, seen, ordered).rename_categories(texts)
    if named := [f"{v:g} = {labels[v]}" for v in seen if v in labels and not isinstance(v, str)]:
        notes.append(
            f"Column {cells.name!r} stays numbers. It has the labels {', '.join(named[:5])}."
        )
    return cells


def _in_its_type(cells: pd.Series, stored: str) -> pd.Series:
    """The reader gives integers with a gap as objects, and widens four-byte floats."""
    if stored == "string":
        return cells.mask(cells == "")
    return pd.to_numeric(cells).astype(np.float32) if stored == "float" else pd.to_numeric(cells)


def read_statistical(path: Path, head: bytes, encoding: str | None, na: Any) -> pd.DataFrame | None:
    """None for another kind of file. Codes that the file declares missing become gaps."""
    if not (found := [one[1:] for one in _FORMATS if re.match(one[0], head)]):
        return None
    ((software, function),) = found
    if function == "read_xport":
        _check_one_member(path)
    frame, described = _read(path, software, function, encoding)
    gaps = Gaps(na, list(frame.columns))
    notes = list[str]()
    doubts = list[str]()
    for name in frame.columns:
        cells = _in_its_type(frame[name], described.readstat_variable_types[name])
        labels = described.variable_value_labels.get(name, {})
        if words := gaps.of(name):  # a code, or its label
            cells = cells.mask(is_gap_word(cells, words) | cells.map(labels).isin(words))
        if labels:
            ordered = described.variable_measure.get(name) == "ordinal"
            cells = pd.Series(_labelled(cells, labels, ordered, notes), name=name)
        if pd.api.types.is_numeric_dtype(cells):
            cells = as_dates(cells, software, described.original_variable_types[name] or "", doubts)
        frame[name] = cells
    for doubt in doubts:
        warnings.warn(doubt, TableWarning, stacklevel=3)
    frame = with_gap_words(frame, na)  # a date may be one too
    if notes or doubts:
        Origin(notes + doubts).attach(frame)
    return frame
