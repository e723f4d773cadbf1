"""What empty follow-ups say of a gate that is drawn apart from the mixture's gaps: a trait, or
a column of the analysis. Answers open a gate, so without this its gaps would lean to open.
"""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from bayes_smsn.encoding.links.coding import Coding
from bayes_smsn.encoding.links.questions import Questions
from bayes_smsn.rules.row_rules import RowRules
from bayes_smsn.rules.skips import is_among
from em_reference.arrays import Floats, Ints


class _Gate(NamedTuple):
    place: int
    open_values: Floats
    log_chances: Floats
    """(n,) of each row's follow-ups if it is open. Zero where they tell nothing."""


class GateEvidence:
    def __init__(self, coding: Coding, rules: RowRules, places: Collection[int]) -> None:
        """For the gates at these `places`, in the rows whose other gates are known."""
        self._coding, self._gates, relations = coding, list[_Gate](), rules.relations
        columns = {relations.modelled[place]: place for place in places}
        for skip, is_blank in zip(relations.empty_skips, rules.is_blank.T, strict=True):
            is_blank = is_blank & (np.isnan(rules.X[:, skip.gates]).sum(axis=1) == 1)
            for gate, values in zip(skip.gates, skip.values, strict=True):
                if gate in columns and (rows := is_blank & np.isnan(rules.X[:, gate])).any():
                    self._gates.append(_Gate(columns[gate], values, rows * np.log(skip.unanswered)))
        self.places = sorted({gate.place for gate in self._gates})

    def rows_of(self, place: int) -> Ints:
        """Those that tell of it."""
        own = [gate.log_chances for gate in self._gates if gate.place == place]
        return np.flatnonzero(np.any(own, axis=0))

    def at_values(self, place: int, rows: Ints, values: Floats) -> Floats:
        """The log chances for (..., rows) values of one column."""
        own = (gate for gate in self._gates if gate.place == place)
        parts = (is_among(gate.open_values, values) * gate.log_chances[rows] for gate in own)
        return sum(parts, np.zeros(values.shape))

    def at_latent(self, place: int, rows: Ints, latent: Floats) -> Floats:
        """Likewise for its (..., rows, width) latent cells."""
        link = self._coding.links[place]
        values = link.first_levels(latent) if isinstance(link, Questions) else link.values(latent)
        return self.at_values(place, rows, link.column.nearest(values))

    def total(self, latent: Floats) -> float:
        """For the whole latent table."""
        rows, spans = np.arange(len(latent)), self._coding.spans
        return float(sum(self.at_latent(j, rows, latent[:, spans[j]]).sum() for j in self.places))
