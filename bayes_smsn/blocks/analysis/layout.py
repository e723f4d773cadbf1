"""Where an analysis meets the other blocks, and its terms at a chain's state."""

from typing import TYPE_CHECKING, NamedTuple, Self

import numpy as np

from bayes_smsn.blocks.block import Draw
from bayes_smsn.encoding.cells import Cells
from bayes_smsn.model.tiers import Tier
from em_reference.arrays import Bools, Floats, Ints

if TYPE_CHECKING:
    from bayes_smsn.model.specification import Specification


class TraitPlaces(NamedTuple):
    """The predictors that are traits of one tier."""

    tier: Tier
    is_own: Bools
    """(q,) among the predictors' latent columns."""
    places: Ints
    """In a group's vector."""
    is_gap: Bools
    """(n, places)."""

    @classmethod
    def of(cls, tier: Tier, columns: Ints, is_gap: Bools) -> Self:
        is_own = np.isin(columns, tier.trait_columns)
        return cls(
            tier, is_own, tier.trait_columns.searchsorted(columns[is_own]), is_gap[:, is_own]
        )

    def cells(self, state: Draw) -> Floats:
        """(groups, places)."""
        return np.asarray(state[self.tier.named("group_vectors")][:, self.places])


class Layout:
    """A predictor's gap lies in a row, as an entry of `predictor_gaps`, or is a group's trait."""

    def __init__(self, spec: "Specification") -> None:
        data = spec.data
        assert data.terms
        self.spec = spec
        self.terms = data.terms
        own = data.terms.predictors
        self.n = len(own.is_gap)
        self.p = spec.structure.n_columns
        self.k = self.terms.n_fixed
        self.in_rows = np.isin(own.columns, data.encoding.mixture_columns)
        self.is_row_gap = own.is_gap & self.in_rows
        self.is_trait_gap = own.is_gap & np.isin(own.columns, data.encoding.trait_columns)
        self.limits = Cells(*(side[:, own.columns] for side in data.all_cells))
        self.tiers = spec.panel.tiers if data.settled.grouping else []
        every = (TraitPlaces.of(tier, own.columns, own.is_gap) for tier in self.tiers)
        self.traits = [one for one in every if one.is_gap.any()]
        self.to_mixture = 1.0 * (own.columns[:, None] == data.encoding.mixture_columns)
        """(q, p) from the predictors' latent columns to the mixture's."""
        if not len(data.encoding.mixture_columns):
            self.to_mixture = np.zeros((len(own.columns), 1))
        self.responses = np.flatnonzero(~np.isin(data.encoding.mixture_columns, own.columns))
        """The mixture's columns that the terms move."""
        self.outcome_column = data.encoding.outcome.span.start
        self.outcome_in_mixture = int(
            np.searchsorted(data.encoding.mixture_columns, self.outcome_column)
        )
        self._at = rows, places = np.nonzero(self.is_row_gap)
        self.gaps_in_mixture = (
            rows,
            np.searchsorted(data.encoding.mixture_columns, own.columns[places]),
        )
        self._is_censored = any(np.isfinite(side[own.is_gap]).any() for side in self.limits)
        self._gaps: bytes | None = None
        self._lines: Floats = np.zeros((self.n, self.k + self.terms.n_random))

    def latent(self, state: Draw) -> Floats:
        """(n, q), with zero where there is no gap."""
        latent = np.zeros(self.is_row_gap.shape)
        latent[self._at] = state["predictor_gaps"]
        for traits in self.traits:
            latent[:, traits.is_own] = traits.cells(state)[traits.tier.groups] * traits.is_gap
        return latent

    def _gaps_in(self, state: Draw) -> bytes:
        parts = state["predictor_gaps"], *(traits.cells(state) for traits in self.traits)
        return b"".join(part.tobytes() for part in parts)

    def lines(self, state: Draw) -> Floats:
        """(n, fixed and random terms), at zero in a row that a start leaves undefined."""
        if self._gaps != self._gaps_in(state):
            lines = self.terms.at(np.arange(self.n), self.latent(state))
            self.remember(state, slice(None), np.where(np.isfinite(lines), lines, 0.0))
        return self._lines

    def remember(self, state: Draw, rows: Ints | slice, lines: Floats) -> None:
        """After a move of these rows alone, so that no terms need be computed again."""
        self._gaps = self._gaps_in(state)
        self._lines[rows] = lines

    def terms_at(self, rows: Ints, options: Floats) -> tuple[Floats, Floats]:
        """For latent cells (options, rows, q): their terms, and what limits and skipped questions
        add to their log density.
        """
        lines = self.terms.at(np.tile(rows, len(options)), np.concatenate(options))
        lines = lines.reshape(len(options), len(rows), -1)
        is_possible = np.isfinite(np.einsum("ijk->ij", lines))
        lines[~is_possible] = 0.0
        if self._is_censored:
            is_outside = (options < self.limits.lower[rows]) | (options > self.limits.upper[rows])
            is_possible &= ~(is_outside & self.terms.predictors.is_gap[rows]).any(axis=-1)
        heights = np.where(is_possible, 0.0, -np.inf)
        own = self.terms.predictors
        if evidence := self.spec.data.gate_evidence:
            for gate in evidence.gates:
                if gate in own.variables:
                    heights += evidence.at_latent(gate, rows, own.cells_of(gate, options))
        return lines, heights

    def random_part(
        self, state: Draw, rows: Ints | slice, lines: Floats, but: Tier | None = None
    ) -> Floats | float:
        """z(x)' b, for `lines` (..., rows, terms), over all tiers `but` one."""
        tiers = [tier for tier in self.tiers if tier is not but]
        if not (self.terms.n_random and tiers):
            return 0.0
        effects = sum(state[tier.named("random_effects")][tier.groups[rows]] for tier in tiers)
        return np.asarray(np.einsum("...ij,ij->...i", lines[..., self.k :], effects))

    def moved_by(self, state: Draw, rows: Ints | slice, lines: Floats) -> Floats:
        """(..., rows, p) what those terms add to the mixture's columns."""
        offsets = lines[..., : self.k] @ state["term_effects"][: self.k]
        if self.terms.n_random and not self.terms.analysis.own_law:
            offsets[..., self.outcome_in_mixture] += self.random_part(state, rows, lines)
        return np.asarray(offsets)
