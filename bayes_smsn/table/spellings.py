"""Labels that may be one level, typed in several ways."""

import unicodedata
from collections.abc import Iterable

from bayes_smsn.table.column import Column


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
