"""What a frame remembers of its file, and the warning about doubtful readings."""

import bisect
import re
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np
import pandas as pd

_ATTRIBUTE = "bayes_smsn"
_FILTERS = threading.RLock()
_IDENTIFIER = re.compile(
    r"(^|[^a-z])(id|code|zip|postcode|uuid)$|^id[^a-z]"
    r"|^(index|row|no\.?|#|unnamed: 0)$|(?-i:[a-z]I[Dd])$",
    re.IGNORECASE,
)


class TableWarning(UserWarning):
    """The table was read, but on an assumption that deserves a look."""


@contextmanager
def filtered(action: Literal["error", "ignore"], category: type[Warning]) -> Iterator[None]:
    """Threads share the warning filters, and two at once could leave them changed for good."""
    with _FILTERS, warnings.catch_warnings(action=action, category=category):
        yield


def named_like_identifier(name: Any) -> bool:
    return bool(_IDENTIFIER.search(str(name)))


@dataclass
class Origin:
    """What a frame remembers of its file. It lives in `attrs` as plain lists and text."""

    notes: list[str] = field(default_factory=list)
    unreadable: dict[str, str] = field(default_factory=dict)
    """Columns of numbers that could not be read, with the error to raise if one is needed."""
    jumps: list[list[int]] = field(default_factory=list)
    """[row, line] wherever the line is not the previous row's plus one."""
    gap_words: list[str] = field(default_factory=list)
    """The spellings of a gap that the reader was given."""
    gap_spellings: list[str] = field(default_factory=list)
    """Those that the file's columns of numbers use, in lower case, and "" if any cell is blank."""

    @classmethod
    def of(cls, frame: pd.DataFrame) -> "Origin":
        return cls(**frame.attrs.get(_ATTRIBUTE, {}))

    def attach(self, frame: pd.DataFrame) -> None:
        frame.attrs[_ATTRIBUTE] = vars(self)

    def place(self, label: Any) -> str:
        if not (self.jumps and isinstance(label, int | np.integer) and label >= 0):
            return f"row {label}"
        row, line = self.jumps[bisect.bisect(self.jumps, label, key=lambda jump: jump[0]) - 1]
        return f"row {label} (line {line + label - row} of the file)"
