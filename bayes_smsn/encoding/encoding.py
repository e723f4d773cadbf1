"""Each modelled column's role, its link and its latent cells."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from enum import Enum
from functools import cached_property
from typing import Self

import numpy as np

from bayes_smsn.encoding.cells import Cells
from bayes_smsn.encoding.links.curve import Curve
from bayes_smsn.encoding.links.cutoffs import Cutoffs
from bayes_smsn.encoding.links.direct import Direct
from bayes_smsn.encoding.links.questions import Questions
from bayes_smsn.encoding.links.units import Units
from bayes_smsn.encoding.roles import Roles
from bayes_smsn.table.censoring import Limits
from bayes_smsn.table.column import Column
from em_reference.arrays import Bools, Floats, Ints

Link = Curve | Cutoffs | Direct | Questions | Units
_NARROWEST = 1e-9  # a censored cell stays an interval, however its link rounds


class Role(Enum):
    """Which part of the model a column's latent cells belong to."""

    MIXTURE = "a column of the mixture"
    TRAIT = "an entry of its group's vector"
    LABEL = "a label with an effect for each level"
    TIME = "the time"
    OUTCOME = "an outcome that follows its family"


@dataclass(frozen=True, eq=False)
class Variable:
    """One column as the model sees it."""

    link: Link
    role: Role
    height: int
    """The tier whose groups have one value of it, or -1. A label may be a trait too."""
    source: int
    """Its column in `SettledTable.values`, and in the table if that has it."""
    span: slice
    """Its latent columns."""
    key: int
    """By which a saved file and the PyMC model name its arrays."""

    @property
    def is_trait(self) -> bool:
        return self.height >= 0

    @property
    def column(self) -> Column:
        return self.link.column

    @property
    def names(self) -> list[str]:
        """Of its latent columns."""
        return self.link.names if isinstance(self.link, Questions) else [str(self.column.name)]

    def cells(self, x: Floats, limits: Limits | None = None) -> Cells:
        """(n, width) of its values, with NaN for gaps and for the cells that have `limits`."""
        lower, upper = self.link.limits(x)
        if limits is not None and limits.is_censored.any():
            rows = np.flatnonzero(limits.is_censored)
            least, most = (np.where(np.isinf(end), np.nan, end) for end in limits.at(rows))
            lower[rows] = self.link.limits(least)[0]
            upper[rows] = np.maximum(self.link.limits(most)[1], lower[rows] + _NARROWEST)
        return Cells(lower, upper)

    def decode(
        self, latent: Floats, rng: np.random.Generator, allowed: Bools | None = None
    ) -> Floats:
        """Its values, not rounded, from its own latent cells (..., width). Levels that share a
        latent region are drawn, among those that are `allowed`.
        """
        if isinstance(self.link, Questions):
            return self.link.values(latent, rng, allowed)
        return self.link.values(latent)

    def decode_surely(self, latent: Floats, is_rounded: bool = True) -> Floats:
        """The same with no draw: a shared region gives its first level."""
        if isinstance(self.link, Questions):
            return self.link.first_levels(latent)
        values = self.link.values(latent)
        return self.column.nearest(values) if is_rounded else values


@dataclass(frozen=True, eq=False)
class Encoding:
    roles: Roles
    links: list[Link]
    """For each of `roles.rules.modelled`."""
    keeps_units: bool = False
    """Whether measurements keep their own units, as in `fit`. Otherwise every latent column is
    about standard, and means nothing to a user.
    """

    def _role(self, source: int, link: Link) -> Role:
        analysis = self.roles.analysis
        if source == self.roles.grouping.time:
            return Role.TIME
        if not isinstance(link, Direct):
            return Role.TRAIT if source in self.roles.rules.traits else Role.MIXTURE
        if analysis and analysis.own_law and source in self.roles.outcome_columns.values():
            return Role.OUTCOME
        return Role.LABEL

    @cached_property
    def variables(self) -> list[Variable]:
        """Their latent columns lie side by side."""
        rules = self.roles.rules
        found: list[Variable] = []
        for key, (source, link) in enumerate(zip(rules.modelled, self.links, strict=True)):
            first = found[-1].span.stop if found else 0
            span = slice(first, first + link.width)
            role = self._role(source, link)
            found.append(Variable(link, role, rules.lowest([source]), source, span, key))
        return found

    @cached_property
    def by_source(self) -> dict[int, Variable]:
        return {variable.source: variable for variable in self.variables}

    def with_role(self, role: Role) -> list[Variable]:
        return [variable for variable in self.variables if variable.role is role]

    @property
    def time(self) -> Variable | None:
        return next(iter(self.with_role(Role.TIME)), None)

    @property
    def outcome(self) -> Variable:
        """Of the analysis, whatever its role."""
        assert self.roles.analysis
        return self.by_source[self.roles.analysis.outcome]

    def with_links(self, changed: Mapping[Variable, Link]) -> Self:
        return replace(self, links=[changed.get(one, one.link) for one in self.variables])

    @cached_property
    def owners(self) -> list[Variable]:
        """Of each latent column."""
        return [variable for variable in self.variables for _ in range(variable.link.width)]

    @cached_property
    def sources(self) -> Ints:
        """Likewise, so that `cells[:, sources]` spreads a table's cells over the latent columns."""
        return np.array([variable.source for variable in self.owners], np.int64)

    @cached_property
    def names(self) -> list[str]:
        """Of the latent columns."""
        return [name for variable in self.variables for name in variable.names]

    def latent_columns(self, variables: Iterable[Variable]) -> Ints:
        return np.flatnonzero(np.isin(self.sources, [variable.source for variable in variables]))

    @cached_property
    def mixture_columns(self) -> Ints:
        """The latent columns on which the mixture lies."""
        return self.latent_columns(self.with_role(Role.MIXTURE))

    @cached_property
    def trait_columns(self) -> Ints:
        """Those with which the groups' vectors begin, in any tier."""
        return self.latent_columns(self.with_role(Role.TRAIT))

    def cells(self, X: Floats, limits: Limits | None = None) -> Cells:
        """Of values and limits with the columns of `SettledTable.values`."""
        parts = [
            variable.cells(X[:, variable.source], limits and limits.at((..., variable.source)))
            for variable in self.variables
        ]
        return Cells(*map(np.hstack, zip(*parts, strict=True)))
