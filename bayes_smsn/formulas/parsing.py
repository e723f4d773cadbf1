"""A formula's outcome, terms and random effects. patsy expands the terms, and evaluates nothing."""

import difflib
import keyword
import re
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import patsy

from bayes_smsn.formulas.expressions import (
    AS,
    PAIRS,
    QUOTED,
    STRATA,
    SURVIVAL,
    Node,
    read_expression,
)
from em_reference.errors import InputError

Term = tuple[str, ...]
"""The names of its factors. The intercept has none."""
_STRING = r""""[^"]*"|'[^']*'"""
_TEXT = rf"`[^`]*`|{_STRING}"


def with_backticks(text: Any, columns: Iterable[Any]) -> str:
    """Around the names of these columns that have a space, where the text has none."""
    if not isinstance(text, str):
        raise InputError(f"A formula must be text, such as 'y ~ x * w', not {text!r}.")
    spaced = sorted((name for name in map(str, columns) if re.search(r"\w \S", name)), key=len)
    names = "|".join(rf"(?<![\w.]){re.escape(name)}(?![\w.])" for name in reversed(spaced))
    return re.sub(f"{_TEXT}|({names or '(?!)'})", lambda m: f"`{m[1]}`" if m[1] else m[0], text)


def _as_python(text: str, quoted: list[str]) -> str:
    """With each name that Python could not read as a call on its place in `quoted`."""

    def replacement(found: re.Match[str]) -> str:
        word = found[0]
        is_dotted = word[0].isalpha() and "." in word and not text[found.end() :].startswith("(")
        if word[0] == "`" or is_dotted or (keyword.iskeyword(word) and not word.istitle()):
            quoted.append(word.strip("`"))
            return f"{QUOTED}({quoted[-1]!r})"
        if word.startswith("as."):
            return word.replace("as.", AS, 1)
        return {"^": "**", "\n": " "}.get(word, word)

    return re.sub(rf"{_TEXT}|[\w.]+|\^|\n", replacement, text)


def split_at(code: str, marks: tuple[str, ...]) -> list[str]:
    """At these marks outside brackets and quotes. The marks stand between the parts."""
    parts = [""]
    depth = 0
    for piece in re.findall(rf"{_STRING}|\*\*|.", code):
        depth += (piece in ("(", "[")) - (piece in (")", "]"))
        if piece in marks and not depth:
            parts += [piece, ""]
        else:
            parts[-1] += piece
    return [part.strip() for part in parts]


def _split(code: str, mark: str) -> list[str]:
    return split_at(code, (mark,))[::2]


def _is_bar(code: str) -> bool:
    return code.startswith("(") and code.endswith(")") and len(_split(code[1:-1], "|")) > 1


class Sides(NamedTuple):
    """A formula's parts, as code that Python can read."""

    outcome: str
    fixed: str
    bars: tuple[tuple[str, str], ...]
    """What stands before and after each bar."""


class Bar(NamedTuple):
    """Random effects."""

    terms: list[Term]
    columns: tuple[str, ...]
    """Those whose values together name a group."""

    @property
    def name(self) -> str:
        return ":".join(self.columns)


class Reader:
    def __init__(self, text: str) -> None:
        self.text = text
        self.factors: dict[str, Node] = {}
        self._quoted: list[str] = []
        self._code = _as_python(text, self._quoted)

    def error(self, reason: str) -> InputError:
        return InputError(f"The formula {self.text!r} cannot be read: {reason}")

    def as_typed(self, code: str, quote: str = "`") -> str:
        for name in self._quoted:
            code = code.replace(f"{QUOTED}({name!r})", f"{quote}{name}{quote}")
        return code.replace(AS, "as.")

    def sides(self) -> Sides:
        if len(sides := _split(self._code, "~")) != 2 or not all(sides):
            raise self.error("it needs an outcome, one ~ and the terms, as in 'y ~ x * w'.")
        if not all(_split(sides[1], "+")):
            raise self.error("a + lacks a term on one side.")
        parts = ["+", *split_at(sides[1], ("+", "-"))]
        signed = list(zip(parts[::2], parts[1::2], strict=True))
        bars = [part for sign, part in signed if sign == "+" and _is_bar(part)]
        fixed = " ".join(f"{sign} {part}" for sign, part in signed if part not in bars)
        fixed = fixed.removeprefix("+").strip() or "1"
        halves = [_split(bar[1:-1], "|") for bar in bars]
        if not all(len(one) == 2 and all(one) for one in halves):
            raise self.error(
                "random effects go in a bracket with one bar, as in (1 + x | school). For "
                "uncorrelated ones, write (1 | school) + (0 + x | school)."
            )
        return Sides(sides[0], fixed, tuple((terms, groups) for terms, groups in halves))

    def bars(self, terms: str, groups: str) -> list[Bar]:
        """As in lme4, school/class stands for school and school:class."""
        found = []
        columns = list[str]()
        for part in _split(groups, "/"):
            for code in _split(part, ":"):
                node = read_expression(code, code) if code else None
                if node is None or node.operation != "column":
                    raise self.error(
                        "one column must follow the bar, or several, as in (1 | school/class) or "
                        "(1 | site:patient)."
                    )
                columns.append(node.value)
            found.append(Bar(self.terms(terms), tuple(dict.fromkeys(columns))))
        return found

    def factor(self, code: str) -> str:
        shown = self.as_typed(code, quote="")
        self.factors[shown] = read_expression(code, shown)
        return shown

    def expanded(self, code: str) -> list[tuple[str, ...]]:
        """The code of each term's factors."""
        try:
            found = patsy.ModelDesc.from_formula(code).rhs_termlist
        except Exception as error:  # patsy passes on the errors of Python's tokenizer too
            raise self.error(
                f"{getattr(error, 'message', 'a bracket or quote is open')}."
            ) from None
        return [tuple(one.code for one in term.factors) for term in found]

    def terms(self, code: str) -> list[Term]:
        return [tuple(map(self.factor, term)) for term in self.expanded(code)]


