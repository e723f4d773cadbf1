"""Rows within a table's body that are not records: units, totals and notes."""

import re
from typing import Any

import numpy as np

from bayes_smsn.files.layout import Layout
from bayes_smsn.files.numbers import TextColumn
from em_reference.arrays import Bools, Floats

_TOTAL = (
    r"(grand |sub[- ]?)?(totals?|totale|totaal|sum|summe|somme|gesamt|insgesamt)\b.*|.* (sub)?total"
    r"|mean|average|overall|all"
)
_NOTE = re.compile(
    r"(sources?|notes?|quelle|fuente|data|abbreviations?)\s*(:|$)|[*†‡©#]|\(?[a-z0-9]\) ",
    re.IGNORECASE,
)
_LONGEST_UNIT = 30  # characters; a longer cell is a sentence
_MOST_NOTES = 30  # rows of them below a table
_MOST_ROWS_BY_HAND = 50_000  # nobody adds an unnamed total to a longer table
_FEWEST_LABELS = 10  # in a column, to show that its labels repeat
_MOST_SINGLE_LABELS = 0.05  # their share is about the chance that a record's label is a new one


class _Body:
    def __init__(self, layout: Layout, texts: list[TextColumn]) -> None:
        self.layout = layout
        self.texts = texts
        self.is_numeric = np.array([cells.mostly_numbers for cells in texts])
        self.is_filled = np.column_stack([~cells.is_gap for cells in texts])
        self.is_word = np.column_stack([cells.strays for cells in texts])
        self.has_number: Any = (self.is_filled & ~self.is_word)[:, self.is_numeric].any(axis=1)

    def is_units(self, row: int) -> bool:
        """Words, and no number, where the other rows have numbers. Or a dash in every column."""
        cells = [column[row].strip() for column in self.layout.columns]
        if len(cells) > 1 and any(cells) and not "".join(cells).strip("-\N{EN DASH}\N{EM DASH}"):
            return not (~self.is_filled[1:]).all(axis=1).any()
        words = [cells[j] for j in np.flatnonzero(self.is_word[row] & self.is_numeric)]
        if self.has_number[row] or not words or max(map(len, words)) > _LONGEST_UNIT:
            return False
        is_alone = len(self.texts) > 1 and not self.is_filled[row, ~self.is_numeric].any()
        return len(words) > 1 or is_alone or words[0][0] in "([%"

    def starts_with_headings(self) -> bool:
        """Whether the first row has no number, and words that no other row has in most columns
        of repeated labels. One such word will do if the row lacks a cell that all others have.
        """
        if self.has_number[0]:
            return False
        is_new = []
        for j in np.flatnonzero(self.is_word[0] & ~self.is_numeric):
            text = self.texts[j].text[self.is_filled[:, j]]
            counts = text.iloc[1:].value_counts()
            n_labels = len(text) - 1
            if n_labels >= _FEWEST_LABELS and (counts == 1).sum() <= _MOST_SINGLE_LABELS * n_labels:
                is_new.append(text.iloc[0] not in counts.index)
        lacks_key = (~self.is_filled[0] & self.is_filled[1:].all(axis=0)).any()
        return 2 * sum(is_new) > len(is_new) and sum(is_new) >= (1 if lacks_key else 2)

    def is_note(self, row: int) -> bool:
        """A record with only its label is no note, unless it reads as one or stands apart."""
        filled = np.flatnonzero(self.is_filled[row])
        lines = self.layout.lines
        if self.has_number[row] or not 0 < len(filled) <= min(2, len(self.texts) - 1):
            return False
        cells = self.layout.columns[filled[0]]
        text = cells[row].strip()
        typical = np.quantile([len(cell) for cell in cells[:200]], 0.9)
        stands_apart = lines[row] - lines[row - 1] > 1 >= np.median(np.diff(lines[:200]))
        is_prose = " " in text and (self.is_numeric[filled[0]] or len(text) > 2 * typical + 8)
        return bool(_NOTE.match(text) or is_prose or (stands_apart and self.is_numeric.any()))

    def numbers(self) -> Floats:
        numeric = [cells for cells in self.texts if cells.mostly_numbers]
        return np.column_stack([cells.values(cells.evident_decimal() or ".") for cells in numeric])


