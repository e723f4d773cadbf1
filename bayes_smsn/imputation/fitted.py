"""Everything that an imputer consists of."""

from dataclasses import dataclass, replace
from typing import Self

from bayes_smsn.blocks.block import Draw
from bayes_smsn.encoding.settled import SettledTable
from bayes_smsn.model.specification import Specification
from bayes_smsn.sampling.budget import Budget
from bayes_smsn.sampling.draws import Diagnostics, evenly
from bayes_smsn.table.table import Table
from em_reference.arrays import Floats, Ints

_DRAWS_FOR_NEW_ROWS = 64  # of the parameters: each costs the rows some sweeps to settle


@dataclass(frozen=True, eq=False)
class ChainDraws:
    parameters: Draw
    """(chain, draw, ...) on the latent scale, taken at evenly spaced draws of the gaps."""
    gaps: Floats
    """(chain, draw, gap) in the columns' own units and not rounded, with the gaps row by row."""

    @property
    def n_parameter_draws(self) -> int:
        return int(self.parameters["weights"].shape[1])

    def for_new_rows(self) -> Self:
        kept = evenly(self.n_parameter_draws, max(_DRAWS_FOR_NEW_ROWS // len(self.gaps), 1))
        parameters = {name: values[:, kept] for name, values in self.parameters.items()}
        return replace(self, parameters=parameters, gaps=self.gaps[..., :0].copy())

    def of_chain(self, chain: int) -> list[Draw]:
        return [
            {name: values[chain, k] for name, values in self.parameters.items()}
            for k in range(self.n_parameter_draws)
        ]


@dataclass(frozen=True, eq=False)
class FittedImputer:
    settled: SettledTable
    rows: Ints
    """Those that the chains saw. Any others are imputed as new rows are."""
    specs: list[Specification]
    """Chain c sampled `specs[c % len(specs)]`. Only a file of format 2 has more than one."""
    draws: ChainDraws
    diagnostics: Diagnostics
    seed: int
    budget: Budget
    has_exact_hyperpriors: bool = True
    """Format 2 did not hold them, so its migration estimates them."""

    @property
    def spec(self) -> Specification:
        return self.specs[0]

    @property
    def table(self) -> Table:
        return self.settled.table
