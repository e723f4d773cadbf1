"""Each group's own level, beside its traits. model/levels.py states the law.

A group's vector is (traits, start), and timed.py extends it by a change and a path.
"""

from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from bayes_smsn.blocks.block import Block, Dims, Draw, Tensors, Values
from bayes_smsn.blocks.levels.covariance import Covariance, axis_labels
from bayes_smsn.blocks.levels.gates import TraitGates
from bayes_smsn.blocks.levels.labels import LabelEffects
from bayes_smsn.blocks.levels.offsets import Likelihood, OffsetBlock, draw_normal
from bayes_smsn.blocks.levels.smoother import Steps, VectorPrior, draw_groups
from bayes_smsn.encoding.cells import Cells
from bayes_smsn.encoding.encoding import Role
from em_reference.arrays import Bools, Floats, Ints

if TYPE_CHECKING:
    from bayes_smsn.model.specification import Specification

_AXIS = "group_feature"


class GroupLevels(OffsetBlock):
    parts: tuple[str, ...] = ("level",)

    def __init__(self, spec: "Specification") -> None:
        super().__init__(spec)
        self.panel = spec.panel
        self.priors = spec.priors.levels
        data = spec.data
        self.p = self.structure.n_columns
        self.q = len(data.encoding.trait_columns)
        self.size = self.q + self.p * len(self.parts)
        self.covariance = Covariance("group_covariance", _AXIS, self.size, self.priors, self.q)
        self.labels = [
            LabelEffects(spec, label, _AXIS, self.size)
            for label in data.encoding.with_role(Role.LABEL)
            if label.is_trait
        ]

    @property
    def inner(self) -> list[Block]:
        return [*self.labels]

    @property
    def stored(self) -> Dims:
        return {"group_mean": (_AXIS,)} | self.covariance.stored

    @property
    def dims(self) -> Dims:
        return self.stored | self.covariance.dims

    def coordinates(self) -> dict[str, Any]:
        data = self.spec.data
        names = [data.encoding.names[j] for j in data.encoding.trait_columns]
        return axis_labels(
            _AXIS, names + [f"{part} of {name}" for part in self.parts for name in data.names]
        )

    def start(self, rng: np.random.Generator) -> Draw:
        vectors = np.zeros((self.panel.n_groups, self.size))
        cells = self.panel.trait_cells
        vectors[:, : self.q] = cells.standard_draws(rng)
        state = {"group_vectors": vectors, "group_mean": np.zeros(self.size)}
        for label in self.labels:
            state |= label.start(rng)
        return state | {"group_covariance": 0.5 * np.eye(self.size)}

    def means(self, state: Draw) -> Floats:
        """(groups, size) of the vectors' prior."""
        zeros = np.zeros((self.panel.n_groups, self.size))
        return np.asarray(
            state["group_mean"] + sum((one.offsets(state) for one in self.labels), zeros)
        )

    def starts(self, vectors: Any) -> Any:
        """(nodes, p)."""
        return vectors[self.panel.node_groups, self.q : self.q + self.p]

    def offsets(self, state: Draw) -> Floats:
        return np.asarray(self.starts(state["group_vectors"])[self.panel.groups])

    def fill(self, state: Draw, latent: Floats) -> None:
        latent[:, self.spec.data.encoding.trait_columns] = state["group_vectors"][
            self.panel.groups, : self.q
        ]
        for label in self.labels:
            label.fill(state, latent)

    def draw_levels(
        self, state: Draw, nodes: Likelihood, steps: Steps, levels: Floats, rng: np.random.Generator
    ) -> Floats:
        """The vectors, and in place of the nodes' `levels` the ones that go with them."""
        precision = np.linalg.inv(state["group_covariance"])
        vectors = state["group_vectors"].copy()
        drawn = levels.copy()
        means = self.means(state)
        prior = VectorPrior(means, precision, *self._trait_limits(vectors))
        draw_groups(nodes.information, nodes.pull, steps, prior, rng, vectors, drawn)
        self._gates.move(vectors, means, precision, rng)
        nodes.move(drawn - levels)
        state["group_vectors"] = vectors
        return drawn

    @cached_property
    def _is_in_terms(self) -> Bools:
        """(groups, traits)."""
        data = self.spec.data
        first = np.unique(self.panel.groups, return_index=True)[1]
        return data.is_in_terms[first][:, data.encoding.trait_columns]

    @cached_property
    def _gates(self) -> TraitGates:
        return TraitGates(self.spec, self._is_in_terms)

    def _trait_limits(self, vectors: Floats) -> list[Floats]:
        """A gap is held if it is a gate, or if an analysis's terms depend on it."""
        is_held = self._is_in_terms | self._gates.is_moved
        sides = (np.where(is_held, vectors[:, : self.q], side) for side in self.panel.trait_cells)
        return list(map(np.ascontiguousarray, sides))

    def mean_conditional(self, state: Draw) -> tuple[Floats, Floats]:
        precision = np.linalg.inv(state["group_covariance"])
        total = (state["group_vectors"] - self.means(state) + state["group_mean"]).sum(axis=0)
        return self.panel.n_groups * precision + np.eye(
            self.size
        ) / self.priors.mean_sd**2, precision @ total

    def _vector_likelihood(self, nodes: Likelihood, loadings: Floats, groups: Ints) -> Likelihood:
        """What the rows say of a change in the vectors of these `groups`, in rising order."""
        own = np.flatnonzero(np.isin(self.panel.node_groups, groups))
        owners = np.searchsorted(groups, self.panel.node_groups[own])
        spans = [slice(first, first + self.p) for first in range(self.q, self.size, self.p)]
        information = np.zeros((len(groups), self.size, self.size))
        pull = np.zeros((len(groups), self.size))
        parts = list(zip(spans, loadings[own].T, strict=True))
        for span, loading in parts:
            np.add.at(pull[:, span], owners, loading[:, None] * nodes.pull[own])
            for other_span, other in parts:
                weighted = (loading * other)[:, None, None] * nodes.information[own]
                np.add.at(information[:, span, other_span], owners, weighted)
        return Likelihood(information, pull)

    def _draw_missing_labels(
        self,
        label: LabelEffects,
        state: Draw,
        nodes: Likelihood,
        loadings: Floats,
        rng: np.random.Generator,
    ) -> None:
        """Each with its group's vector, which would otherwise hold the label still: wherever the
        rows say little, the vector was drawn about the present label's effect.

        When the effect changes by d, the vector follows by F d, as its conditional mean does. That
        is a shear, whose Jacobian is one, and it integrates the vector's free entries out. With the
        prior precision P and the rows' information J, F = (P + J)^-1 P on the free entries, and the
        information left for d is P - PF.
        """
        groups = label.missing
        vectors = state["group_vectors"]
        precision = np.linalg.inv(state["group_covariance"])
        rows = self._vector_likelihood(nodes, loadings, groups)
        is_free = np.ones((len(groups), self.size), bool)
        is_free[:, : self.q] = Cells(*self._trait_limits(vectors)).is_gap[groups]
        both_free = is_free[:, :, None] & is_free[:, None, :]
        sharpness = np.where(both_free, precision + rows.information, np.eye(self.size))
        follows = np.linalg.solve(sharpness, is_free[:, :, None] * precision)

        prior_pull = (vectors - self.means(state))[groups] @ precision
        pull = prior_pull + np.einsum("gi,gij->gj", rows.pull - prior_pull, follows)
        changes = label.draw_missing(state, Likelihood(precision - precision @ follows, pull), rng)

        moves = np.zeros(vectors.shape)
        moves[groups] = np.einsum("gij,gj->gi", follows, changes)
        state["group_vectors"] = vectors + moves
        by_part = moves[self.panel.node_groups, self.q :].reshape(*loadings.shape, self.p)
        nodes.move(np.einsum("nk,nkp->np", loadings, by_part))

    def update_labels(
        self,
        state: Draw,
        nodes: Likelihood,
        loadings: Floats,
        rng: np.random.Generator,
        holds_parameters: bool,
    ) -> None:
        """A node's level holds each of the vector's `parts` times its `loadings` (nodes, parts).
        `nodes` follows.
        """
        for label in self.labels:
            if len(label.missing):
                self._draw_missing_labels(label, state, nodes, loadings, rng)
            if not holds_parameters:
                precision = np.linalg.inv(state["group_covariance"])
                pull = (state["group_vectors"] - self.means(state)) @ precision
                groups = Likelihood(np.tile(precision, (len(pull), 1, 1)), pull)
                label.update_effects(state, groups, rng)

    def update_population(self, state: Draw, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """The mean and the covariance. Return the deviations of all but the traits, and the prior
        of their multipliers.
        """
        state["group_mean"] = draw_normal(*self.mean_conditional(state), rng)
        deviations = state["group_vectors"] - self.means(state)
        return deviations[:, self.q :], self.covariance.update(state, deviations, rng)[self.q :]

    def rescale(self, state: Draw, multipliers: Floats) -> None:
        multipliers = np.r_[np.ones(self.q), multipliers]
        means = self.means(state)
        state["group_vectors"] = state["group_vectors"] + (state["group_vectors"] - means) * (
            multipliers - 1
        )
        self.covariance.rescale(state, multipliers)

    def update(
        self, state: Draw, rows: Likelihood, rng: np.random.Generator, holds_parameters: bool
    ) -> None:
        nodes = rows.summed(self.panel.groups, self.panel.n_groups)
        none = np.zeros(0)
        steps = Steps(self.panel.first_nodes, none, none, none, 0.0, np.zeros((0, 0)))
        self.draw_levels(state, nodes, steps, self.starts(state["group_vectors"]), rng)
        self.update_labels(state, nodes, np.ones((self.panel.n_groups, 1)), rng, holds_parameters)
        if not holds_parameters:
            self.rescale(state, nodes.draw_multipliers(*self.update_population(state, rng), rng))

    def add_vectors(self, earlier: Tensors) -> tuple[Any, Any]:
        """The traits' cells, and the rest given them. Return the vectors and the latent table."""
        import pymc as pm
        import pytensor.tensor as pt

        from bayes_smsn.tensors.algebra import product, times
        from bayes_smsn.tensors.cells import CellLaw, CellNames, add_cells
        from bayes_smsn.tensors.operations import lower_inverse

        q = self.q
        count = self.panel.n_groups
        root = self.covariance.add_variable()
        mean = pm.Normal("group_mean", 0.0, np.array(self.priors.mean_sd), dims=_AXIS)
        means = mean + earlier.get("group_offsets", np.zeros((count, self.size)))
        traits = np.zeros((count, 0))
        centres = means[:, q:]
        latent = earlier["latent"]
        if q:
            own = root[:q, :q]
            law = CellLaw(
                means[:, :q], np.ones(count), product(own, own.T)[None], np.zeros(count, int)
            )
            names = CellNames("trait_observed", "trait_interval", "trait_latent")
            traits = add_cells(names, *self.panel.trait_cells, np.ones(q), law)
            centres += times(root[q:, :q], times(lower_inverse(own), traits - means[:, :q]))
            latent = latent[:, self.spec.data.encoding.trait_columns].set(traits[self.panel.groups])
        levels = pm.MvNormal(
            "group_levels", centres, chol=root[q:, q:], shape=(count, self.size - q)
        )
        return pt.concatenate([traits, levels], axis=1), latent

    def add_variables(self, earlier: Tensors, marginal: bool) -> Tensors:
        vectors, latent = self.add_vectors(earlier)
        offsets = self.starts(vectors)[self.panel.groups]
        return {"offsets": earlier.get("offsets", 0.0) + offsets, "latent": latent}

    def free_values(self, draw: Draw, rng: np.random.Generator | None) -> Values:
        cells = self.panel.trait_cells
        traits, levels = np.split(draw["group_vectors"], [self.q], axis=1)
        return self.covariance.free_values(draw, rng) | {
            "group_mean": draw["group_mean"],
            "group_levels": levels,
            "trait_interval": traits[cells.is_interval],
            "trait_latent": traits[cells.is_gap],
        }

    def read(self, values: Values) -> Draw:
        cells = self.panel.trait_cells
        traits = cells.lower.copy()
        traits[cells.is_interval] = values.get("trait_interval", ())
        traits[cells.is_gap] = values.get("trait_latent", ())
        vectors = np.hstack([traits, values["group_levels"]])
        return {
            "group_vectors": vectors,
            "group_mean": values["group_mean"],
        } | self.covariance.read(values)

    def reported(self, draw: Draw) -> Values:
        return {name: draw[name] for name in self.stored}