def _sums_up(line: Floats, block: Floats, is_labelled: bool) -> bool:
    """Whether a row is the sum of these, or with a label their mean or beyond all of them."""
    known = ~np.isnan(line) & (np.nan_to_num(block) != 0).any(axis=0)
    if len(block) < 2 or not known.any():
        return is_labelled and bool(np.isnan(line).all())
    line = line[known]
    block = block[:, known]
    total = np.nansum(block, axis=0)
    size = np.nansum(np.abs(block), axis=0)
    is_sum = np.abs(line - total) <= (1e-2 if is_labelled else 1e-9) * size
    if not is_labelled:
        return bool(len(block) >= 5 and is_sum.all() and (line > np.nanmax(block, axis=0)).all())
    is_mean = np.abs(line - np.nanmean(block, axis=0)) <= 0.03 * np.nanstd(block, axis=0)
    return bool((is_sum | is_mean | (line > 2 * np.nanmax(np.abs(block), axis=0))).mean() >= 0.5)


def _totals(body: _Body, is_record: Bools, doubts: list[str]) -> list[int]:
    is_labelled = np.zeros(len(is_record), bool)
    for j in np.flatnonzero(body.is_word.any(axis=0)):
        is_labelled |= body.texts[j].text.str.fullmatch(_TOTAL).to_numpy(bool) & is_record
    if len(is_record) > _MOST_ROWS_BY_HAND and not is_labelled.any():
        return []
    X = body.numbers()
    records = np.flatnonzero(is_record & ~is_labelled)
    marked = np.flatnonzero(is_labelled)
    found = []
    for row, before, after in zip(
        marked, np.r_[-1, marked], np.r_[marked[1:], len(X)], strict=False
    ):
        blocks = (
            records,
            records[(records > before) & (records < row)],
            records[(records > row) & (records < after)],
        )
        if any(len(rows) and _sums_up(X[row], X[rows], True) for rows in blocks):
            found.append(int(row))
        elif row == np.flatnonzero(is_record)[-1] and len(marked) == 1:
            doubts.append(
                f"Line {body.layout.lines[row]} looks like a total, but is read as a row."
            )
    if 2 * len(found) < len(marked):  # a level such as "all", which some rows meet by chance
        return []
    if not found and len(records) and _sums_up(X[records[-1]], X[records[:-1]], False):
        found.append(int(records[-1]))
    return found


def find_margins(layout: Layout, texts: list[TextColumn], doubts: list[str]) -> dict[int, str]:
    """By row, what each is."""
    body = _Body(layout, texts)
    n = len(layout.lines)
    found = {0: "units"} if n > 2 and body.is_units(0) else {}
    if not found and n > _FEWEST_LABELS and body.starts_with_headings():
        doubts.append(
            f"Line {layout.lines[0]} looks like a second line of headings, but is read as a row. "
            "If it is no record, delete it."
        )
        layout.notes.append(doubts[-1])
    first_note = n
    for row in range(n - 1, max(n - _MOST_NOTES, 1), -1):
        if body.has_number[row] or body.is_filled[row].sum() > 2:
            break
        first_note = row if body.is_note(row) else first_note
    found |= dict.fromkeys(range(first_note, n), "a note")
    is_record = np.ones(n, bool)
    is_record[list(found)] = False
    if body.is_numeric.any() and is_record.any():
        found |= dict.fromkeys(_totals(body, is_record, doubts), "a total")
    for row in range(n - 2, 0, -1):  # the blank rows above them
        if row + 1 in found and row not in found and not body.is_filled[row].any():
            found[row] = ""
    return found
