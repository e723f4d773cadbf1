"""A formula's matrices, for any values of its columns. patsy names and codes their columns."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
import patsy
from patsy.categorical import C

from bayes_smsn.formulas import bases
from bayes_smsn.formulas.expressions import (
    ARITHMETIC,
    COMPARISONS,
    ELEMENTWISE,
    OPTIONS,
    PAIRS,
    STRATA,
    SURVIVAL,
    TRIALS,
    Node,
)
from bayes_smsn.formulas.limits import MOST_COEFFICIENTS, check_size
from bayes_smsn.formulas.parsing import Formula, Term
from em_reference.arrays import Bools, Floats
from em_reference.errors import InputError

Columns = Mapping[str, Floats]
"""A label stands as its position among its column's levels, and a gap as NaN."""
_MOST_LEVELS = 500  # a column with more is an identifier or a measurement
_EVENT_WORDS = (("false", "true"), ("no", "yes"), ("n", "y"), ("0", "1"))


class Coded(NamedTuple):
    """The columns of a matrix, as products of factors and contrasts."""

    names: list[str]
    spans: dict[Term, slice]
    products: list[list[tuple[str, Floats | None]]]


@dataclass(frozen=True, eq=False)
class Design:
    """What cannot be computed, such as the log of a negative number, is not finite."""

    formula: Formula
    labels: dict[str, tuple[Any, ...]]
    """The levels of the columns that hold labels."""
    learned: dict[str, Floats] = field(default_factory=dict)
    """Knots, centres and the values that are levels, by the key of the expression."""
    integers: tuple[str, ...] = ()
    """The columns whose numbers are shown without a point, as levels."""

    def learning_from(self, observed: Columns, fitted: Bools | None = None) -> Self:
        """The outcome's column may be left out. Only the `fitted` rows give levels."""
        for name, node in self.formula.factors.items():
            if name == self.formula.outcome and not set(node.columns) <= observed.keys():
                continue
            x = self.factor(name, observed)
            if self._is_categorical(node) and name != self.formula.outcome:
                own = x if fitted is None else x[fitted]
                self.learned[f"levels of {node.key}"] = self._levels_in(name, own)
        return self

    @staticmethod
    def _inside(node: Node) -> Node:
        return node.arguments[0].bare if node.operation in ("C", "offset") else node.bare

    def _labels_of(self, node: Node) -> tuple[Any, ...] | None:
        if node.operation in COMPARISONS:
            return (False, True)
        return self.labels.get(node.value) if node.operation == "column" else None

    def _is_categorical(self, node: Node) -> bool:
        return node.operation == "C" or self._labels_of(node.bare) is not None

    def _levels_in(self, name: str, x: Floats) -> Floats:
        labels = self._labels_of(self._inside(self.formula.factors[name]))
        levels = np.unique(x)
        if labels and np.isnan(x).any():  # a gap may be given any of them
            levels = np.arange(len(labels), dtype=float)
        if not 1 < len(levels := levels[np.isfinite(levels)]) <= _MOST_LEVELS:
            raise InputError(
                f"The term {name!r} has {len(levels):,} level(s), not 2 to {_MOST_LEVELS}."
            )
        return levels

    def _compared(self, node: Node, columns: Columns) -> Floats:
        left, right = (one.bare for one in node.arguments)
        if node.operation in ("Eq", "NotEq") and left.operation == "constant":
            left, right = right, left
        if (labels := self._labels_of(left)) and right.operation == "constant":
            if node.operation not in ("Eq", "NotEq"):
                raise InputError(f"{left.key} holds labels, which only == and != can compare.")
            right = right._replace(value=_position(right.value, labels, left.key))
            x = self._evaluate(left, columns, may_be_label=True)
            y = self._evaluate(right, columns)
        else:
            x = self._evaluate(left, columns)
            y = self._evaluate(right, columns)
        return np.where(np.isnan(x + y), np.nan, COMPARISONS[node.operation](x, y))

    def _evaluate(self, node: Node, columns: Columns, may_be_label: bool = False) -> Any:
        name = node.operation
        if name == "column":
            if not may_be_label and self.labels.get(node.value) not in (None, (False, True)):
                level = self.labels[node.value][-1]
                raise InputError(
                    f"Column {node.value!r} holds labels, so the formula cannot compute with it. "
                    f"Compare it with a level, as in I({node.key} == {str(level)!r})."
                )
            return columns[node.value]
        if name in COMPARISONS:
            return self._compared(node, columns)
        if name == "constant" and not isinstance(node.value, str):
            return float(node.value)
        if name in ("constant", "C", "offset", STRATA, *PAIRS):
            raise InputError(f"The formula cannot compute with {node.key}.")
        if name == "polym":
            singles = [Node("poly", (one,), node.value) for one in node.arguments]
            return bases.products([self._evaluate(one, columns) for one in singles])
        arguments = [self._evaluate(one, columns) for one in node.arguments]
        if any(np.ndim(one) > 1 for one in arguments):
            raise InputError(f"The formula cannot compute with a spline or poly(): {node.key}.")
        if name not in OPTIONS:
            return (ELEMENTWISE.get(name) or ARITHMETIC[name])(*arguments)
        x = np.atleast_1d(arguments[0])
        options = dict(node.value)
        key = node.key
        if key not in self.learned:
            self.learned[key] = bases.learn(name, x[np.isfinite(x)], options)
        return bases.expand(name, x, options, self.learned[key])

    def _events(self, node: Node, columns: Columns) -> Floats:
        x = self._evaluate(node, columns, may_be_label=True)
        key = f"event of {node.key}"
        if key not in self.learned:
            self.learned[key] = np.array([_event_code(node, x, self._labels_of(node))])
        return np.where(np.isnan(x), np.nan, x == self.learned[key][0])

    @property
    def event(self) -> str | None:
        """Which value of a column was read as the event of `Surv()`."""
        node = self.formula.outcome_node.arguments[-1].bare
        if node.operation != "column" or (code := self.learned.get(f"event of {node.key}")) is None:
            return None
        labels = self._labels_of(node)
        return f"{node.value} = {labels[int(code[0])] if labels else int(code[0])}"

    def _parts(self, node: Node, columns: Columns) -> list[Any]:
        if node.operation == STRATA:
            return [self._evaluate(one.bare, columns, may_be_label=True) for one in node.arguments]
        first = self._evaluate(node.arguments[0], columns)
        if node.operation == SURVIVAL:
            has_event = len(node.arguments) > 1
            return [first, self._events(node.arguments[1].bare, columns) if has_event else 1.0]
        if node.trials:
            return [first, self._evaluate(node.trials, columns)]
        return [first, first + self._evaluate(node.arguments[1], columns)]

    def factor(self, name: str, columns: Columns) -> Floats:
        """Its numbers. Those of a label or a comparison are positions among the levels. `Surv()`
        gives the time and the event, and `cbind()` the successes and the trials.
        """
        node = self.formula.factors[name]
        with np.errstate(all="ignore"):
            if node.operation in (SURVIVAL, TRIALS, STRATA):
                parts = self._parts(node, columns)
                if any(np.ndim(one) > 1 for one in parts):
                    raise InputError(f"{name} cannot hold a spline or poly().")
                return np.column_stack(np.broadcast_arrays(*parts))
            return np.asarray(self._evaluate(self._inside(node), columns, may_be_label=True))

    def strata(self, columns: Columns, n: int) -> Floats:
        """(n, any) values, which the rows of a stratum share."""
        parts = [self.factor(name, columns) for name in self.formula.strata]
        return np.column_stack([np.zeros(n), *parts])

    def outcome_levels(self) -> tuple[Any, ...] | None:
        return self._labels_of(self._inside(self.formula.factors[self.formula.outcome]))

    @cached_property
    def _levels(self) -> dict[str, Floats]:
        keys = {name: f"levels of {node.key}" for name, node in self.formula.factors.items()}
        return {name: self.learned[key] for name, key in keys.items() if key in self.learned}

    def _example(self, name: str) -> Any:
        """One row of a factor, from which patsy takes its width or its levels."""
        node = self.formula.factors[name]
        if name not in self._levels:
            return np.zeros_like(self.factor(name, dict.fromkeys(node.columns, np.ones(1))))
        inside = self._inside(node)
        levels = self._levels[name].tolist()
        if labels := self._labels_of(inside):
            levels = [labels[int(code)] for code in levels]
        elif inside.operation == "column" and inside.value in self.integers:
            levels = list(map(int, levels))
        wanted = dict(node.value).get("contrast") if node.operation == "C" else None
        if not isinstance(wanted := wanted or ("Treatment",), tuple) or wanted[0] not in _CONTRASTS:
            raise InputError(f"The contrast of {name!r} must be Treatment or Sum.")
        # patsy takes a number for a level if there is such a one, and otherwise for a position.
        chosen = [levels[_position(level, levels, name)] for level in wanted[1:]]
        return C(np.fromiter(levels[:1], object), _CONTRASTS[wanted[0]](*chosen), levels)

    def reference_of(self, name: str, values: Floats) -> int:
        """Which of a factor's values `C()` names as its reference, or else the first."""
        node = self.formula.factors[name]
        wanted = dict(node.value).get("contrast") if node.operation == "C" else None
        if not (isinstance(wanted, tuple) and wanted[0] == "Treatment" and len(wanted) > 1):
            return 0
        labels = self._labels_of(self._inside(node))
        levels = [labels[int(code)] for code in values] if labels else values.tolist()
        return _position(wanted[1], levels, name) if self._inside(node).operation == "column" else 0

    def takes_as_label(self, column: str) -> bool:
        """Whether it holds labels, or is given to `C()`."""
        factors = (self.formula.factors[name] for name in self._levels)
        is_in_c = any(one.operation == "C" and one.columns == [column] for one in factors)
        return column in self.labels or is_in_c

    def _check_width(self, terms: list[Term], example: dict[str, Any]) -> None:
        """However its labels are coded, a term lies between the two products here."""
        least = {}
        most = {}
        for name, one in example.items():
            is_label = name in self._levels
            most[name] = len(self._levels[name]) if is_label else one.size
            least[name] = most[name] - 1 if is_label else one.size
        total = sum(math.prod(least[name] for name in term) for term in terms)
        widest = max(math.prod(most[name] for name in term) for term in terms)
        check_size(max(total, widest), MOST_COEFFICIENTS, "coefficients")

    def off_their_levels(self, columns: Columns) -> list[str]:
        """The columns of numbers that are taken as labels, and hold a value that is no level."""
        return [
            self.formula.factors[name].columns[0]
            for name, levels in self._levels.items()
            if not self._labels_of(self._inside(self.formula.factors[name]))
            and not np.isin(self.factor(name, columns), levels).all()
        ]

    def coded(self, terms: list[Term]) -> Coded:
        if not terms:
            return Coded([], {}, [])
        example = {name: self._example(name) for term in terms for name in term}
        self._check_width(terms, example)
        theirs = [patsy.Term(list(map(patsy.LookupFactor, term))) for term in terms]
        (info,) = patsy.design_matrix_builders(
            [theirs], lambda: [example], patsy.EvalEnvironment([])
        )
        products = [
            [
                (one.name(), getattr(part.contrast_matrices.get(one), "matrix", None))
                for one in part.factors
            ]
            for parts in info.term_codings.values()
            for part in parts
        ]
        spans = {term: info.term_slices[one] for term, one in zip(terms, theirs, strict=True)}
        return Coded(list(info.column_names), spans, products)

    @cached_property
    def fixed(self) -> Coded:
        return self.coded(self.formula.fixed)

    @cached_property
    def random(self) -> Coded:
        return self.coded(self.formula.random)

    def _lines(self, name: str, contrast: Floats | None, x: Floats) -> Floats:
        if contrast is None:
            return x.T if x.ndim > 1 else x[None]
        levels = self._levels[name]
        places = np.minimum(np.searchsorted(levels, x), len(levels) - 1)
        return np.where(levels[places] == x, contrast.T[:, places], np.nan)

    def matrix(self, coded: Coded, columns: Columns, n: int) -> Floats:
        """(n, k)."""
        out = np.ones((len(coded.names), n))
        first = 0
        factors = dict[str, Floats]()
        with np.errstate(all="ignore"):
            for product in coded.products:
                lines = out[first : first + 1]
                for name, contrast in product:  # the first factor's columns change fastest
                    if name not in factors:
                        factors[name] = self.factor(name, columns)
                    own = self._lines(name, contrast, factors[name])
                    lines = (own[:, None] * lines).reshape(len(own) * len(lines), n)
                out[first : first + len(lines)] = lines
                first += len(lines)
        return out.T

    def offset(self, columns: Columns, n: int) -> Floats:
        return sum((self.factor(name, columns) for name in self.formula.offsets), np.zeros(n))


_CONTRASTS = {"Treatment": patsy.Treatment, "Sum": patsy.Sum}


def _event_code(node: Node, x: Floats, labels: tuple[Any, ...] | None) -> float:
    """As in R, it is true, the 1 of 0 and 1, or the 2 of 1 and 2."""
    if labels:
        words = [str(level).lower() for level in labels]
        for censored, event in _EVENT_WORDS:
            if event in words and set(words) <= {censored, event}:
                return words.index(event)
    elif (distinct := set(np.unique(x[~np.isnan(x)]))) <= {0, 1} or distinct == {1, 2}:
        return max(distinct | {1})
    example = repr(str(labels[-1])) if labels else f"{np.nanmax(x):g}"
    name = node.columns[0] if node.columns else "status"
    raise InputError(
        f"Surv() cannot tell which value of {name!r} is the event. Compare the column with it, "
        f"as in Surv(time, {name} == {example})."
    )


def _position(level: Any, levels: Any, owner: str) -> int:
    for place, one in enumerate(levels):
        if one == level or str(one) == str(level):
            return place
    shown = ", ".join(map(repr, levels[:20]))
    raise InputError(f"{owner} has no level {level!r}. Its levels are {shown}.")
