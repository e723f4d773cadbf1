"""Small pieces of sentences."""

from collections.abc import Iterable


def joined(parts: Iterable[str]) -> str:
    """As in "a, b and c"."""
    *most, last = list(parts) or [""]
    return f"{', '.join(most)} and {last}" if most else last


def capitalised(text: str) -> str:
    return text[:1].upper() + text[1:]
