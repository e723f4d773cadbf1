"""A label with many levels, each of which has a normal effect on every column.

The effects share a learned covariance, so a level with few rows is shrunk towards the rest. A
missing label is drawn with the levels' observed shares as its prior. A label that is a trait acts
on its groups' levels, and not on rows.
"""

from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from bayes_smsn.blocks.block import Dims, Draw, Tensors, Values
from bayes_smsn.blocks.levels.covariance import Covariance
from bayes_smsn.blocks.levels.offsets import Likelihood, OffsetBlock, choose, draw_normal
from bayes_smsn.encoding.encoding import Variable
from bayes_smsn.encoding.links.direct import Direct
from em_reference.arrays import Floats, Ints

if TYPE_CHECKING:
    from bayes_smsn.model.specification import Specification

_PROPOSALS = 24  # other levels that a missing label may move to in one sweep


class LabelEffects(OffsetBlock):
    def __init__(self, spec: "Specification", label: Variable, axis: str, size: int) -> None:
        """With effects along that `axis` of this size."""
        super().__init__(spec)
        self._label = label
        self._axis = axis
        self._name = f"label_{label.key}"
        self._effects = f"{self._name}_effects"
        self._drawn = f"{self._name}_missing"
        self._size = size
        self._tier = spec.panel.tiers[label.height] if label.is_trait else None
        self.covariance = Covariance(f"{self._name}_covariance", axis, size, spec.priors.levels)

    @cached_property
    def _rows(self) -> Ints:
        """One for each unit that the label belongs to."""
        rows = np.arange(len(self.spec.data.points))
        return self._tier.row_for_group(self._label) if self._tier else rows

    @cached_property
    def _given(self) -> Floats:
        return self.spec.data.settled.values[self._rows, self._label.source]

    @cached_property
    def _given_codes(self) -> Ints:
        """Zero where the label is missing."""
        return np.where(
            np.isnan(self._given), 0, self._label.column.support.searchsorted(self._given)
        )

    @cached_property
    def missing(self) -> Ints:
        """The units that lack their label."""
        return np.flatnonzero(np.isnan(self._given))

    @cached_property
    def _shares(self) -> Floats:
        """(levels,), or (missing, levels) where other cells of a row rule some out."""
        data = self.spec.data
        assert isinstance(self._label.link, Direct)
        counts = self._label.link.counts
        if (allowed := data.open_gaps.allowed.get(self._label.source)) is not None:
            allowed = allowed[self._rows[self.missing]]
            counts = counts * (allowed | ~allowed.any(axis=1, keepdims=True))
        return np.asarray(counts / counts.sum(axis=-1, keepdims=True))

    @cached_property
    def _upto(self) -> Floats:
        """The shares' running sums, which go on rising from one missing label to the next."""
        return np.cumsum(self._shares)

    def _propose(self, count: int, rng: np.random.Generator) -> Ints:
        """(missing, count) from their prior."""
        lines = np.arange(len(self.missing))[:, None] * (self._shares.ndim > 1)
        chances = lines + rng.uniform(1e-9, 1 - 1e-9, (len(self.missing), count))
        return np.searchsorted(self._upto, chances) % self._shares.shape[-1]

    def codes(self, state: Draw) -> Ints:
        codes = self._given_codes.copy()
        codes[self.missing] = state[self._drawn]
        return codes

    @property
    def stored(self) -> Dims:
        return {self._effects: (self._name, self._axis)} | self.covariance.stored

    @property
    def dims(self) -> Dims:
        return self.stored | self.covariance.dims

    def coordinates(self) -> dict[str, Any]:
        return {self._name: list(map(str, self._label.column.levels))}

    def start(self, rng: np.random.Generator) -> Draw:
        return {
            self._effects: np.zeros((self._shares.shape[-1], self._size)),
            self.covariance.name: 0.3 * np.eye(self.covariance.size),
            self._drawn: self._propose(1, rng)[:, 0],
        }

    def shifts(self, effects: Any) -> Any:
        """(levels, size) what each level adds to its units."""
        return effects

    def offsets(self, state: Draw) -> Floats:
        return np.asarray(self.shifts(state[self._effects])[self.codes(state)])

    def conditional(self, state: Draw, levels: Likelihood) -> tuple[Floats, Floats]:
        """The precision and the linear term of each level's effect."""
        linear = levels.pull + (levels.information @ state[self._effects][..., None])[..., 0]
        return levels.information + np.linalg.inv(state[self.covariance.name]), linear

    def draw_missing(self, state: Draw, units: Likelihood, rng: np.random.Generator) -> Floats:
        """Given the likelihood of the `missing` units alone. Return the changes in their effects.
        The present level stands among the proposals, so the move is exact.
        """
        effects = state[self._effects]
        options = np.column_stack([state[self._drawn], self._propose(_PROPOSALS, rng)])
        changes = effects[options] - effects[options[:, :1]]
        chosen = np.arange(len(options)), choose(units.log_ratios(slice(None), changes), rng)
        state[self._drawn] = options[chosen]
        return np.asarray(changes[chosen])

    def update(
        self, state: Draw, rows: Likelihood, rng: np.random.Generator, holds_parameters: bool
    ) -> None:
        if len(self.missing):
            changes = self.draw_missing(state, rows.take(self.missing), rng)
            rows = Likelihood(rows.information, rows.pull.copy())
            rows.move_units(self.missing, changes)
        if not holds_parameters:
            self.update_effects(state, rows, rng)

    def update_effects(self, state: Draw, rows: Likelihood, rng: np.random.Generator) -> None:
        """With their covariance."""
        effects = state[self._effects]
        levels = rows.summed(self.codes(state), len(effects))
        drawn = draw_normal(*self.conditional(state, levels), rng)
        levels.move(drawn - effects)
        multipliers = levels.draw_multipliers(drawn, self.covariance.update(state, drawn, rng), rng)
        self.covariance.rescale(state, multipliers)
        state[self._effects] = drawn * multipliers

    def _for_rows(self, codes: Any) -> Any:
        return codes[self._tier.groups] if self._tier else codes

    def fill(self, state: Draw, latent: Floats) -> None:
        latent[:, self._label.span.start] = self._for_rows(
            self._label.column.support[self.codes(state)]
        )

    def add_root(self) -> Any:
        """The Cholesky factor of the effects' covariance."""
        return self.covariance.add_variable()

    def add_variables(self, earlier: Tensors, marginal: bool) -> Tensors:
        import pymc as pm
        import pytensor.tensor as pt

        root = self.add_root()
        dims = self.stored[self._effects]
        effects = pm.MvNormal(self._effects, np.zeros(self._size), chol=root, dims=dims)
        codes = pt.as_tensor(self._given_codes)
        if len(self.missing):
            shares = np.broadcast_to(self._shares, (len(self.missing), self._shares.shape[-1]))
            codes = codes[self.missing].set(pm.Categorical(self._drawn, shares))
        target = self._tier.named("group_offsets") if self._tier else "offsets"
        values = self._for_rows(pt.as_tensor(self._label.column.support)[codes])
        return {
            target: earlier.get(target, 0.0) + self.shifts(effects)[codes],
            "latent": earlier["latent"][:, self._label.span.start].set(values),
        }

    def free_values(self, draw: Draw, rng: np.random.Generator | None) -> Values:
        own = {name: draw[name] for name in (self._effects, self._drawn)}
        return own | self.covariance.free_values(draw, rng)

    def read(self, values: Values) -> Draw:
        drawn = values.get(self._drawn, np.zeros(0, np.int64))
        return {self._effects: values[self._effects], self._drawn: drawn} | self.covariance.read(
            values
        )

    def reported(self, draw: Draw) -> Values:
        return {name: draw[name] for name in self.stored}
