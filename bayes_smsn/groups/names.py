"""What a column's name says about its role."""

import re
from typing import Any

import pandas as pd

_IDENTIFYING = re.compile(
    r"(u?subj|p|pat|h|hh|g|uu)?id(num|no|code)?|subj(ect)?|patient|participant|person|individual"
    r"|respondent|child|pupil|student|school|sch|hospital|clinic|household|family|firm|company"
    r"|animal|mouse|rat|chick|litter|herd|employee|customer|user"
)
_PLACE = re.compile(
    r"class(room)?|cluster|group|site|cent(er|re)|ward|state|country|county|district|village"
    r"|region|province|plot|block|batch|unit|team|store|station"
)
_TIME = re.compile(
    r"t|time(point|stamp)?|date|year|yr|quarter|month|week|day|hour|minute|visit|avisit|wave"
    r"|period|occasion|session|round|trial|age"
)


def words_of(name: Any) -> list[str]:
    words = re.findall(r"[a-z]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", str(name)).lower())
    return [word for word in words if word not in ("name", "number", "num", "no", "nr", "code")]


def _is_named(pattern: re.Pattern[str], name: Any) -> bool:
    """By its last word, so that school_size and class_mean are neither a school nor a class."""
    last = "".join(words_of(name)[-1:])
    return bool(pattern.fullmatch(last) or pattern.fullmatch(last.removesuffix("id")))


def identifies(name: Any) -> bool:
    return words_of(name)[:1] == ["id"] or _is_named(_IDENTIFYING, name)


def may_be_quantity(frame: pd.DataFrame, name: Any) -> bool:
    words = words_of(name)
    return frame[name].dtype.kind in "fiu" and not ("id" in words or "".join(words).endswith("id"))


def tells_time(name: Any) -> bool:
    return any(_TIME.fullmatch(word.removesuffix("s")) for word in words_of(name))


def names_a_place(name: Any) -> bool:
    return _is_named(_PLACE, name)