@dataclass(frozen=True, eq=False)
class Formula:
    text: str
    factors: dict[str, Node]
    outcome: str
    """Among the `factors`, as are the `offsets` and the `strata`."""
    fixed: list[Term]
    bars: list[Bar]
    offsets: list[str]
    strata: list[str]

    @classmethod
    def read(cls, text: str) -> Self:
        """By patsy's rules, as a saved imputer's is. A user's goes through `spelled_out` first."""
        reader = Reader(text)
        sides = reader.sides()
        left = [term for term in reader.terms(sides.outcome) if term]
        if len(left) != 1 or len(left[0]) > 1:
            raise reader.error("it must have one outcome. A sum of columns goes in I().")
        fixed = reader.terms(sides.fixed)
        bars = [bar for halves in sides.bars for bar in reader.bars(*halves)]
        factors = reader.factors
        alone = [term[0] for term in fixed if len(term) == 1]
        offsets = [name for name in alone if factors[name].operation == "offset"]
        strata = [name for name in alone if factors[name].operation == STRATA]
        fixed = [term for term in fixed if not (len(term) == 1 and term[0] in offsets + strata)]
        if not fixed:
            raise reader.error("it has no term.")
        formula = cls(text, factors, left[0][0], fixed, bars, offsets, strata)
        outcome = formula.outcome_node
        if set(outcome.columns[:1]) & {*formula.predictors, *formula.groups}:
            raise reader.error("its outcome is among its terms.")
        if reason := formula._misplaced():
            raise reader.error(reason)
        if outcome.operation == SURVIVAL and () not in fixed:  # the baseline hazard holds one
            return replace(formula, fixed=[(), *fixed])
        return formula

    def _misplaced(self) -> str | None:
        outcome = self.outcome_node
        in_terms = [self.factors[name] for term in self.fixed + self.random for name in term]
        for node in in_terms:
            if node.operation in PAIRS:
                return f"{node.operation}() belongs left of the ~."
            if node.operation == STRATA:
                return "strata() is a term by itself. For a slope in each stratum, add x:C(site)."
        if outcome.operation == STRATA or (self.strata and outcome.operation != SURVIVAL):
            return "strata() is for a Cox model, such as Surv(days, died) ~ arm + strata(site)."
        if outcome.operation != SURVIVAL:
            return None
        if not any(self.fixed):
            return "a Cox model needs a term."
        event = [name for node in outcome.arguments[1:] for name in node.columns]
        return "its event is among its terms." if set(event) & set(self.predictors) else None

    @property
    def outcome_node(self) -> Node:
        return self.factors[self.outcome]

    @property
    def never_gaps(self) -> list[str]:
        """The columns that the outcome's law takes as given, and so cannot draw."""
        node = self.outcome_node
        if node.operation not in PAIRS:
            return []
        if node.operation != SURVIVAL and node.trials:
            return node.trials.columns
        return self.columns_of([self.outcome, *self.strata])

    @property
    def random(self) -> list[Term]:
        """The terms before any bar."""
        return list(dict.fromkeys(term for bar in self.bars for term in bar.terms))

    @property
    def groups(self) -> list[str]:
        """The columns after any bar."""
        return list(dict.fromkeys(name for bar in self.bars for name in bar.columns))

    def columns_of(self, factors: Iterable[str]) -> list[str]:
        return list(dict.fromkeys(c for name in factors for c in self.factors[name].columns))

    @property
    def predictors(self) -> list[str]:
        """The columns of the terms, offsets and strata."""
        terms = *self.fixed, *self.random, self.offsets, self.strata
        return self.columns_of(name for term in terms for name in term)

    @property
    def columns(self) -> list[str]:
        named = [*self.columns_of([self.outcome]), *self.predictors, *self.groups]
        return list(dict.fromkeys(named))

    def with_random(self, groups: tuple[str, ...]) -> Self:
        """With one bar for these columns. The terms that hold them become its random effects."""
        own = {name for name, node in self.factors.items() if set(groups) & set(node.columns)}
        moved = [tuple(f for f in term if f not in own) for term in self.fixed if own & set(term)]
        random = [term for term in dict.fromkeys(self.random + moved) if not own & set(term)]
        return replace(
            self,
            factors={name: node for name, node in self.factors.items() if name not in own},
            fixed=[term for term in self.fixed if not own & set(term)],
            bars=[Bar(random, groups)],
            offsets=[name for name in self.offsets if name not in own],
            strata=[name for name in self.strata if name not in own],
        )

    def with_columns(self, names: Iterable[str]) -> Self:
        """With each of these as a further term."""
        added = {f"`{name}`": Node("column", value=name) for name in names}
        terms = self.fixed + [(name,) for name in added]
        return replace(self, factors=self.factors | added, fixed=terms)

    def matched(self, columns: Iterable[Any]) -> dict[str, Any]:
        """Each of its columns among a table's, which need not be named by text."""
        known = {str(name): name for name in columns}
        for name in self.columns:
            if name not in known:
                near = difflib.get_close_matches(name.lower(), [one.lower() for one in known], 1)
                meant = [one for one in known if [one.lower()] == near]
                hint = (
                    f"Did you mean {meant[0]!r}?"
                    if meant
                    else f"The columns are {', '.join(map(repr, list(known)[:20]))}."
                )
                raise InputError(f"The formula names {name!r}, which is not a column. {hint}")
        return {name: known[name] for name in self.columns}
