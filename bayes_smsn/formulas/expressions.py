"""One factor of a formula, such as `np.log(x + 1)`, as a tree of known operations."""

import ast
import sys
from typing import Any, NamedTuple

import numpy as np

from bayes_smsn.formulas.limits import MOST_DEPTH, check_size
from em_reference.errors import InputError

QUOTED = "_Q"  # what a name in backticks becomes, so that Python's grammar can read it
AS = "_as."  # what the keyword in as.factor becomes
SURVIVAL = "Surv"
TRIALS = "cbind"
STRATA = "strata"
PAIRS = (SURVIVAL, TRIALS)
"""The outcomes that have two numbers in a row."""
ELEMENTWISE: dict[str, Any] = {
    "I": np.positive,
    "abs": np.abs,
    "power": np.power,
    "minimum": np.minimum,
    "maximum": np.maximum,
} | {
    name: getattr(np, name)
    for name in ("log", "log2", "log10", "log1p", "exp", "sqrt", "square", "sin", "cos")
}
ARITHMETIC: dict[str, Any] = {
    "Add": np.add,
    "Sub": np.subtract,
    "Mult": np.multiply,
    "Div": np.divide,
    "Pow": np.power,
    "USub": np.negative,
    "UAdd": np.positive,
}
COMPARISONS: dict[str, Any] = {
    "Eq": np.equal,
    "NotEq": np.not_equal,
    "Lt": np.less,
    "LtE": np.less_equal,
    "Gt": np.greater,
    "GtE": np.greater_equal,
}
# The arguments after the first, of the functions that learn something from the table.
OPTIONS = {
    "C": ("contrast",),
    "center": (),
    "scale": (),
    "poly": ("degree",),
    "bs": ("df", "knots", "degree"),
    "ns": ("df", "knots"),
    "cr": ("df", "knots", "constraints"),
}
_SYNONYMS = {"factor": "C", "as.factor": "C", "standardize": "scale", "absolute": "abs"}


class Node(NamedTuple):
    """A "column" or a "constant" with its `value`, or an operation on `arguments`, whose `value`
    holds its options as pairs.
    """

    operation: str
    arguments: tuple["Node", ...] = ()
    value: Any = ()

    @property
    def columns(self) -> list[str]:
        own = [self.value] if self.operation == "column" else []
        return list(dict.fromkeys(own + [c for one in self.arguments for c in one.columns]))

    @property
    def key(self) -> str:
        """The same for every spelling of it."""
        if not self.arguments:
            return f"`{self.value}`" if self.operation == "column" else repr(self.value)
        options = [f"{name}={value!r}" for name, value in self.value]
        return f"{self.operation}({', '.join([one.key for one in self.arguments] + options)})"

    @property
    def bare(self) -> "Node":
        """Without an `I()` around it."""
        return self.arguments[0].bare if self.operation == "I" else self

    @property
    def trials(self) -> "Node | None":
        """The n of `cbind(y, n - y)`, which is known even where y is not."""
        successes, failures = (one.bare for one in self.arguments)
        if failures.operation == "Sub" and failures.arguments[1].bare == successes:
            return failures.arguments[0]
        return None


def _dotted(tree: ast.expr) -> str | None:
    if isinstance(tree, ast.Attribute) and (owner := _dotted(tree.value)):
        return f"{owner}.{tree.attr}"
    return tree.id if isinstance(tree, ast.Name) else None


def _option(tree: ast.expr) -> Any:
    """Numbers, a list of them, or a contrast as its name and its level."""
    call = tree if isinstance(tree, ast.Call) else ast.Call(tree, [], [])
    given = [*call.args, *(one.value for one in call.keywords)]
    if (name := _dotted(call.func)) in ("Treatment", "Sum") and len(given) < 2:
        return (name, *map(ast.literal_eval, given))
    value = list(map(ast.literal_eval, given)) if name == "c" else ast.literal_eval(tree)
    return tuple(value) if isinstance(value, list) else value


def _polynomial_in_several(tree: ast.Call) -> Node:
    options = {one.arg: _option(one.value) for one in tree.keywords}
    if not tree.args or options.keys() - {"degree"}:
        raise InputError("polym() takes columns and a degree, as in polym(x, w, degree=2).")
    return Node("polym", tuple(map(_node, tree.args)), (("degree", options.get("degree", 1)),))


