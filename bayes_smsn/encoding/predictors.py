"""The columns of an analysis's terms, as a function of the latent cells under their gaps."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayes_smsn.encoding.links.coding import Coding
from bayes_smsn.encoding.links.questions import Questions
from bayes_smsn.formulas.design import Columns
from bayes_smsn.rules.recodes import Recode
from bayes_smsn.table.table import Table
from em_reference.arrays import Bools, Floats, Ints


def _chain_to(j: int, table: Table) -> tuple[int, list[Recode]]:
    """The place of the modelled column that column j is, or follows from, and the steps."""
    assert table.relations
    modelled, paths = table.relations.modelled, {j: list[Recode]()}
    while not (found := [k for k in paths if k in modelled]):
        paths = {
            one.source: [one, *paths[one.target]]
            for one in table.relations.recodes
            if one.target in paths and one.covers(table.relations.columns[one.source])
        }
    return modelled.index(found[0]), paths[found[0]]


@dataclass(frozen=True, eq=False)
class Predictors:
    table: Table
    coding: Coding
    positions: dict[str, int]
    """Of the formula's predictors among the table's columns, which new rows may name otherwise."""

    @cached_property
    def _chains(self) -> dict[str, tuple[int, list[Recode]]]:
        return {name: _chain_to(j, self.table) for name, j in self.positions.items()}

    @cached_property
    def places(self) -> list[int]:
        return sorted({place for place, _ in self._chains.values()})

    @cached_property
    def columns(self) -> Ints:
        """Their q latent columns, among all."""
        return self.coding.columns_of(self.places)

    @cached_property
    def owners(self) -> Ints:
        """(q,) the place of each."""
        return np.repeat(
            np.array(self.places, int), [self.coding.links[j].width for j in self.places]
        )

    @cached_property
    def is_gap(self) -> Bools:
        """(n, q). A censored cell is one too."""
        return np.isnan(self.table.for_model[1][:, self.owners])

    @cached_property
    def observed(self) -> Columns:
        return {name: self.table.settled[:, j] for name, j in self.positions.items()}

    def _drawn(self, place: int, latent: Floats, is_rounded: bool) -> Floats:
        link, own = self.coding.links[place], latent[:, self.owners == place]
        if isinstance(link, Questions):
            return link.first_levels(own)
        return link.column.nearest(link.values(own)) if is_rounded else link.values(own)

    def values(self, rows: Ints, latent: Floats, is_rounded: bool = True) -> Columns:
        """Of these rows, which may repeat, with (rows, q) `latent` values in their gaps."""
        out = {}
        for name, (place, recodes) in self._chains.items():
            out[name] = x = self.observed[name][rows]
            if len(gaps := np.flatnonzero(np.isnan(x))):
                drawn = self._drawn(place, latent[gaps], is_rounded or bool(recodes))
                for recode in recodes:
                    drawn = recode.allowed(drawn)[0]
                x[gaps] = drawn
        return out
