"""Finding the table in a grid: its header, its body, and what surrounds them."""

import itertools
from collections import Counter
from collections.abc import Container
from dataclasses import dataclass

from bayes_smsn.files.grids import Grid
from bayes_smsn.files.numbers import GAP_WORDS, is_number
from em_reference.errors import InputError

_ROWS_SEARCHED = 100  # titles and notes above a table are shorter than this
_ANSWER_HEADINGS = {"Response", "Open-Ended Response"}  # SurveyMonkey's, under a question
_RESPONDENT_HEADINGS = {"RespondentID", "Respondent ID"}  # its first column, old and new


@dataclass
class Layout:
    names: list[str]
    columns: list[tuple[str, ...]]
    lines: list[int]
    notes: list[str]

    def without(self, rows: Container[int]) -> "Layout":
        kept = [row not in rows for row in range(len(self.lines))]
        columns = [tuple(itertools.compress(column, kept)) for column in self.columns]
        return Layout(self.names, columns, list(itertools.compress(self.lines, kept)), self.notes)


def _filled(row: list[str]) -> int:
    return sum(bool(cell.strip()) for cell in row)


def _is_comment(row: list[str]) -> bool:
    return bool(row) and row[0].startswith("# ")


def _find_header(grid: Grid) -> int:
    """The first row that is as full as any. Titles and notes above it have fewer cells."""

    lengths = Counter(map(len, filter(_filled, grid.rows[:_ROWS_SEARCHED])))
    width = max(lengths, key=lambda length: (lengths[length], length))

    def fullness(row: list[str]) -> int:
        if _is_comment(row) or not _filled(row):
            return 0
        return _filled(row[1:width]) + 1  # an index column often has no name

    top = [fullness(row) for row in grid.rows[:_ROWS_SEARCHED]]
    index = top.index(max(top))
    header = grid.rows[index]
    body = grid.rows[index + 1 : index + 20]
    # A header with an unnamed column is less full than the first row of data.
    if index and 2 * top[index - 1] > top[index] and _reads_as_data(header, body):
        return index - 1 if not _reads_as_data(grid.rows[index - 1], body) else index
    return index


def _reads_as_data(row: list[str], below: list[list[str]]) -> bool:
    """Whether the row has numbers or gaps wherever the rows below have numbers."""
    tops = [
        cell.strip()
        for j, cell in enumerate(row)
        if any(is_number(other[j]) for other in below if j < len(other))
    ]
    numbers = [cell for cell in tops if is_number(cell)]
    if len(numbers) > 1 and all(cell.isdecimal() for cell in numbers):
        first, *rest = map(int, numbers)
        consecutive = rest == list(range(first + 1, first + len(numbers)))
        if consecutive and (first == 0 or 1800 < first < 2200):  # pandas' default names, or years
            return False
    return bool(numbers) and all(is_number(cell) or cell.lower() in GAP_WORDS for cell in tops)


def _has_answer_headings(grid: Grid, index: int) -> bool:
    """Whether this row has a survey's questions, and the next row the headings of their answers."""
    if not 0 <= index < len(grid.rows) - 2 or _filled(grid.rows[index]) < 2:
        return False
    names = [cell.strip() for cell in grid.rows[index]]
    headings = [cell.strip() for cell in grid.rows[index + 1]]
    if not names[0] or not any(headings):
        return False
    pairs = list(itertools.zip_longest(names, headings, fillvalue=""))
    marked = [j for j, (name, heading) in enumerate(pairs) if name and heading in _ANSWER_HEADINGS]
    has_options = any(heading and not name for name, heading in pairs)
    if names[0] in _RESPONDENT_HEADINGS and not headings[0]:
        return bool(marked) or has_options
    if len(marked) < (2 if headings[0] else 1):  # a record, or the names, may have the word once
        return False
    below = grid.rows[index + 2 :]
    return not any(row[j].strip() == headings[j] for row in below for j in marked if j < len(row))


def _with_options(names: list[str], headings: list[str]) -> list[str]:
    """A question with several columns names only its first. Each becomes "question: option"."""
    pairs = list(itertools.zip_longest(names, map(str.strip, headings), fillvalue=""))
    continues = [bool(heading) and not name for name, heading in pairs] + [False]
    joined = []
    question = ""
    for j, (name, heading) in enumerate(pairs):
        question = name or question
        is_option = heading and heading not in _ANSWER_HEADINGS
        if continues[j] or (is_option and continues[j + 1]):
            joined.append(f"{question}: {heading}")
        else:
            joined.append(name)
    return joined


def _header_index(grid: Grid, header: int | None) -> int:
    if header is None:
        if _has_answer_headings(grid, 0):  # either line may be less full than a record
            return 0
        index = _find_header(grid)
        if _reads_as_data(grid.rows[index], grid.rows[index + 1 : index + 20]):
            raise InputError(
                f"Line {grid.lines[index]} looks like data, not column names. Give the names' "
                "line with --header N, or --header 0 if there is none (header= in read_table)."
            )
        return index
    if header and header not in grid.lines:
        raise InputError(f"--header {header}: no row of the file begins on that line.")
    return grid.lines.index(header) if header else -1


