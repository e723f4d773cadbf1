"""Delimited text as a grid of text cells, before anything is interpreted."""

import codecs
import csv
import io
import itertools
import re
from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path

from bayes_smsn.files import size_limits
from em_reference.errors import InputError

_SEPARATORS = ("\t", ";", "|", ",")  # in a tie the comma loses: it may be a decimal mark
_SEPARATOR_NAMES = {"\\t": "\t", "tab": "\t", "space": " "}
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


@dataclass
class Grid:
    rows: list[list[str]]
    lines: list[int]
    """Where each row begins in the file, from 1."""
    separator: str | None = None
    doubts: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    merged: list[tuple[range, range]] = field(default_factory=list)
    """The lines and the columns of each block of merged cells."""
    uncomputed: dict[int, list[str]] = field(default_factory=dict)
    """By line, the addresses of the formulas that have no stored value."""


def _decode(raw: bytes, encoding: str | None, doubts: list[str]) -> str:
    encoding = encoding or next((name for mark, name in _MARKS if raw.startswith(mark)), None)
    head = raw[:2000]
    if encoding is None and head.count(0) > len(head) / 4:
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        return raw.decode(encoding or "utf-8")
    except LookupError:
        raise InputError(
            f"Unknown encoding {encoding!r}. Try --encoding cp1252 (encoding= in read_table)."
        ) from None
    except UnicodeDecodeError as error:
        guess = None if encoding else _guess_code_page(raw)
        if guess is None:
            raise InputError(
                f"The file is not {encoding or 'UTF-8'} text (byte {error.start}). Give its "
                "--encoding, or save it as CSV, xlsx or Parquet."
            ) from None
    doubts.append(
        f"The file is not UTF-8, and was read as {guess}. If not, give --encoding "
        "(encoding= in read_table)."
    )
    return raw.decode(guess)


def _guess_code_page(raw: bytes) -> str | None:
    import charset_normalizer

    lenient = raw.decode("utf-8", "replace")
    damaged_utf_8 = len(re.findall(r"[^\0-\x7f\ufffd]", lenient)) > 2 * lenient.count("\ufffd")
    if b"\0" in raw or damaged_utf_8:
        return None
    # Western code pages differ in a few letters, which no detector can tell in a table.
    western = charset_normalizer.from_bytes(raw, cp_isolation=["cp1252"]).best()
    mostly_ascii = not re.search(rb"[\x80-\xff]{3}", raw)
    best = western if western and mostly_ascii else charset_normalizer.from_bytes(raw).best()
    return None if best is None else best.encoding


def _find_separator(text: str) -> str:
    """The separator that splits the most lines into one and the same number of cells."""

    def regularity(separator: str) -> int:
        reader = csv.reader(io.StringIO(text[:100_000], newline=""), delimiter=separator)
        widths = Counter(len(row) for row in itertools.islice(reader, 300) if row)
        split = max((count for width, count in widths.items() if width > 1), default=0)
        return split if 4 * split > widths[1] else 0

    best = max(_SEPARATORS, key=regularity)
    return best if regularity(best) else ","


def read_delimited(path: Path, separator: str | None, encoding: str | None) -> Grid:
    grid = Grid([], [])
    text = _decode(path.read_bytes(), encoding, grid.doubts).lstrip("\ufeff").rstrip("\x1a\0")
    if "\0" in text:
        raise InputError("The file is not text. Save it as CSV, TSV, xlsx or Parquet.")
    size_limits.check_shape(text.count("\n") - 100, 0)
    declared = re.match(r'"?sep=(.)"?[^\r\n]*', text)  # a line that Excel reads and writes
    if declared:
        text = text[declared.end() :]
        separator = separator or declared[1]
    separator = _SEPARATOR_NAMES.get(separator, separator) if separator else _find_separator(text)
    if len(separator) != 1 or separator in '"\r\n':
        raise InputError(f"--sep must be one character, 'tab' or 'space', not {separator!r}.")
    grid.separator = separator
    head = text[:200]
    source = io.StringIO(text, newline="")
    padded = separator == " " or 2 * head.count(f"{separator} ") > head.count(separator)
    reader = csv.reader(source, delimiter=separator, skipinitialspace=padded, strict=True)
    line = 1
    try:
        for row in reader:
            size_limits.check_shape(0, len(row))
            grid.rows.append(row)
            grid.lines.append(line)
            line = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"Line {line} cannot be read ({error}). Check its quotes.") from None
    return grid
