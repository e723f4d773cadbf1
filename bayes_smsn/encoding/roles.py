"""What is known of a table's columns before any link is chosen. It holds for new rows too."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Self

from bayes_smsn.formulas.parsing import Formula
from bayes_smsn.groups.keys import Grouping
from bayes_smsn.outcomes.base import GeneralFamily, OutcomeFamily
from bayes_smsn.outcomes.choice import named_family
from bayes_smsn.rules.rule_set import Rules
from bayes_smsn.table.column import Column


@dataclass(frozen=True, eq=False)
class Analysis:
    """The model that an imputer's tables are to agree with."""

    text: str
    family_name: str
    outcome: int
    """By position among the table's columns."""
    group: str | None = None
    """The table's, if it has one."""
    added: tuple[str, ...] = ()
    """Columns that can be tied to a yes/no outcome or a count only as further terms."""
    outer: tuple[str, ...] = ()
    """The groups around the table's, from the inside out."""

    @cached_property
    def formula(self) -> Formula:
        """As the imputer takes it."""
        formula = Formula.read(self.text).with_columns(self.added)
        return formula if self.group is None else formula.with_random((self.group, *self.outer))

    @property
    def family(self) -> OutcomeFamily:
        return named_family(self.family_name)

    @cached_property
    def own_law(self) -> GeneralFamily | None:
        """The family, if the outcome follows that and is no column of the mixture."""
        family = self.family
        return family if isinstance(family, GeneralFamily) else None


@dataclass(frozen=True, eq=False)
class Roles:
    rules: Rules
    grouping: Grouping = field(default_factory=Grouping)
    analysis: Analysis | None = None

    @classmethod
    def plain(cls, columns: list[Column]) -> Self:
        """With no rules, no groups and no analysis, as in `fit`."""
        return cls(Rules.none(columns))

    @property
    def time_and_outcome(self) -> set[int]:
        found = {self.grouping.time, self.analysis.outcome if self.analysis else None}
        return {j for j in found if j is not None}

    @cached_property
    def predictors(self) -> dict[str, int]:
        """Of the analysis, each with its position among the table's columns."""
        titles = [str(column.name) for column in self.rules.own_columns]
        names = self.analysis.formula.predictors if self.analysis else []
        return {name: titles.index(name) for name in names}

    @property
    def drawn_apart(self) -> set[int]:
        """The columns whose gaps another block than the mixture draws."""
        found = {*self.rules.traits, *self.predictors.values()}
        if self.grouping.time is not None:
            found.add(self.grouping.time)
        if self.analysis and self.analysis.own_law:
            found.add(self.analysis.outcome)
        return found
