"""What is known of a table's columns before any link is chosen. It holds for new rows too."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Self

from bayes_smsn.formulas.parsing import Formula
from bayes_smsn.groups.keys import Grouping
from bayes_smsn.outcomes.base import OutcomeFamily
from bayes_smsn.outcomes.choice import named_family
from bayes_smsn.rules.rule_set import Rules
from bayes_smsn.table.column import Column
from bayes_smsn.table.survey import Survey


@dataclass(frozen=True, eq=False)
class Analysis:
    """The model that an imputer's tables are to agree with."""

    text: str
    family_name: str
    outcome: int
    """By position among the table's columns. Of `Surv()` or `cbind()`, it is the first column."""
    group: str | None = None
    """The table's, if it has one."""
    added: tuple[str, ...] = ()
    """Columns that can be tied to an outcome with its own law only as further terms."""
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
    def own_law(self) -> OutcomeFamily | None:
        """The family, if the outcome follows that and is no column of the mixture."""
        family = self.family
        return family if family.has_own_law else None


@dataclass(frozen=True, eq=False)
class Roles:
    rules: Rules
    grouping: Grouping = field(default_factory=Grouping)
    analysis: Analysis | None = None
    survey: Survey | None = None

    @classmethod
    def plain(cls, columns: list[Column]) -> Self:
        """With no rules, no groups and no analysis, as in `fit`."""
        return cls(Rules.none(columns))

    @property
    def time_and_outcome(self) -> set[int]:
        found = {self.grouping.time, self.analysis.outcome if self.analysis else None}
        return {j for j in found if j is not None} | self.companions

    def _places(self, names: list[str]) -> dict[str, int]:
        titles = [str(column.name) for column in self.rules.own_columns]
        return {name: titles.index(name) for name in names}

    @cached_property
    def predictors(self) -> dict[str, int]:
        """Of the analysis, each with its position among the table's columns."""
        return self._places(self.analysis.formula.predictors if self.analysis else [])

    @cached_property
    def outcome_columns(self) -> dict[str, int]:
        """Likewise."""
        return self._places(self.analysis.formula.outcome_node.columns if self.analysis else [])

    @property
    def companions(self) -> set[int]:
        """The outcome's further columns, such as its event or its trials. They have no gaps, and
        are no part of the mixture.
        """
        return set(list(self.outcome_columns.values())[1:])

    @property
    def never_gaps(self) -> list[int]:
        names = self.analysis.formula.never_gaps if self.analysis else []
        return list(self._places(names).values())

    @property
    def drawn_apart(self) -> set[int]:
        """The columns whose gaps another block than the mixture draws."""
        found = {*self.rules.traits, *self.predictors.values(), *self.companions}
        if self.grouping.time is not None:
            found.add(self.grouping.time)
        if self.analysis and self.analysis.own_law:
            found.add(self.analysis.outcome)
        return found
