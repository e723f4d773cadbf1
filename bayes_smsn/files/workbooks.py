"""A workbook's table as a grid."""

import datetime
import re
import zipfile
from functools import reduce
from pathlib import Path
from string import digits
from typing import Any
from xml.etree import ElementTree

from bayes_smsn.files import size_limits
from bayes_smsn.files.grids import Grid
from bayes_smsn.files.numbers import Native
from em_reference.errors import InputError

_COMMENTARY = re.compile(
    r"read ?_?me|notes?|info(rmation)?|about|cover|contents|legend|key|metadata|code ?book"
    r"|(data )?dictionary|description|documentation|instructions|sources?|variables",
    re.IGNORECASE,
)
# A formula that gives empty text has t="str", and is a true gap.
_FORMULA = re.compile(
    rb'<c (?![^>]*t="str")[^>]*?\br="([A-Z]+(\d+))"[^>]*>\s*<f\b[^>]*?(?:/>|>[^<]*</f>)\s*'
    rb"(?:<v\s*/>|<v>([^<]*)</v>)?\s*</c>"
)


def _cell_text(cell: Any, has_times: bool) -> str:
    if isinstance(cell, float | int) and not isinstance(cell, bool):
        return Native(int(cell) if float(cell).is_integer() and abs(cell) < 1e15 else cell)
    if isinstance(cell, datetime.timedelta):  # in hours, as the sheet shows it
        whole, rest = divmod(abs(cell), datetime.timedelta(hours=1))
        sign = "-" if cell.days < 0 else ""
        return f"{sign}{whole}{str(rest)[1:]}"
    if isinstance(cell, datetime.date):
        stamp = cell if isinstance(cell, datetime.datetime) else f"{cell} 00:00:00"
        return str(stamp) if has_times else str(stamp)[:10]
    return str(cell)


def _as_text(rows: list[list[Any]]) -> list[list[str]]:
    """Midnight is written out only in a column that has other times."""
    has_times = [
        any(
            isinstance(cell, datetime.datetime) and cell.time() != datetime.time()
            for cell in column
        )
        for column in zip(*rows, strict=True)
    ]
    return [list(map(_cell_text, row, has_times)) for row in rows]


def _choose_sheet(book: Any, sheet: str | None, notes: list[str]) -> str:
    from python_calamine import SheetVisibleEnum

    names = book.sheet_names
    if sheet in names:
        return str(sheet)
    if sheet is None:
        shown = [
            one.name for one in book.sheets_metadata if one.visible == SheetVisibleEnum.Visible
        ]
        widths = {name: _bare_sheet(book, name).width for name in shown}
        names = [name for name in shown if widths[name]] or names[:1]
        tables = [name for name in names if not _COMMENTARY.fullmatch(name.strip())] or names
        if len(tables) > 1:  # prose has one column, and no number
            tables = [name for name in tables if widths[name] > 1 or _has_number(book, name)]
        if len(tables) == 1:
            if len(names) > 1:
                notes.append(f"Read the sheet {tables[0]!r}, as the only table.")
            return str(tables[0])
    listed = ", ".join(map(repr, names))
    raise InputError(
        f"The workbook has the sheets {listed}. Choose one with --sheet (sheet= in read_table)."
    )


def _bare_sheet(book: Any, name: str) -> Any:
    return book.get_sheet_by_name(name, load_merged_cells=False)


def _sheet_with_merges(book: Any, name: str) -> tuple[Any, list[Any]]:
    from python_calamine import MergedCellsNotSupported

    try:
        sheet = book.get_sheet_by_name(name, load_merged_cells=True)
    except MergedCellsNotSupported:  # in an OpenDocument file
        return _bare_sheet(book, name), []
    return sheet, sheet.merged_cell_ranges or []


def _has_number(book: Any, name: str) -> bool:
    rows = _bare_sheet(book, name).to_python(nrows=100)
    return any(isinstance(cell, float | int) for row in rows for cell in row)


def _uncomputed(archive: zipfile.ZipFile, sheet: str) -> dict[int, list[str]]:
    """Formulas with no value, or with the zero that XlsxWriter stores until they are computed."""
    if "xl/workbook.xml" not in archive.namelist():
        return {}
    sheets, links = (
        ElementTree.fromstring(archive.read(f"xl/{part}"))
        for part in ("workbook.xml", "_rels/workbook.xml.rels")
    )
    entry = next(one for one in sheets.iterfind(".//{*}sheet") if one.get("name") == sheet)
    key = next(value for name, value in entry.items() if name.endswith("}id"))
    target = next(link.attrib["Target"] for link in links if link.get("Id") == key)
    xml = archive.read(target[1:] if target[0] == "/" else f"xl/{target}")
    found = dict[int, list[str]]()
    formulas = _FORMULA.findall(xml) if b"<f" in xml else []
    is_due = any(one.get("fullCalcOnLoad") in ("1", "true") for one in sheets.iterfind("{*}calcPr"))
    are_placeholders = is_due and {value for _, _, value in formulas} <= {b"", b"0"}
    for address, line, value in formulas:
        if are_placeholders or not value:
            found.setdefault(int(line), []).append(address.decode())
    return found


def _column_number(address: str) -> int:
    """From 0, for an address such as AB12."""
    return reduce(lambda n, letter: 26 * n + ord(letter) - 64, address.rstrip(digits), 0) - 1


def _blank_uncomputed(grid: Grid, top: int, left: int) -> None:
    """The grid begins so many rows and columns into its sheet."""
    for line, addresses in grid.uncomputed.items():
        for address in addresses:
            i = line - 1 - top
            j = _column_number(address) - left
            if 0 <= i < len(grid.rows) and 0 <= j < len(grid.rows[0]):
                grid.rows[i][j] = ""


def read_workbook(path: Path, sheet: str | None) -> Grid:
    from python_calamine import CalamineError, CalamineWorkbook

    grid = Grid([], [])
    try:
        if is_zip := zipfile.is_zipfile(path):
            with zipfile.ZipFile(path) as archive:
                unpacked = sum(entry.file_size for entry in archive.infolist())
            size_limits.check_bytes(unpacked, "The unpacked workbook")
        with path.open("rb") as stream:
            book = CalamineWorkbook.from_filelike(stream)
        chosen, merges = _sheet_with_merges(book, _choose_sheet(book, sheet, grid.notes))
        size_limits.check_shape(chosen.height, chosen.width)
        grid.rows = _as_text(chosen.to_python())
        if is_zip:
            with zipfile.ZipFile(path) as archive:
                grid.uncomputed = _uncomputed(archive, chosen.name)
    except (CalamineError, zipfile.BadZipFile) as error:
        raise InputError(f"The file is not a readable workbook: {error}.") from None
    top, left = chosen.start or (0, 0)
    grid.lines = list(range(top + 1, top + 1 + len(grid.rows)))
    _blank_uncomputed(grid, top, left)
    grid.merged = [
        (range(first[0] + 1, last[0] + 2), range(first[1] - left, last[1] - left + 1))
        for first, last in merges
    ]
    return grid
