"""What a column's name says about its role."""

import re
from typing import Any

import numpy as np

from em_reference.arrays import Floats

_FEWEST_ROWS = 10  # fewer numbers may well differ by chance
_IDENTIFYING = re.compile(
    r"(u?subj|p|pat|h|hh|g|uu)?id(num|no|code)?|subj(ect)?|patient|participant|person|individual"
    r"|respondent|child|pupil|student|school|sch|hospital|clinic|household|family|firm|company"
    r"|animal|mouse|rat|chick|litter|herd|employee|customer|user"
)
_PLACE = re.compile(
    r"class(room)?|cluster|group|site|cent(er|re)|ward|state|country|county|district|village"
    r"|region|province|plot|block|batch|unit|team|store|station|city|town|farm|lab|nest|brood"
    r"|mother|plant|tree|dog|pig|cow|player|worker|teacher|rater|judge|study|community|pair"
    r"|lot|plate|mom|dam|sire|cage|pen|stratum|run|rabbit|[a-z]{3,}id"
)
_TIME = re.compile(
    r"t|time(point|stamp)?|date|year|yr|quarter|month|week|wk|day|hour|minute|a?visit(n|num)?|wave"
    r"|period|occasion|session|round|trial|age|cycle|season|term|semester"
)
_MEMBER = re.compile(
    r"id|subj(ect)?|patient|participant|person|child|pupil|student|animal|class(room)?|ward|plot"
)
_MEASURE = re.compile(r"param(cd|eter)?|[a-z]{2}test(cd)?|measure|variable|analyte|indicator")


def words_of(name: Any) -> list[str]:
    words = re.findall(r"[a-z]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", str(name)).lower())
    return [word for word in words if word not in ("name", "number", "num", "no", "nr", "code")]


def _is_named(pattern: re.Pattern[str], name: Any) -> bool:
    """By its last word, so that school_size and class_mean are neither a school nor a class."""
    last = "".join(words_of(name)[-1:])
    return bool(pattern.fullmatch(last) or pattern.fullmatch(last.removesuffix("id")))


def identifies(name: Any) -> bool:
    return words_of(name)[:1] == ["id"] or _is_named(_IDENTIFYING, name)


def only_identifies(name: Any) -> bool:
    """As patient_no does, but not income_household."""
    return identifies(name) and (len(words_of(name)) == 1 or says_id(name))


def names_each_row(name: Any, values: Floats) -> bool:
    """Whether whole numbers are a patient's number in a table with one row for each."""
    is_distinct = len(np.unique(values[~np.isnan(values)])) == len(values) >= _FEWEST_ROWS
    return is_distinct and only_identifies(name)


def says_id(name: Any) -> bool:
    words = words_of(name)
    return "id" in words or (identifies(name) and "".join(words).endswith("id"))


def names_a_member(name: Any) -> bool:
    """One that is usually numbered within a larger group."""
    words = [word.removesuffix("id") for word in words_of(name) if word != "id"] or ["id"]
    return bool(_MEMBER.fullmatch(words[-1]))


def names_a_measure(name: Any) -> bool:
    return _is_named(_MEASURE, name)


def tells_time(name: Any) -> bool:
    return any(_TIME.fullmatch(word.removesuffix("s")) for word in words_of(name))


def tells_a_duration(name: Any) -> bool:
    """As an age does, or hours of study, which are more often measurements than times."""
    words = words_of(name)
    timed = [word for word in words if tells_time(word)]
    if len(words) == 1:
        return words[0] in ("age", "years", "hours", "minutes")
    return bool(timed) and all(word == "age" or word.endswith("s") for word in timed)


def names_a_place(name: Any) -> bool:
    return _is_named(_PLACE, name)
