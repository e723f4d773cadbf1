"""Numbers and gaps as people spell them: with separators, units, signs or brackets."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from em_reference.arrays import Bools, Floats

_CURRENCY = r"(?:[a-z]{0,2}\$|[€£¥₹₩₽₺]|usd|eur|gbp|chf|jpy|cad|aud|inr|cny|kr\.?)"
_SYMBOL = (
    r"(?:[kmcµμn]?[gml]|t|s|ms|min|h|lbs?|oz|ft|in|mi|ha|k?w|k?wh|kcal|k?pa|mmhg|ppm|ppb|bpm|mph)"
)
_UNIT = rf"(?:[%‰]|°.?|{_CURRENCY}|{_SYMBOL}(?:[/²³^].*|[23])?|\s+[^\s\d.,()+-][^\s()]*)"
_SHAPE = (
    rf"([-+(]?)\s*({_CURRENCY})?\s*([-(]?)([0-9.,](?:[0-9.,'’\s]*[0-9])?)(\)?)(\s*{_UNIT})?(\)?)"
)
_CELLS_TRIED = 50  # before a whole column is searched
GAP_WORDS = frozenset(
    {"", "na", "n/a", "n.a.", "nan", "null", "none", "<na>", "#n/a", "#na", "?", ".", "..", "-"}
    | {"--", "\N{EN DASH}", "\N{EM DASH}"}
)
_SPACES = " \N{NO-BREAK SPACE}\N{NARROW NO-BREAK SPACE}\N{THIN SPACE}"
_GROUPERS = _SPACES + "'\N{RIGHT SINGLE QUOTATION MARK}"
OTHER_MARK = {".": ",", ",": "."}


def without_affixes(
    text: pd.Series, is_number: Bools, is_other: Bools
) -> tuple[pd.Series, set[str]]:
    """The bare numbers, and the units found. With several units the text stays as it is.
    `is_other` marks the cells that are neither plain numbers nor gaps.
    """
    if not (
        is_other.any() and text[is_other][:_CELLS_TRIED].astype(object).str.fullmatch(_SHAPE).any()
    ):
        return text, set()
    parts = text[is_other].astype(object).str.extract(f"^{_SHAPE}$").dropna(how="all").fillna("")
    marks = parts[0] + parts[2] + parts[4] + parts[6]
    parts = parts[marks.isin(["", "+", "-", "()"])]
    units = (parts[1] + parts[5]).str.strip()
    marks = marks[parts.index]
    has_bare = (is_number & ~text.str.fullmatch("[0.,]+").to_numpy(bool)).any()
    found = set(units)
    found -= {f"{unit}s" for unit in found if len(unit) > 2}  # 1 year, 2 years
    found |= {""} if has_bare else set()
    all_bracketed = (marks == "()").all() and not is_number.any()  # as standard errors are
    if len(found) != 1 or all_bracketed:
        return text, found
    text = text.copy()
    text[parts.index] = np.where(marks.isin(["-", "()"]), "-", "") + parts[3]
    return text, found


def _pattern(decimal: str) -> str:
    grouper = f"[{OTHER_MARK[decimal]}{_GROUPERS}]"
    grouped = rf"[1-9][0-9]{{0,2}}(?:{grouper}[0-9]{{2,3}})*{grouper}[0-9]{{3}}"
    digits = rf"(?:(?:{grouped}|[0-9]+)(?:[{decimal}][0-9]*)?|[{decimal}][0-9]+)"
    return rf"(?:[-+]?(?:{digits}(?:e[-+]?[0-9]+)?|inf|infinity))"


_PATTERNS = {decimal: _pattern(decimal) for decimal in OTHER_MARK}
_COMPARISON = r"^(?:[<>]=?|[≤≥⩽⩾])\s*"
_UNDETECTED = (
    r"n[./]?d\.?|b\.?d\.?l\.?|bl[dq]|bql|not detected|non-?detect(?:ed)?|(?:<=?|≤) ?[a-z.]+"
)
_ANY_NUMBER = re.compile(f"(?:{_COMPARISON})?(?:{'|'.join(_PATTERNS.values())})")
_LIST = r"[1-9][0-9]?(?:[,;|] ?[1-9][0-9]?)*"
_FEWEST_LISTS = 3  # fewer such cells are slips


class Native(str):
    """The text of a cell that its file holds as a number."""


def is_number(cell: str) -> bool:
    return bool(_ANY_NUMBER.fullmatch(cell.strip().lower().replace("\N{MINUS SIGN}", "-")))


@dataclass(frozen=True)
class TextColumn:
    """A column of text, with what each cell could be."""

    text: pd.Series
    """Without the `<` or `>` of a censored cell."""
    is_gap: Bools
    fits: dict[str, Bools]
    """For each decimal mark, the cells that are numbers when read with it."""
    comparison: Any
    """For each cell, the sign before its number, if it has one: "<", "<=", ">" or ">="."""
    is_undetected: Bools
    """The cells below a limit that they do not state, such as ND."""
    is_native: Bools
    """The cells that came as numbers, which no decimal mark may change."""
    units: set[str]
    """Those on its numbers. Just one, or brackets around negatives, is taken off."""

    @classmethod
    def of(
        cls, column: Iterable[str], extra_gaps: Iterable[str] = (), is_native: Bools | None = None
    ) -> "TextColumn":
        text = pd.Series(column, dtype="string[pyarrow]").fillna("")
        text = text.str.strip().str.lower().str.replace("\N{MINUS SIGN}", "-")
        is_gap = text.isin(GAP_WORDS | {word.strip().lower() for word in extra_gaps}).to_numpy(bool)
        is_native = np.zeros(len(text), bool) if is_native is None else is_native & ~is_gap
        comparison = np.full(len(text), "", "U2")
        if (signed := text.str.contains(_COMPARISON + "[-+.,0-9]").to_numpy(bool) & ~is_gap).any():
            signs = text[signed].str.extract(f"({_COMPARISON})", expand=False).str.strip()
            comparison[signed] = signs.replace({"≤": "<=", "⩽": "<=", "≥": ">=", "⩾": ">="})
            text = text.mask(signed, text.str.replace(_COMPARISON, "", regex=True))

        def fitting(text: pd.Series) -> dict[str, Bools]:
            return {
                decimal: (text.str.fullmatch(pattern).to_numpy(bool) & ~is_gap) | is_native
                for decimal, pattern in _PATTERNS.items()
            }

        fits = fitting(text)
        is_undetected = text.str.fullmatch(_UNDETECTED).to_numpy(bool) & ~is_gap
        is_plain = fits["."] | fits[","]
        text, units = without_affixes(text, is_plain, ~(is_plain | is_gap | is_undetected))
        fits = fitting(text) if len(units) == 1 else fits
        return cls(text, is_gap, fits, comparison, is_undetected, is_native, units)

    @property
    def is_censored(self) -> Bools:
        return (self.comparison != "") | self.is_undetected

    @property
    def strays(self) -> Bools:
        """The cells that no decimal mark can read."""
        return ~(self.fits["."] | self.fits[","] | self.is_gap | self.is_undetected)

    @property
    def mostly_numbers(self) -> bool:
        """Not so for bands such as <50 and >50, with no plain number among them."""
        has_number = ((self.fits["."] | self.fits[","]) & ~self.is_censored).any()
        return (
            bool(has_number) and 2 * self.strays.sum() < (~self.is_gap).sum() and not self.is_ticks
        )

    @cached_property
    def is_ticks(self) -> bool:
        """Whether cells such as 1,3 list ticked answers: always rising, among the same few options.
        Halves such as 1,5 and 2,5 are numbers.
        """
        cells = self.text[~self.is_gap]
        if (
            cells.str.contains("[,;|]").sum() < _FEWEST_LISTS
            or not cells.str.fullmatch(_LIST).all()
        ):
            return False
        lists = [list(map(int, re.findall(r"\d+", cell))) for cell in cells.unique()]
        later = {option for one in lists for option in one[1:]}
        are_options = later != {5} and max(later) <= max(one[0] for one in lists) + 1
        is_no_number = bool(self.strays.any())
        return is_no_number or (are_options and all(one == sorted(set(one)) for one in lists))

    @property
    def is_code(self) -> bool:
        """Whole numbers that arithmetic would change: 007, or more digits than a float holds."""
        marked = self.text.str.fullmatch(r"0[0-9]+|[0-9]{16,}").to_numpy(bool)
        return bool(marked.any()) and not self.text[~self.is_gap].str.contains("[.,]").any()

    def evident_decimal(self) -> str | None:
        """The mark that reads more cells than the other, if either does."""
        dot = self.fits["."].sum()
        comma = self.fits[","].sum()
        if dot == comma:
            return None
        return "." if dot > comma else ","

    def first_with_mark(self) -> int | None:
        marked = np.flatnonzero(
            self.text.str.contains("[.,]").to_numpy(bool) & self.fits["."] & ~self.is_native
        )
        return int(marked[0]) if len(marked) else None

    def first_stray(self, decimal: str) -> int | None:
        strays = np.flatnonzero(~(self.fits[decimal] | self.is_gap | self.is_undetected))
        return int(strays[0]) if len(strays) else None

    def values(self, decimal: str) -> Floats:
        """With each censored cell's limit."""
        plain = self.text.where(self.fits[decimal], "nan")
        plain = plain.str.replace(f"[{OTHER_MARK[decimal]}{_GROUPERS}]", "", regex=True)
        plain = plain.str.replace(",", ".").mask(self.is_native, self.text)
        return plain.to_numpy(object).astype(np.float64)


def stray_message(column: object, cell: object, place: str) -> str:
    return (
        f"Column {column!r} holds numbers, but {place} has {cell!r}. Correct it, declare it a "
        "gap with --na (na= in read_table), or leave the column out with --exclude (exclude=)."
    )
