"""A unit, percent or currency sign on every number of a column, and negatives in brackets."""

import numpy as np
import pandas as pd

from em_reference.arrays import Bools

_CURRENCY = r"(?:[a-z]{0,2}\$|[€£¥₹₩₽₺]|usd|eur|gbp|chf|jpy|cad|aud|inr|cny|kr\.?)"
_SYMBOL = (
    r"(?:[kmcµμn]?[gml]|t|s|ms|min|h|lbs?|oz|ft|in|mi|ha|k?w|k?wh|kcal|k?pa|mmhg|ppm|ppb|bpm|mph)"
)
_UNIT = rf"(?:[%‰]|°.?|{_CURRENCY}|{_SYMBOL}(?:[/²³^].*|[23])?|\s+[^\s\d.,()+-][^\s()]*)"
_SHAPE = (
    rf"([-+(]?)\s*({_CURRENCY})?\s*([-(]?)([0-9.,](?:[0-9.,'’\s]*[0-9])?)(\)?)(\s*{_UNIT})?(\)?)"
)
_CELLS_TRIED = 50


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
    units, marks = (parts[1] + parts[5]).str.strip(), marks[parts.index]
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