def _survival(tree: ast.Call) -> Node:
    given = dict(zip(("time", "event"), tree.args, strict=False))
    given |= {str(one.arg): one.value for one in tree.keywords}
    is_repeated = len(given) < len(tree.args) + len(tree.keywords)
    if is_repeated or "time" not in given or given.keys() - {"time", "event"}:
        raise InputError(
            "Surv() takes a time and an event, as in Surv(days, died) or Surv(days, status == 2). "
            "It has no delayed entry and no interval censoring."
        )
    return Node(SURVIVAL, tuple(_node(given[name]) for name in ("time", "event") if name in given))


def _call(tree: ast.Call) -> Node:
    written = (_dotted(tree.func) or ast.unparse(tree.func)).replace(AS, "as.")
    name = _SYNONYMS.get(short := written.removeprefix("np.").removeprefix("numpy."), short)
    if name in ("Q", QUOTED) and len(tree.args) == 1:
        return Node("column", value=str(ast.literal_eval(tree.args[0])))
    if name == SURVIVAL:
        return _survival(tree)
    if name == TRIALS and (len(tree.args) != 2 or tree.keywords):
        raise InputError("cbind() takes the successes and the failures, as in cbind(y, n - y).")
    if name in (TRIALS, STRATA):
        if tree.keywords:
            raise ValueError
        return Node(name, tuple(map(_node, tree.args)))
    if name == "polym":
        return _polynomial_in_several(tree)
    if name in OPTIONS and 0 < len(tree.args) <= 1 + len(OPTIONS[name]):
        options = dict(zip(OPTIONS[name], tree.args[1:], strict=False))
        options |= {str(one.arg): one.value for one in tree.keywords}
        if unknown := sorted(options.keys() - OPTIONS[name]):
            raise InputError(f"{written}() has no argument {unknown[0]!r} in a formula.")
        pairs = tuple(sorted((key, _option(value)) for key, value in options.items()))
        return Node(name, (_node(tree.args[0]),), pairs)
    if name not in (*ELEMENTWISE, *OPTIONS, "offset"):
        others = "Q", "offset", "polym", STRATA, *PAIRS
        known = ", ".join(sorted([*ELEMENTWISE, *OPTIONS, *others], key=str.lower))
        raise InputError(
            f"A formula cannot call {written}(). It can call {known}. For anything else, add the "
            "result to the table as a column."
        )
    if tree.keywords or len(tree.args) != getattr(ELEMENTWISE.get(name), "nin", 1):
        raise ValueError
    return Node(name, tuple(map(_node, tree.args)))


def _node(tree: ast.expr) -> Node:
    match tree:
        case ast.Name(id=name):
            return Node("column", value=name)
        case ast.Constant(value=str() as text):
            return Node("constant", value=text)
        case ast.Constant(value=int() | float() as value):
            if abs(value) > sys.float_info.max:
                raise InputError("A number in the formula is beyond 1e308, which is the limit.")
            return Node("constant", value=value)
        case ast.Call():
            return _call(tree)
        case ast.UnaryOp(op, operand) if type(op).__name__ in ARITHMETIC:
            return Node(type(op).__name__, (_node(operand),))
        case ast.BinOp(left, op, right) if type(op).__name__ in ARITHMETIC:
            return Node(type(op).__name__, (_node(left), _node(right)))
        case ast.Compare(left, [op], [right]) if type(op).__name__ in COMPARISONS:
            return Node(type(op).__name__, (_node(left), _node(right)))
    raise ValueError


def _depth(tree: ast.AST) -> int:
    depth = 0
    level = [tree]
    while level := [child for one in level for child in ast.iter_child_nodes(one)]:
        depth += 1
    return depth


def syntax_tree(code: str) -> ast.expr:
    try:
        tree = ast.parse(code.strip(), mode="eval").body
        depth = _depth(tree)
    except (RecursionError, MemoryError):  # the parser's own limits
        depth = MOST_DEPTH + 1
    check_size(depth, MOST_DEPTH, "operations within one another")
    return tree


def read_expression(code: str, shown: str) -> Node:
    try:
        node = _node(syntax_tree(code))
    except InputError:
        raise
    except (SyntaxError, ValueError, TypeError, RecursionError):
        raise InputError(
            f"The formula's term {shown!r} cannot be read. Terms are joined by +, * or :, and a "
            "name with unusual characters goes in backticks."
        ) from None
    if not node.columns:
        raise InputError(f"The formula's term {shown!r} names no column.")
    return node
