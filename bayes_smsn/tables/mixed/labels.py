"""Cells that are labels."""

import numpy as np
import pandas as pd

from bayes_smsn.tables.numbers import GAP_WORDS
from bayes_smsn.tables.origin import Origin

_ALSO_ANSWERS = {"none", "-", "--"}  # beside "mild" or "+", these are levels


def _gap_words(distinct: list[str], origin: Origin) -> set[str]:
    """A frame marks its own gaps. In a file they are spelt, and `NA` may be Namibia."""
    if not origin.jumps:
        return {""}
    words = set(GAP_WORDS) - _ALSO_ANSWERS
    if not any(cell.startswith("+") for cell in distinct):
        words |= {"-", "--"}
    others = [cell for cell in distinct if cell.lower() not in words]
    if len(others) > 2 and all(
        len(cell) == 2 and cell.isalpha() and cell.isupper() for cell in others
    ):
        words.remove("na")
    return words | {word.strip().lower() for word in origin.gap_words}


def labels_in(frame: pd.DataFrame, name: object) -> pd.Series:
    """The column as objects, with text trimmed and None for a gap."""
    try:
        codes, distinct = pd.factorize(frame[name].astype(object).to_numpy())
    except TypeError:  # lists and the like
        codes, distinct = pd.factorize(frame[name].map(str, na_action="ignore").to_numpy(object))
    cells = [cell.strip() if isinstance(cell, str) else cell for cell in distinct]
    words = _gap_words([cell for cell in cells if isinstance(cell, str)], Origin.of(frame))
    kept = [None if isinstance(cell, str) and cell.lower() in words else cell for cell in cells]
    return pd.Series(np.fromiter([*kept, None], object)[codes], dtype=object)
