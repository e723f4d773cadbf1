"""The columns of an analysis's terms, as a function of the latent cells under their gaps."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayes_smsn.encoding.encoding import Encoding, Variable
from bayes_smsn.encoding.settled import SettledTable
from bayes_smsn.formulas.design import Columns
from bayes_smsn.rules.recodes import Recode
from em_reference.arrays import Bools, Floats, Ints


def _chain_to(j: int, encoding: Encoding) -> tuple[Variable, list[Recode]]:
    """The variable that column j is, or follows from, and the steps from that."""
    rules = encoding.roles.rules
    paths: dict[int, list[Recode]] = {j: []}
    while not (found := [source for source in paths if source in encoding.by_source]):
        paths = {
            recode.source: [recode, *paths[recode.target]]
            for recode in rules.of(Recode)
            if recode.target in paths and recode.covers(rules.columns[recode.source])
        }
    return encoding.by_source[found[0]], paths[found[0]]


@dataclass(frozen=True, eq=False)
class Predictors:
    settled: SettledTable
    encoding: Encoding

    @cached_property
    def _chains(self) -> dict[str, tuple[Variable, list[Recode]]]:
        positions = self.encoding.roles.predictors
        return {name: _chain_to(j, self.encoding) for name, j in positions.items()}

    @cached_property
    def variables(self) -> list[Variable]:
        used = {variable for variable, _ in self._chains.values()}
        return [variable for variable in self.encoding.variables if variable in used]

    @cached_property
    def columns(self) -> Ints:
        """Their q latent columns, among all."""
        return self.encoding.latent_columns(self.variables)

    @cached_property
    def sources(self) -> Ints:
        """(q,) the source of each one's variable."""
        return self.encoding.sources[self.columns]

    def cells_of(self, variable: Variable, latent: Floats) -> Floats:
        """Its own, from (..., q)."""
        return latent[..., self.sources == variable.source]

    @cached_property
    def is_gap(self) -> Bools:
        """(n, q). A censored cell is one too."""
        return np.isnan(self.settled.values[:, self.sources])

    @cached_property
    def observed(self) -> Columns:
        positions = self.encoding.roles.predictors
        return {name: self.settled.values[:, j] for name, j in positions.items()}

    def values(self, rows: Ints, latent: Floats, is_rounded: bool = True) -> Columns:
        """Of these rows, which may repeat, with (rows, q) `latent` values in their gaps."""
        out = {}
        for name, (variable, recodes) in self._chains.items():
            x = self.observed[name][rows]
            gaps = np.flatnonzero(np.isnan(x))
            if len(gaps):
                cells = self.cells_of(variable, latent[gaps])
                drawn = variable.decode_surely(cells, is_rounded or bool(recodes))
                for recode in recodes:
                    drawn = recode.allowed(drawn)[0]
                x[gaps] = drawn
            out[name] = x
        return out