def _without_blank_rows(
    body: list[tuple[int, list[str]]], width: int
) -> list[tuple[int, list[str]]]:
    """Drop spacing, but keep a row of separators that may be a record with every cell missing."""
    filled = [(line, row) for line, row in body if any(map(str.strip, row))]
    if not filled or len(filled) == len(body):
        return filled
    has_labels = any(
        all(j < len(row) and row[j].strip() for _, row in filled)
        and not any(is_number(row[j]) for _, row in filled[:_ROWS_SEARCHED])
        for j in range(width)
    )
    if has_labels:
        return filled
    trailing = [row for line, row in body if line > filled[-1][0] and len(row) >= width]
    return [
        (line, row or [""])
        for line, row in body
        if any(map(str.strip, row))
        or (line < filled[-1][0] and max(len(row), 1) >= width)
        or (len(trailing) == 1 and len(row) >= width)
    ]


def _fill_merged(grid: Grid, header: int) -> None:
    """Below the header, cells that are merged down a column all hold its value."""
    down = []
    across = []
    for lines, columns in grid.merged:
        rows = range(lines[0] - grid.lines[0], min(lines[-1] - grid.lines[0] + 1, len(grid.rows)))
        if not (rows and rows[0] > header and 0 <= columns[0] < len(grid.rows[0])):
            continue
        value = grid.rows[rows[0]][columns[0]]
        if len(columns) == 1:
            for row in rows:
                grid.rows[row][columns[0]] = value
            if value:
                down.append(lines[0])
        elif _filled(grid.rows[rows[0]]) > 1:
            across.append(lines[0])
    if down:
        grid.doubts.append(
            f"{len(down)} block(s) of merged cells, the first on line {min(down)}, were read as "
            "the same value in each of their rows."
        )
    if across:
        grid.doubts.append(
            f"{len(across)} block(s) of cells are merged across columns, the first on line "
            f"{min(across)}. The value goes to the first column, and the rest are gaps."
        )


def _survey_headers(rows: list[list[str]]) -> int:
    """How many of the rows below the names are a Qualtrics export's wordings and import ids."""
    is_ids = [any(row) and all("ImportId" in cell for cell in row if cell) for row in rows]
    return is_ids.index(True) + 1 if any(is_ids) else 0


def find_table(grid: Grid, header: int | None) -> Layout:
    if not any(map(_filled, grid.rows[:_ROWS_SEARCHED])):
        raise InputError("The file is empty.")
    index = _header_index(grid, header)
    notes = list(grid.notes)
    _fill_merged(grid, index)
    if index > 0 and any(map(_filled, grid.rows[:index])):
        notes.append(f"Column names are on line {grid.lines[index]}; the lines above were skipped.")
    names = grid.rows[index] if index >= 0 else [""] * max(map(len, grid.rows))
    names = [name.strip() for name in names]
    body = list(zip(grid.lines[index + 1 :], grid.rows[index + 1 :], strict=True))
    if _has_answer_headings(grid, index):
        line, headings = body.pop(0)
        names = _with_options(names, headings)
        grid.doubts.append(f"Left out line {line}: it is a survey's second line of headings.")
        notes.append(grid.doubts[-1])
    width = max((j + 1 for j, name in enumerate(names) if name), default=len(names))
    if count := _survey_headers([row for _, row in body[:2]]):
        notes.append(
            f"Lines {body[0][0]} to {body[count - 1][0]} describe the questions, and were skipped."
        )
        body = body[count:]
    while body and (not body[-1][1] or _is_footnote(body[-1][1], width)):
        line, row = body.pop()
        if _filled(row):
            notes.append(f"Line {line} is a note below the table, and was skipped.")
    body = _without_blank_rows(body, width)
    if not body:
        raise InputError("The file has column names but no rows.")
    for line, row in body:
        if len(row) < width or (len(row) > len(names) and _filled(row[len(names) :])):
            raise InputError(
                f"Line {line} has {len(row)} cells, but the header has {len(names)}. Check its "
                "quotes and separators, or give --sep or --header (sep= or header= in read_table)."
            )
    columns = list(itertools.zip_longest(*(row for _, row in body), fillvalue=""))
    kept = [
        (name or (f"column_{j + 1}" if j or index < 0 else "Unnamed: 0"), cells)
        for j, (name, cells) in enumerate(zip(names, columns, strict=False))
        if name or any(map(str.strip, cells))
    ]
    return Layout([name for name, _ in kept], [c for _, c in kept], [n for n, _ in body], notes)


def _is_footnote(row: list[str], width: int) -> bool:
    return len(row) == 1 < width and (" " in row[0].strip() or not row[0].strip())
