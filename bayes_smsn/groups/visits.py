"""When a visit took place, by its label: Baseline, Week 2, Month 6, Follow-up, or 2019Q1."""

import calendar
import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from em_reference.arrays import Floats

_DAYS = {
    "min|minute": 1 / 1440,
    "h|hr|hour": 1 / 24,
    "d|day": 1.0,
    "w|wk|week": 7.0,
    "m|mo|month": 365.25 / 12,
    "y|yr|year": 365.25,
}
_EARLY = ("screen(ing)?", "run in", "base ?(line)?|bl|pre( ?test)?|before|start|entry")
_LATE = (
    "post( ?test)?|after|end( of treatment)?|eot",
    "follow ?up|fu",
    "end of study|eos|final|exit",
)
_MONTHS = [name.lower() for name in calendar.month_abbr[1:]]
_NUMBER = r"(-?\d+(?:\.\d+)?)"
_YEAR = r"(?P<year>\d{4})"
_PERIODS = {
    4: r"q(?P<part>[1-4])",
    2: r"[hs](?P<part>[12])",
    12: rf"(?:m(?P<number>\d\d?)|(?P<part>{'|'.join(_MONTHS)})[a-z]*)",
}


def _in_years(label: str) -> float | None:
    found = re.fullmatch(rf"{_YEAR}[-/ ](\d\d)?\d\d", label)
    if found and int(label[-2:]) == (int(found["year"]) + 1) % 100:  # as a school year is written
        return float(found["year"])
    for count, part in _PERIODS.items():
        found = re.fullmatch(rf"{_YEAR}\W*{part}", label)
        if found := found or re.fullmatch(rf"{part}\W*{_YEAR}", label):
            text = found["part"] or found["number"]
            place = _MONTHS.index(text) if text in _MONTHS else int(text) - 1
            return int(found["year"]) + place / count
    return None


def _counted(label: str) -> tuple[str, float] | None:
    """What is counted, and how many. Units of time are turned into days."""
    if (years := _in_years(label)) is not None:
        return "years", years
    found = re.fullmatch(rf"([a-z]*) ?{_NUMBER} ?([a-z]*)", re.sub(r"(?<=[a-z])-", " ", label))
    if not found:
        return None
    word = found[1] + found[3]
    for unit, days in _DAYS.items():
        if re.fullmatch(f"({unit})s?", word):
            return "days", days * float(found[2])
    return word, float(found[2])


def _stage(label: str, stages: Sequence[str]) -> int | None:
    plain = label.replace("-", " ")
    return next((k for k, words in enumerate(stages) if re.fullmatch(words, plain)), None)


def positions_of(levels: Sequence[Any], must_say_when: bool = False) -> Floats | None:
    """None unless every label has a place of its own. Those with no number lie a typical step
    before or after the rest, but a baseline lies at zero if that is free. If they
    `must_say_when`, labels such as V1 and V2 are not enough.
    """
    labels = [" ".join(str(level).lower().replace("_", " ").split()) for level in levels]
    counted = {label: found for label in labels if (found := _counted(label))}
    units = {unit for unit, _ in counted.values()}
    places = {label: count for label, (_, count) in counted.items()}
    numbers = sorted(places.values()) or [0.0]
    step = float(np.median(np.diff(numbers))) if len(numbers) > 1 else abs(numbers[0]) or 1.0
    first = 0.0 if numbers[0] > 0 and units != {"years"} else numbers[0] - step
    for stages, start, sign in ((_EARLY[::-1], first, -1), (_LATE, numbers[-1] + step, 1)):
        own = {label: k for label in labels if (k := _stage(label, stages)) is not None}
        ranks = sorted(set(own.values()))
        places |= {label: start + sign * step * ranks.index(k) for label, k in own.items()}
    if len(units) > 1 or len(set(places.values())) < len(levels):
        return None
    if must_say_when and len(counted) == len(labels) and not units <= {"days", "years"}:
        return None
    return np.array([places[label] for label in labels])
