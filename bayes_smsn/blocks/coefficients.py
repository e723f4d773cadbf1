"""Normal coefficients, updated one covariate at a time given the completed rows, T and U.

Each cluster's mu moves with them, so as to hold its location at its own rows' mean covariate.
Otherwise a covariate that differs between the clusters would tie the two together.
"""

from typing import Any

import numpy as np
from numpy.random import Generator

from bayes_smsn.blocks import variates
from bayes_smsn.blocks.block import Block, Dims, Draw, Tensors, Values
from bayes_smsn.blocks.state import State
from bayes_smsn.model.prior_density import StandardPriors, mu_pull
from em_reference.arrays import Floats
from em_reference.kernels.jit import compiled
from em_reference.kernels.linalg import dot, invert, times, transposed_times
from em_reference.kernels.projection import ONE, RESIDUAL, T
from em_reference.kernels.rows import BLOCK, Rows
from em_reference.kernels.sums import sum_of_pairs, sum_of_triples


class Coefficients(Block):
    """Without `cluster_effects`, a draw holds a copy of the same ones for every cluster."""

    @property
    def stored(self) -> Dims:
        dims: Dims = {"coefficients": ("cluster", "covariate", "column")}
        return dims if self.structure.n_covariates else {}

    @property
    def dims(self) -> Dims:
        axes = ("cluster", "covariate", "column")[not self.structure.cluster_effects :]
        return {"coefficients": axes, "coefficients_standard": axes}

    def coordinates(self) -> dict[str, Any]:
        return {"covariate": self.spec.data.table.terms}

    @property
    def _zeros(self) -> Floats:
        structure = self.structure
        return np.zeros((structure.n_clusters, structure.n_covariates, structure.n_columns))

    def add_variables(self, earlier: Tensors, marginal: bool) -> Tensors:
        """`effects` are those of the covariates made uncorrelated."""
        import pymc as pm
        import pytensor.tensor as pt

        scaling = self.spec.data.scaling
        dims = self.dims["coefficients"]
        if not self.structure.n_covariates:
            return dict.fromkeys(("effects", "coefficients"), pt.zeros(self._zeros.shape))
        sd = scaling.spread / np.sqrt(self.prior.effect_precision)
        effects = sd * pm.Normal("coefficients_standard", dims=dims)
        own = scaling.restore_effects(scaling.centre, effects)[1]
        own = pm.Deterministic("coefficients", own, dims=dims)
        return {"effects": effects, "coefficients": own + self._zeros}

    def free_values(self, draw: Draw, rng: Generator | None) -> Values:
        if not self.structure.n_covariates:
            return {}
        effects = self.structure.distinct_effects(draw["coefficients"])
        return {"coefficients_standard": effects * np.sqrt(self.prior.effect_precision)}

    def read(self, values: Values) -> Draw:
        effects = values.get("coefficients_standard", 0.0) / np.sqrt(self.prior.effect_precision)
        return {"coefficients": self._zeros + effects}


@compiled
def centre_covariate(k: int, rows: Rows, state: State, centred: Floats) -> Floats:
    """Write each cluster's values of it, less their weighted mean, and return those means."""
    members = state.members
    means = np.zeros(len(centred))
    for g in range(len(means)):
        count = members.size[g]
        weight = members.precision[g]
        for place in range(count):
            row = members.row[g, place]
            centred[g, place] = rows.design[row // BLOCK, k, row % BLOCK]
        if count:
            total = sum_of_pairs(weight, members.vectors[g, ONE], count)
            means[g] = sum_of_pairs(weight, centred[g], count) / total
        for place in range(count):
            centred[g, place] -= means[g]
    return means


@compiled
def step_conditional(
    k: int,
    first: int,
    last: int,
    centred: Floats,
    means: Floats,
    inverses: Floats,
    prior: StandardPriors,
    state: State,
) -> tuple[Floats, Floats]:
    """For the clusters from `first` to before `last`, which share covariate k's coefficients: the
    mean of their step, and a lower W whose W'W is its covariance.
    """
    members = state.members
    mixture = state.mixture
    p = inverses.shape[1]
    precision = np.zeros((p, p))
    linear = np.empty(p)
    cross = np.empty(p)
    for a in range(p):
        precision[a, a] = prior.effect_precision[a]
        linear[a] = -prior.effect_precision[a] * mixture.coefficients[first, k, a]
    for g in range(first, last):
        count = members.size[g]
        weight = members.precision[g]
        vectors = members.vectors[g]
        spread = sum_of_triples(weight, centred[g], centred[g], count)
        along_t = sum_of_triples(weight, centred[g], vectors[T], count)
        for a in range(p):
            cross[a] = sum_of_triples(weight, centred[g], vectors[RESIDUAL + a], count)
            cross[a] -= along_t * mixture.delta[g, a]
        for a in range(p):
            linear[a] += dot(inverses[g, a], cross) - means[g] * mu_pull(prior, mixture.mu[g], a)
            for b in range(p):
                precision[a, b] += (
                    spread * inverses[g, a, b] + means[g] ** 2 * prior.mu_precision[a, b]
                )
    whitener = np.empty((p, p))
    covariance = np.empty((p, p))
    invert(precision, whitener, covariance)
    return times(covariance, linear), whitener


@compiled
def update_coefficients(rows: Rows, prior: StandardPriors, rng: Generator, state: State) -> None:
    members = state.members
    mixture = state.mixture
    n_clusters, q, p = mixture.coefficients.shape
    if not q:
        return
    inverses = np.empty((n_clusters, p, p))
    centred = np.empty(members.precision.shape)
    for g in range(n_clusters):
        invert(mixture.omega[g], np.empty((p, p)), inverses[g])
    sharing = 1 if prior.cluster_effects else n_clusters
    for k in range(q):
        means = centre_covariate(k, rows, state, centred)
        for first in range(0, n_clusters, sharing):
            step, root = step_conditional(
                k, first, first + sharing, centred, means, inverses, prior, state
            )
            noise = transposed_times(root, variates.normals(p, rng))
            for g in range(first, first + sharing):
                for j in range(p):
                    change = step[j] + noise[j]
                    line = members.vectors[g, RESIDUAL + j]
                    mixture.coefficients[g, k, j] += change
                    members.origin[g, j] = mixture.mu[g, j] = mixture.mu[g, j] - means[g] * change
                    for place in range(members.size[g]):
                        line[place] -= change * centred[g, place]
