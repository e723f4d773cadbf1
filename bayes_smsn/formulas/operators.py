"""The terms that a formula's operators make, with a refusal wherever a typed one would vanish."""

import itertools
import math
from collections.abc import Callable, Iterable

from bayes_smsn.formulas.limits import MOST_TERMS, check_size
from bayes_smsn.formulas.parsing import Reader, Term, split_at

_FROM_LOOSEST = (("+", "-"), ("*", "/"), (":",), ("**",))
Terms = dict[frozenset[str], Term]
"""Each under a key that ignores spaces and the order of its factors. The intercept is left out."""


def keyed(terms: Iterable[Term]) -> Terms:
    found: Terms = {}
    for term in terms:
        factors = {factor.replace(" ", ""): factor for factor in term}
        found.setdefault(frozenset(factors), tuple(factors.values()))
        check_size(len(found), MOST_TERMS, "terms")
    return found


def _product(left: Terms, right: Terms) -> Terms:
    return keyed(one + other for one in left.values() for other in right.values())


class Expander:
    def __init__(self, reader: Reader, respell: Callable[[str], str]) -> None:
        self._reader = reader
        self._respell = respell
        self.is_respelled = False
        """Whether patsy would have made other terms of the text."""
        self.nestings: list[tuple[Terms, str]] = []
        """For each /, the terms on its left and its text."""

    def terms(self, code: str) -> Terms:
        for marks in _FROM_LOOSEST:
            if len(parts := split_at(code, marks)) > 1:
                return self._folded(parts)
        if code.startswith("(") and code.endswith(")"):
            return self.terms(code[1:-1].strip())
        if code in ("", "0", "1"):
            return {}
        factor = self._respell(code)
        self.is_respelled |= factor != code
        return keyed([(factor,)])

    def _folded(self, parts: list[str]) -> Terms:
        found = self.terms(parts[0])
        for place in range(1, len(parts), 2):
            mark, operand = parts[place : place + 2]
            text = self._reader.as_typed(" ".join(parts[: place + 2]).strip())
            if mark == "**":
                found = self._power(found, operand, text)
            else:
                found = self._joined(found, mark, self.terms(operand), text)
            check_size(len(found), MOST_TERMS, "terms")
        return found

    def _joined(self, left: Terms, mark: str, right: Terms, text: str) -> Terms:
        if mark == "+":
            return left | right
        if mark == "-":
            if right and not right.keys() & left.keys():
                raise self._reader.error(
                    f"a minus removes a term, and the last one of {text} is not among those "
                    "before it. A difference goes in I(), as in I(x - w)."
                )
            return {key: term for key, term in left.items() if key not in right}
        if mark == "/":
            self.nestings.append((left, text))
            found = left | _product(keyed([sum(left.values(), ())]), right)
        elif mark == "*":
            found = left | right | _product(left, right)
        else:
            found = _product(left, right)
        if left and right and found.keys() in (left.keys(), right.keys()):
            raise self._reader.error(
                f"in {text}, a term times itself is that term again. A square goes in I(), as in "
                "I(x ** 2)."
            )
        return found

    def _power(self, base: Terms, exponent: str, text: str) -> Terms:
        if not exponent.isdecimal() or (len(base) == 1 and len(*base.keys()) > 1):
            raise self._reader.error(f"{text} is no product of terms. Arithmetic goes in I().")
        if len(base) == 1:
            self.is_respelled = True
            ((factor,),) = base.values()
            return keyed([(f"I({factor} ** {exponent})",)])
        orders = range(1, min(int(exponent[:9]), len(base)) + 1)
        check_size(sum(math.comb(len(base), order) for order in orders), MOST_TERMS, "terms")
        chosen = (itertools.combinations(base.values(), order) for order in orders)
        return keyed(sum(terms, ()) for terms in itertools.chain(*chosen))
