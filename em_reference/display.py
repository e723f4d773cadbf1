"""A result as a small card in a notebook."""

from collections.abc import Iterable, Mapping
from html import escape
from typing import Any

import numpy as np

_MOST_LINES = 30  # so that a notebook's display stays short


def _cell(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:,.1f}" if 1000 <= abs(value) < 1e12 else f"{value:.4g}"
    if isinstance(value, np.ndarray):
        return np.array2string(value, precision=3, threshold=16, edgeitems=2)
    return str(value)


def _line(cells: Iterable[Any], tag: str = "td") -> str:
    return "".join(f"<{tag}>{escape(_cell(cell))}</{tag}>" for cell in cells)


def card(
    title: str,
    lines: Mapping[str, Any] | None = None,
    headings: Iterable[str] = (),
    sentences: Iterable[str] = (),
) -> str:
    """HTML. With `headings`, each of the `lines` has a value for each."""
    headings = list(headings)
    rows = [_line(["", *headings], "th")] if headings else []
    for name, value in list((lines or {}).items())[:_MOST_LINES]:
        rows.append(_line([name], "th") + _line(value if headings else [value]))
    if lines and len(lines) > _MOST_LINES:
        rows.append(_line([f"and {len(lines) - _MOST_LINES} more"]))
    table = "".join(f"<tr>{row}</tr>" for row in rows)
    parts = [f"<p><strong>{escape(title)}</strong></p>"]
    parts += [f"<p>{escape(sentence)}</p>" for sentence in sentences]
    return f"<div>{''.join(parts)}<table>{table}</table></div>"
