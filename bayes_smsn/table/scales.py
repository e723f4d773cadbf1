"""Answers in English words that have a customary order, as on a Likert scale."""

import re
from typing import Any

# Each scale from its lowest step to its highest. Words that share a step are parted by a slash.
_MIDDLE = "neutral/neither/undecided/neither {0} nor {1}/neither {1} nor {0}"
_STRENGTHS = (
    "completely/totally/extremely",
    "strongly/very/highly",
    "mostly",
    "",
    "moderately/fairly/rather/quite",
    "somewhat/tend to",
    "slightly/mildly/a little",
)
_OPPOSITES = (
    ("disagree", "agree"),
    ("disapprove", "approve"),
    ("oppose", "support"),
    ("oppose", "favor"),
    ("oppose", "favour"),
    ("dissatisfied", "satisfied"),
    ("unsatisfied", "satisfied"),
    ("unhappy", "happy"),
    ("unlikely", "likely"),
    ("unimportant", "important"),
    ("uncomfortable", "comfortable"),
    ("unsafe", "safe"),
    ("difficult", "easy"),
    ("negative", "positive"),
    ("false", "true"),
)
_DEGREES = (
    "not at all/not",
    "not very/not too/not so",
    "slightly/a little/a little bit/a bit",
    "somewhat",
    "moderately/fairly/pretty",
    "quite/quite a bit",
    "",
    "very/very much/a lot",
    "extremely/a great deal",
    "completely",
)
_LADDERS = (
    "never, almost never/hardly ever/very rarely, rarely/seldom, occasionally, sometimes, "
    "fairly often, often/frequently, very often/very frequently, usually/most of the time, "
    "almost always, always",
    "none of the time, a little of the time, some of the time, most of the time, all of the time",
    "not at all, several days, more than half the days, nearly every day",
    "never, less than monthly, monthly, weekly, daily/every day",
    "terrible, very poor/very bad, poor/bad, below average, fair/average/neutral/ok/okay, "
    "above average, good, very good, excellent, outstanding",
    "none, very low, low, medium/moderate/mid/middle/average/normal, high, very high",
    "none, minimal/very mild, mild, moderate, moderately severe, severe, very severe/extreme",
    "much worse, worse, somewhat worse/slightly worse, same/about the same/no change/unchanged, "
    "somewhat better/slightly better, better, much better",
)


def _steps(ladder: list[str]) -> dict[str, int]:
    return {word: k for k, step in enumerate(ladder) for word in step.split("/")}


def _qualified(strengths: tuple[str, ...], word: str) -> list[str]:
    """As "strongly agree", and as "agree strongly"."""
    return [
        "/".join(f"{one} {word}".strip() + f"/{word} {one}".rstrip() for one in step.split("/"))
        for step in strengths
    ]


def _two_sided(against: str, pro: str) -> list[str]:
    middle = _MIDDLE.format(against, pro)
    return [*_qualified(_STRENGTHS, against), middle, *_qualified(_STRENGTHS, pro)[::-1]]


_SCALES = [
    *(_steps(ladder.split(", ")) for ladder in _LADDERS),
    *(_steps(_two_sided(*pair)) for pair in _OPPOSITES),
    _steps(list(_DEGREES)),
]


def in_customary_order(levels: list[Any]) -> list[Any] | None:
    """If three or more levels are each another step of one scale. A further answer, such as
    "don't know", has no place in it, and leaves them all unordered.
    """
    if len(levels) < 3 or not all(isinstance(level, str) for level in levels):
        return None
    words = [re.sub(r"[\s_-]+", " ", level.casefold()).strip(" .") for level in levels]
    quality = words[0].rpartition(" ")[2]  # as in "not at all worried" to "very worried"
    is_graded = any(word.startswith(("not ", "slightly ", "very ")) for word in words)
    graded = [_steps(_qualified(_DEGREES, quality))] if is_graded else []
    for scale in _SCALES + graded:
        if all(word in scale for word in words) and len({scale[w] for w in words}) == len(words):
            return [levels[words.index(word)] for word in sorted(words, key=scale.__getitem__)]
    return None
