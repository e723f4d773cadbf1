"""Pieces of sentences, and a frame and a string that display better than plain ones."""

from collections.abc import Iterable
from html import escape
from typing import Any

import pandas as pd


def joined(parts: Iterable[str]) -> str:
    """As in "a, b and c"."""
    *most, last = list(parts) or [""]
    return f"{', '.join(most)} and {last}" if most else last


def capitalised(text: str) -> str:
    return text[:1].upper() + text[1:]


class NotedFrame(pd.DataFrame):
    """The note is in `attrs`. Whatever is computed from the frame is a plain one."""

    def __repr__(self) -> str:
        with pd.option_context("display.max_columns", None, "display.width", 120):
            return f"{super().__repr__()}\n\n{self.attrs['note']}"

    def _repr_html_(self) -> Any:
        table = super()._repr_html_()  # type: ignore[misc]
        return table and f"{table}<p>{escape(self.attrs['note'])}</p>"


def with_note(frame: pd.DataFrame, note: str) -> pd.DataFrame:
    noted = NotedFrame(frame)
    noted.attrs["note"] = note
    return noted


class Verdict(str):
    """A string that a notebook shows as its lines."""

    __slots__ = ()

    def _repr_pretty_(self, printer: Any, _: bool) -> None:
        printer.text(str(self))

    def _repr_html_(self) -> str:
        return "".join(f"<p>{escape(line)}</p>" for line in self.split("\n"))
