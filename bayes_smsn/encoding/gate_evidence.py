"""What empty follow-ups say of a gate that is drawn apart from the mixture's gaps: a trait, or
a column of the analysis. Answers open a gate, so without this its gaps would lean to open.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from bayes_smsn.encoding.encoding import Variable
from bayes_smsn.rules.row_rules import RowRules
from bayes_smsn.rules.skips import is_among
from em_reference.arrays import Floats, Ints


class _Opening(NamedTuple):
    values: Floats
    log_chances: Floats
    """(n,) of each row's follow-ups if the gate has one of them. Zero where they tell nothing."""


class GateEvidence:
    def __init__(self, row_rules: RowRules, variables: Iterable[Variable]) -> None:
        """For those of the `variables` that are gates, in the rows whose other gates are known."""
        is_gap = np.isnan(row_rules.X)
        by_source = {variable.source: variable for variable in variables}
        self._openings: dict[Variable, list[_Opening]] = {}
        for skip, is_blank in zip(row_rules.rules.empty_skips, row_rules.is_blank.T, strict=True):
            tells = is_blank & (is_gap[:, skip.gates].sum(axis=1) == 1)
            for gate, values in zip(skip.gates, skip.values, strict=True):
                rows = tells & is_gap[:, gate]
                if gate in by_source and rows.any():
                    opening = _Opening(values, rows * np.log(skip.unanswered))
                    self._openings.setdefault(by_source[gate], []).append(opening)
        self.gates = sorted(self._openings, key=lambda gate: gate.source)

    def rows_of(self, gate: Variable) -> Ints:
        """Those that tell of it."""
        return np.flatnonzero(np.any([one.log_chances for one in self._openings[gate]], axis=0))

    def at_values(self, gate: Variable, rows: Ints, values: Floats) -> Floats:
        """The log chances for its (..., rows) values."""
        total = np.zeros(values.shape)
        for opening in self._openings.get(gate, ()):
            total += is_among(opening.values, values) * opening.log_chances[rows]
        return total

    def at_latent(self, gate: Variable, rows: Ints, latent: Floats) -> Floats:
        """Likewise for its (..., rows, width) latent cells."""
        return self.at_values(gate, rows, gate.decode_surely(latent))

    def total(self, latent: Floats) -> float:
        """For the whole latent table."""
        rows = np.arange(len(latent))
        parts = (self.at_latent(gate, rows, latent[:, gate.span]).sum() for gate in self.gates)
        return float(sum(parts))
