"""Each group's own level, beside its traits. model/levels.py states the law.

A group's vector is (traits, start), and timed.py extends it by a change and a path. The same block
serves each outer tier. Its members are then groups, whose vectors take the place of rows.
"""

from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from bayes_smsn.blocks.block import Block, Dims, Draw, Tensors, Values
from bayes_smsn.blocks.levels.covariance import Covariance, axis_labels
from bayes_smsn.blocks.levels.following import Following, of_vectors
from bayes_smsn.blocks.levels.gates import TraitGates
from bayes_smsn.blocks.levels.labels import LabelEffects
from bayes_smsn.blocks.levels.offsets import Likelihood, OffsetBlock, draw_normal, update_in_turn
from bayes_smsn.blocks.levels.smoother import Steps, VectorPrior, draw_groups
from bayes_smsn.encoding.cells import Cells
from bayes_smsn.encoding.encoding import Role
from bayes_smsn.model.tiers import Tier
from em_reference.arrays import Bools, Floats

if TYPE_CHECKING:
    from bayes_smsn.model.specification import Specification

_WIDE = 16  # columns, from which an update costs as much as several sweeps
_WIDE_PERIOD = 4
_OUTER_ROUNDS = 4  # each is cheap beside the update of the groups within


class GroupLevels(OffsetBlock):
    parts: tuple[str, ...] = ("level",)

    def __init__(self, spec: "Specification", within: "GroupLevels | None" = None) -> None:
        """Of the innermost tier, or of the one around `within`."""
        super().__init__(spec)
        data = spec.data
        self.panel = spec.panel
        self.priors = spec.priors.levels
        self.within = within
        self.tier: Tier = self.panel.tiers[within.tier.height + 1 if within else 0]
        tier = self.tier
        self.vectors = tier.named("group_vectors")
        """The name of the (groups, size) vectors in a state."""
        self._mean = tier.named("group_mean")
        self._axis = tier.named("group_feature")
        self._node_groups = np.arange(tier.n_groups) if within else self.panel.node_groups
        own = [f"{part} of {name}" for part in self.parts for name in data.names]
        traits = [data.encoding.names[j] for j in tier.trait_columns]
        self.features: list[str] = traits + (within.features if within else own)
        self.size = len(self.features)
        self.q = len(traits)
        if len(data.names) >= _WIDE:
            self.period = _WIDE_PERIOD
        self.p: int = within.size if within else len(data.names)
        self.first_level: int = self.q + (within.first_level if within else 0)
        """Where in a vector the shift of the rows' level begins."""
        name = tier.named("group_covariance")
        priors = self.priors.of_outer(self.size) if within else self.priors
        self.covariance = Covariance(name, self._axis, self.size, priors, self.q)
        self.labels = [
            LabelEffects(spec, label, self._axis, self.size) for label in tier.with_role(Role.LABEL)
        ]
        self.outer = GroupLevels(spec, self) if tier is not self.panel.tiers[-1] else None
        self._above: list[OffsetBlock] = [*self.labels, *filter(None, [self.outer])]
        """The blocks that add to the vectors' mean."""

    @property
    def inner(self) -> list[Block]:
        return [part for block in self._above for part in (*block.inner, block)]

    @property
    def with_outer(self) -> list["GroupLevels"]:
        return [self, *(self.outer.with_outer if self.outer else ())]

    @property
    def stored(self) -> Dims:
        return {self._mean: (self._axis,)} | self.covariance.stored

    @property
    def dims(self) -> Dims:
        return self.stored | self.covariance.dims

    def coordinates(self) -> dict[str, Any]:
        return axis_labels(self._axis, self.features)

    def start(self, rng: np.random.Generator) -> Draw:
        vectors = np.zeros((self.tier.n_groups, self.size))
        vectors[:, : self.q] = self.tier.trait_cells.standard_draws(rng)
        state = {self.vectors: vectors, self._mean: np.zeros(self.size)}
        for block in self._above:
            state |= block.start(rng)
        return state | {self.covariance.name: 0.5 * np.eye(self.size)}

    def means(self, state: Draw) -> Floats:
        """(groups, size) of the vectors' prior."""
        means = np.tile(state[self._mean], (self.tier.n_groups, 1))
        for block in self._above:
            means += block.offsets(state)
        return means

    def precision(self, state: Draw) -> Floats:
        return np.linalg.inv(state[self.covariance.name])

    def starts(self, vectors: Any) -> Any:
        """(nodes, p)."""
        return vectors[:, self.q : self.q + self.p].take(self._node_groups, axis=0)

    def _of_members(self, vectors: Any) -> Any:
        return vectors[:, self.q : self.q + self.p].take(self.tier.owners, axis=0)

    def offsets(self, state: Draw) -> Floats:
        return np.asarray(self._of_members(state[self.vectors]))

    def fill(self, state: Draw, latent: Floats) -> None:
        latent[:, self.tier.trait_columns] = state[self.vectors][self.tier.groups, : self.q]
        for block in self._above:
            block.fill(state, latent)

    def draw_levels(
        self, state: Draw, nodes: Likelihood, steps: Steps, levels: Floats, rng: np.random.Generator
    ) -> Floats:
        """The vectors, and in place of the nodes' `levels` the ones that go with them."""
        precision = self.precision(state)
        vectors = state[self.vectors].copy()
        drawn = levels.copy()
        means = self.means(state)
        prior = VectorPrior(means, precision, *self._trait_limits(vectors))
        draw_groups(nodes.information, nodes.pull, steps, prior, rng, vectors, drawn)
        self._gates.move(vectors, means, precision, rng)
        nodes.move(drawn - levels)
        state[self.vectors] = vectors
        return drawn

    @cached_property
    def _is_in_terms(self) -> Bools:
        """(groups, traits)."""
        first = np.unique(self.tier.groups, return_index=True)[1]
        return self.spec.data.is_in_terms[first][:, self.tier.trait_columns]

    @cached_property
    def _gates(self) -> TraitGates:
        return TraitGates(self.tier, self._is_in_terms)

    def _trait_limits(self, vectors: Floats) -> list[Floats]:
        """A gap is held if it is a gate, or if an analysis's terms depend on it."""
        is_held = self._is_in_terms | self._gates.is_moved
        sides = (np.where(is_held, vectors[:, : self.q], side) for side in self.tier.trait_cells)
        return list(map(np.ascontiguousarray, sides))

    def mean_conditional(self, state: Draw) -> tuple[Floats, Floats]:
        precision = self.precision(state)
        total = (state[self.vectors] - self.means(state) + state[self._mean]).sum(axis=0)
        prior = np.eye(self.size) / self.priors.mean_sd**2
        return self.tier.n_groups * precision + prior, precision @ total

    def following(self, state: Draw, nodes: Likelihood, loadings: Floats) -> Following:
        vectors = state[self.vectors]
        is_free = np.ones(vectors.shape, bool)
        is_free[:, : self.q] = Cells(*self._trait_limits(vectors)).is_gap
        rows = of_vectors(nodes, loadings, self._node_groups, self.q)
        return Following.of(rows, vectors - self.means(state), self.precision(state), is_free)

    def update_above(
        self,
        state: Draw,
        nodes: Likelihood,
        loadings: Floats,
        rng: np.random.Generator,
        holds_parameters: bool,
    ) -> None:
        """The labels and the outer groups, which the vectors and the `nodes` follow. A node's level
        holds each of the vector's `parts` times its `loadings` (nodes, parts).
        """
        moving = [one for one in self.labels if len(one.missing) or not holds_parameters]
        if not (moving or self.outer):
            return
        following = self.following(state, nodes, loadings)
        before = self.means(state)
        update_in_turn(self._above, state, following.means, rng, holds_parameters)
        moves = following.moves(self.means(state) - before)
        state[self.vectors] = state[self.vectors] + moves
        by_part = moves[self._node_groups, self.q :].reshape(*loadings.shape, self.p)
        nodes.move(np.einsum("nk,nkp->np", loadings, by_part))

    def update_population(self, state: Draw, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """The mean and the covariance. Return the deviations of all but the traits, and the prior
        of their multipliers.
        """
        state[self._mean] = draw_normal(*self.mean_conditional(state), rng)
        deviations = state[self.vectors] - self.means(state)
        return deviations[:, self.q :], self.covariance.update(state, deviations, rng)[self.q :]

    def rescale(self, state: Draw, multipliers: Floats) -> None:
        multipliers = np.concatenate([np.ones(self.q), multipliers])
        deviations = state[self.vectors] - self.means(state)
        state[self.vectors] = state[self.vectors] + deviations * (multipliers - 1)
        self.covariance.rescale(state, multipliers)

    def update(
        self, state: Draw, rows: Likelihood, rng: np.random.Generator, holds_parameters: bool
    ) -> None:
        count = self.tier.n_groups
        nodes = rows.summed(self.tier.owners, count)
        none = np.zeros(0)
        steps = Steps(np.arange(count + 1), none, none, none, 0.0, np.zeros((0, 0)))
        for _ in range(1 if holds_parameters else self._n_rounds):
            self.draw_levels(state, nodes, steps, self.starts(state[self.vectors]), rng)
            self.update_above(state, nodes, np.ones((count, 1)), rng, holds_parameters)
            if not holds_parameters:
                deviations, prior = self.update_population(state, rng)
                multipliers = nodes.draw_multipliers(deviations, prior, rng)
                nodes.move(deviations * (multipliers - 1))
                self.rescale(state, multipliers)

    @cached_property
    def _n_rounds(self) -> int:
        """A covariance of few groups fits their drawn traits closely, and so holds them still."""
        is_outermost = self.within and not self.outer
        return _OUTER_ROUNDS if is_outermost and self.tier.trait_cells.is_gap.any() else 1

    def add_vectors(self, earlier: Tensors) -> tuple[Any, Any]:
        """The traits' cells, and the rest given them. Return the vectors and the latent table."""
        import pymc as pm
        import pytensor.tensor as pt

        from bayes_smsn.tensors.algebra import product, times
        from bayes_smsn.tensors.cells import CellLaw, CellNames, add_cells
        from bayes_smsn.tensors.operations import lower_inverse

        q = self.q
        tier = self.tier
        count = tier.n_groups
        root = self.covariance.add_variable()
        mean = pm.Normal(self._mean, 0.0, np.array(self.priors.mean_sd), dims=self._axis)
        means = mean + earlier.get(tier.named("group_offsets"), np.zeros((count, self.size)))
        traits = np.zeros((count, 0))
        centres = means[:, q:]
        latent = earlier["latent"]
        if q:
            own = root[:q, :q]
            law = CellLaw(
                means[:, :q], np.ones(count), product(own, own.T)[None], np.zeros(count, int)
            )
            names = CellNames(
                *map(tier.named, ("trait_observed", "trait_interval", "trait_latent"))
            )
            traits = add_cells(names, *tier.trait_cells, np.ones(q), law)
            centres += times(root[q:, :q], times(lower_inverse(own), traits - means[:, :q]))
            latent = latent[:, tier.trait_columns].set(traits[tier.groups])
        shape = count, self.size - q
        levels = pm.MvNormal(tier.named("group_levels"), centres, chol=root[q:, q:], shape=shape)
        return pt.concatenate([traits, levels], axis=1), latent

    def add_variables(self, earlier: Tensors, marginal: bool) -> Tensors:
        vectors, latent = self.add_vectors(earlier)
        target = self.within.tier.named("group_offsets") if self.within else "offsets"
        return {target: earlier.get(target, 0.0) + self._of_members(vectors), "latent": latent}

    def free_values(self, draw: Draw, rng: np.random.Generator | None) -> Values:
        named = self.tier.named
        cells = self.tier.trait_cells
        traits, levels = np.split(draw[self.vectors], [self.q], axis=1)
        return self.covariance.free_values(draw, rng) | {
            self._mean: draw[self._mean],
            named("group_levels"): levels,
            named("trait_interval"): traits[cells.is_interval],
            named("trait_latent"): traits[cells.is_gap],
        }

    def read(self, values: Values) -> Draw:
        named = self.tier.named
        cells = self.tier.trait_cells
        traits = cells.lower.copy()
        traits[cells.is_interval] = values.get(named("trait_interval"), ())
        traits[cells.is_gap] = values.get(named("trait_latent"), ())
        vectors = np.hstack([traits, values[named("group_levels")]])
        own = {self.vectors: vectors, self._mean: values[self._mean]}
        return own | self.covariance.read(values)

    def reported(self, draw: Draw) -> Values:
        return {name: draw[name] for name in self.stored}
