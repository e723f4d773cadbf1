"""Cells that are labels, and labels that may be one level typed in several ways."""

import re
import unicodedata
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from bayes_smsn.files.numbers import GAP_WORDS, TextColumn
from bayes_smsn.files.origin import Origin
from bayes_smsn.table.column import Column

_ALSO_ANSWERS = {"none", "-", "--"}  # beside "mild" or "+", these are levels
_COUNTRY = re.compile("[A-Z]{2}")
_ABBREVIATION = re.compile("[A-Z]{2,5}|[A-Z][a-z]")


def find_respellings(columns: Iterable[Column]) -> list[str]:
    """A sentence for each column with labels that differ only in how they were typed."""
    sentences = []
    for column in columns:
        spellings: dict[str, list[str]] = {}
        for level in (level for level in column.levels if isinstance(level, str)):
            plain = " ".join(unicodedata.normalize("NFKC", level).casefold().split()).rstrip(".")
            spellings.setdefault(plain, []).append(level)
        if alike := [same for same in spellings.values() if len(same) > 1]:
            sentences.append(
                f"Column {column.name!r} has the labels {', '.join(map(repr, alike[0][:5]))}, "
                "which are modelled as different levels. If they mean the same, spell them alike."
            )
    return sentences


def _gap_words(distinct: list[str], origin: Origin) -> set[str]:
    """A frame marks its own gaps. In a file they are spelt, and `NA` may be Namibia."""
    if not origin.jumps:
        return {""}
    words = set(GAP_WORDS) - _ALSO_ANSWERS
    if not any(cell.startswith("+") for cell in distinct):
        words |= {"-", "--"}
    others = [cell for cell in distinct if cell.lower() not in words]
    are_countries = len(others) > 2 and all(_COUNTRY.fullmatch(cell) for cell in others)
    if are_countries or ("" in origin.gap_spellings and "na" not in origin.gap_spellings):
        words.remove("na")
    return words | {word.strip().lower() for word in origin.gap_words}


def labels_in(frame: pd.DataFrame, name: object, levels: tuple[Any, ...] = ()) -> pd.Series:
    """The column as objects, with text trimmed and None for a gap. Known `levels` are no gaps."""
    try:
        codes, distinct = pd.factorize(frame[name].astype(object).to_numpy())
    except TypeError:  # lists and the like
        codes, distinct = pd.factorize(frame[name].map(str, na_action="ignore").to_numpy(object))
    cells = [cell.strip() if isinstance(cell, str) else cell for cell in distinct]
    words = _gap_words([cell for cell in cells if isinstance(cell, str)], Origin.of(frame))
    words -= {level.lower() for level in levels if isinstance(level, str)}
    kept = [None if isinstance(cell, str) and cell.lower() in words else cell for cell in cells]
    return pd.Series(np.fromiter([*kept, None], object)[codes], dtype=object)


def _doubt_of_na(name: Any, cells: pd.Series, levels: list[str], origin: Origin) -> list[str]:
    typed = (cell.strip() for cell in cells.unique() if isinstance(cell, str))
    word = next((cell for cell in typed if cell.lower() == "na"), None)
    if word is None or "na" in map(str.lower, origin.gap_words):
        return []
    if word in levels:
        if all(map(_COUNTRY.fullmatch, levels)):
            return []
        return [
            f"Column {name!r} keeps {word!r} as a level, because the file's gaps are blank. If it "
            f"stands for a gap, give --na '{name}={word}' (na= in read_table)."
        ]
    return [
        f"Column {name!r} has {word!r}, which is read as a gap. If it is a level, like "
        f"{levels[0]!r}, give it another name in the file."
    ] * all(map(_ABBREVIATION.fullmatch, levels))


def doubts_of_labels(frame: pd.DataFrame, columns: list[Column]) -> list[str]:
    """Where a file does not make plain whether NA is a level, or 1,3 a list."""
    origin = Origin.of(frame)
    sentences = []
    for column in (one for one in columns if one.is_labelled and origin.jumps):
        name = column.name
        levels = list(map(str, column.levels))
        sentences += _doubt_of_na(name, frame[name], levels, origin)
        pair = next((level for level in levels if re.fullmatch(r"\d+,\d+", level)), None)
        if pair and not TextColumn.of(levels).strays.any():
            sentences.append(
                f"Column {name!r} is read as lists of ticked answers, such as {pair!r}. If they "
                "are numbers, give --decimal , (decimal= in read_table)."
            )
    return sentences
