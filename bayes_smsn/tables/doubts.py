"""What in a table's values should be looked at before its results are trusted."""

import warnings
from typing import Any

import numpy as np

from bayes_smsn.tables.coded_numbers import gap_codes
from bayes_smsn.tables.origin import TableWarning
from em_reference.arrays import Bools, Floats

_FEWEST_VALUES, _MOST_NAMED = 5, 6


def _listed(parts: list[str]) -> str:
    more = len(parts) - _MOST_NAMED
    return ", ".join(parts[:_MOST_NAMED]) + f" and {more} more" * (more > 0)


def find_doubts(X: Floats, names: list[Any], is_number: Bools, is_censored: Bools) -> list[str]:
    """A sentence for each code that may stand for a gap, and one for nearly empty columns."""
    codes: dict[float, dict[Any, int]] = {}
    for j in np.flatnonzero(is_number):
        for code in gap_codes(X[~np.isnan(X[:, j]), j]):
            codes.setdefault(code, {})[names[j]] = int((X[:, j] == code).sum())
    sentences = []
    for code, counts in codes.items():
        first, value = next(iter(counts)), f"{code:.10g}"
        sentences.append(
            f"The value {value} lies far from all others in {sum(counts.values()):,} cells of "
            f"{_listed(list(map(repr, counts)))}, and is modelled as data. If it stands for a gap, "
            f"give --na {value}, or --na '{first}={value}' for one column. In Python, use "
            "read_table(na=...), or put NaN in its place."
        )
    sizes = (~np.isnan(X) | is_censored).sum(axis=0)
    fewest = max(_FEWEST_VALUES, min(len(names) + 2, len(X) // 10)) * (len(X) >= 4 * _FEWEST_VALUES)
    if sparse := [
        f"{names[j]!r} ({sizes[j]})" for j in np.flatnonzero((sizes > 0) & (sizes < fewest))
    ]:
        sentences.append(
            f"Very few values are observed in {_listed(sparse)}. Such a column's imputations rest "
            "on the prior, and it can stop a fit from converging. Leave it out with --exclude "
            "(exclude=)."
        )
    return sentences


def warn_of(doubts: list[str], depth: int = 2) -> None:
    """To the caller of the public function that is `depth` calls up."""
    for sentence in doubts:
        warnings.warn(sentence, TableWarning, stacklevel=depth + 2)
