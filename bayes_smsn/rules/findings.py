"""The state of a search for rules, and what a kind of rule brings to it."""

from collections.abc import Callable, Iterable, Set
from dataclasses import dataclass, field, replace
from typing import NamedTuple, Self

from bayes_smsn.rules.equation_fit import Line
from bayes_smsn.rules.evidence import Evidence
from bayes_smsn.rules.orders import Order
from bayes_smsn.rules.recodes import Recode
from bayes_smsn.rules.rule import Rule
from bayes_smsn.rules.rule_set import OneKind, Rules
from bayes_smsn.table.column import Column
from em_reference.arrays import Floats

ROWS_SEARCHED = 2000  # for candidates, each of which is then tested on every row
FOUND = "as in every observed row"
Lines = dict[tuple[int, bool], list[Line]]
"""By the height of their lowest column, and whether they are on the log scale."""


@dataclass(frozen=True, eq=False)
class Findings:
    rules: Rules
    """Those that were declared or have been found so far."""
    X: Floats
    """(n, `columns`) the observed values."""
    evidence: Evidence
    staying: Set[int]
    """Columns that are sure to be modelled, such as the time."""
    anchors: Set[int]
    """Those that are drawn if another can be computed from them."""
    declared_orders: list[Order]
    lines: Lines = field(default_factory=dict)
    """The single equations, of which the systems are made."""

    @property
    def columns(self) -> list[Column]:
        return self.rules.columns[: self.X.shape[1]]

    @property
    def searched(self) -> list[int]:
        """The columns among which rules are sought."""
        return [j for j in self.rules.modelled if j < self.X.shape[1]]

    @property
    def recoded(self) -> list[list[int]]:
        """The pairs of which a recode already says all that another rule could."""
        recodes = self.rules.of(Recode)
        return [
            one.members for one in recodes if one.monotone or one.covers(self.columns[one.source])
        ]

    def adding(self, kind: type[OneKind], rules: Iterable[OneKind]) -> Self:
        return replace(self, rules=self.rules.with_rules(kind, [*self.rules.of(kind), *rules]))


class RuleKind(NamedTuple):
    rule: type[Rule]
    """A dataclass."""
    search: Callable[[Findings], Findings]
    describe: Callable[[Rules], Iterable[str]]
    """A sentence for each of its rules, with no full stop."""
    record: str
    """What a saved file calls one."""
    listed_as: str
    """And the list of them."""
    fields: dict[str, str]
    """The file's name for each of a rule's fields, with its attribute."""
