"""A user's formula, rewritten wherever patsy would fit something other than was meant.

The rewritten text is the one that is fitted, shown and saved.
"""

import ast
import itertools
from collections.abc import Container
from typing import NamedTuple

from bayes_smsn.formulas import limits
from bayes_smsn.formulas.expressions import COMPARISONS, OPTIONS, Node, read_expression, syntax_tree
from bayes_smsn.formulas.operators import Expander, Terms, keyed
from bayes_smsn.formulas.parsing import Reader, Sides, split_at
from em_reference.errors import InputError

_OPERATORS = ("+", "-", "*", "/", ":", "**")


class Spelled(NamedTuple):
    text: str
    doubts: list[str]


def _check_text(text: str) -> None:
    limits.check_size(len(text), limits.MOST_CHARACTERS, "characters")
    depths = itertools.accumulate((one == "(") - (one == ")") for one in text)
    limits.check_size(max(depths, default=0), limits.MOST_BRACKETS, "brackets within one another")


def _respelled_factor(code: str) -> str:
    """R's poly takes several columns. No other argument may be given twice."""
    try:
        tree = syntax_tree(code)
    except InputError:
        raise
    except (SyntaxError, ValueError):  # reading the formula says why
        return code
    calls = [one for one in ast.walk(tree) if isinstance(one, ast.Call)]
    for call in calls:
        name = ast.unparse(call.func)
        if name == "poly" and call is tree and _make_polym(call):
            return ast.unparse(tree)
        by_position = OPTIONS.get(name, ())[: len(call.args) - 1]
        for keyword in call.keywords:
            if keyword.arg in by_position:
                raise InputError(f"{name}() is given its {keyword.arg} twice in the formula.")
    return code


def _make_polym(call: ast.Call) -> bool:
    columns = [one for one in call.args if not isinstance(one, ast.Constant)]
    degrees = [one for one in call.args if isinstance(one, ast.Constant)]
    if len(columns) < 2 or len(degrees) + len(call.keywords) > 1:
        return False
    call.func = ast.Name("polym")
    call.args = columns
    call.keywords += [ast.keyword("degree", one) for one in degrees]
    return True


def _outcome(code: str) -> str:
    """Left of the ~, operators are arithmetic, as in R. To patsy a sum is two outcomes."""
    inner = code
    while inner.startswith("(") and inner.endswith(")") and len(split_at(inner, _OPERATORS)) == 1:
        inner = inner[1:-1].strip()
    parts = split_at(inner, _OPERATORS)
    is_list = set(parts[1::2]) == {"+"} and not any(part[:1].isdigit() for part in parts[::2])
    return code if len(parts) == 1 or is_list else f"I({inner})"


class _Speller:
    def __init__(self, reader: Reader, labelled: Container[str]) -> None:
        self._reader = reader
        self._labelled = labelled
        self.doubts: list[str] = []

    def _node(self, code: str) -> Node:
        return read_expression(code, self._reader.as_typed(code, quote=""))

    def _is_label(self, code: str) -> bool:
        node = self._node(code).bare
        if node.operation == "column":
            return node.value in self._labelled
        return node.operation in ("C", *COMPARISONS)

    def _holds_constant(self, code: str) -> bool:
        node = self._node(code)
        return node.operation == "cr" and "constraints" not in dict(node.value)

    def _without_products_of_offsets(self, terms: Terms) -> Terms:
        """As in R, `x * offset(w)` is x and the offset."""
        kept = dict(terms)
        for key, term in terms.items():
            offsets = [one for one in term if self._node(one).operation == "offset"]
            if not offsets or len(term) == 1:
                continue
            if not keyed((one,) for one in offsets).keys() <= terms.keys():
                raise self._reader.error("an offset is a term by itself, as in x + offset(w).")
            del kept[key]
        return kept

    def _margins(self, terms: Terms) -> Terms:
        """patsy's cr() holds the constant and ours does not, so that part is a term of its own."""
        found = keyed(
            tuple(other for other in term if other != factor)
            for term in terms.values()
            for factor in term
            if self._holds_constant(factor)
        )
        if any(len(term) == 1 and self._is_label(term[0]) for term in terms.values()):
            found.pop(frozenset(), None)  # a label's levels hold the constant
        return found

    def _note_ratios(self, expander: Expander) -> None:
        for left, text in expander.nestings:
            if not any(self._is_label(factor) for term in left.values() for factor in term):
                self.doubts.append(
                    f"In a formula, {text} means the first term and its product with the second. "
                    f"For a ratio, write I({text})."
                )

    def terms(self, code: str) -> str:
        limits.check_size(
            len(split_at(code, _OPERATORS)) // 2, limits.MOST_TYPED_TERMS, "operators"
        )
        expander = Expander(self._reader, _respelled_factor)
        typed = expander.terms(code)
        has_intercept = () in self._reader.expanded(code)
        self._note_ratios(expander)
        if has_intercept:
            typed = keyed([()]) | typed
        meant = self._without_products_of_offsets(typed)
        meant = meant | self._margins(meant)
        if meant.keys() == typed.keys() and not expander.is_respelled:
            return code
        written = " + ".join(":".join(term) for term in meant.values() if term) or "1"
        return written if frozenset() in meant else f"{written} - 1"


def spelled_out(text: str, labelled: Container[str]) -> Spelled:
    """`labelled` holds the names of the columns of labels."""
    _check_text(text)
    reader = Reader(text)
    typed = reader.sides()
    speller = _Speller(reader, labelled)
    bars = tuple((speller.terms(terms), groups) for terms, groups in typed.bars)
    meant = Sides(_outcome(typed.outcome), speller.terms(typed.fixed), bars)
    if meant == typed:
        return Spelled(text, speller.doubts)
    random = "".join(f" + ({terms} | {groups})" for terms, groups in bars)
    return Spelled(reader.as_typed(f"{meant.outcome} ~ {meant.fixed}{random}"), speller.doubts)
