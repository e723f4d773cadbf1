"""tail - floor ~ Gamma. It is updated with U integrated out, and then U is drawn."""

import math

import numpy as np
from numpy.random import Generator

from bayes_smsn.blocks import variates
from bayes_smsn.blocks.block import Block, Dims, Draw, Tensors, Values
from bayes_smsn.blocks.state import Members, State
from bayes_smsn.model.prior_density import (
    StandardPriors,
    invert_covariance,
    log_tail_prior,
    trace_of_product,
)
from em_reference.arrays import Floats
from em_reference.kernels.jit import compiled, in_place
from em_reference.kernels.mixing import POINT_MASS, TRUNCATED, Law, coefficients
from em_reference.kernels.mixture import SHARED, Mixture
from em_reference.kernels.projection import RESIDUAL, T
from em_reference.kernels.quadrature import LOG_I, N_LINES, integrate_symmetric, normaliser
from em_reference.kernels.rows import BLOCK


class Tails(Block):
    @property
    def stored(self) -> Dims:
        return {"tail": ("cluster",)}

    @property
    def dims(self) -> Dims:
        return self.stored | {"tail_excess": ("cluster",)}

    @property
    def _fixed(self) -> Floats:
        return np.full(self.structure.n_clusters, self.structure.fixed_tail or 1.0)

    def add_variables(self, earlier: Tensors, marginal: bool) -> Tensors:
        import pymc as pm
        import pytensor.tensor as pt

        prior = self.prior
        tail = pt.as_tensor(self._fixed)
        if not self.structure.family.tail:
            return {"tail": tail}
        if (custom := self.spec.priors.add_custom("tail", ("cluster",))) is not None:
            return {"tail": custom}
        if not prior.fixed_tail:
            excess = pm.Gamma("tail_excess", prior.tail_shape, prior.tail_rate, dims="cluster")
            tail = prior.tail_floor + excess
        return {"tail": pm.Deterministic("tail", tail, dims="cluster")}

    def free_values(self, draw: Draw, rng: Generator | None) -> Values:
        if "tail" in self.spec.priors.replaced:
            return {"tail": draw["tail"]}
        return (
            {} if self.prior.fixed_tail else {"tail_excess": draw["tail"] - self.prior.tail_floor}
        )

    def read(self, values: Values) -> Draw:
        prior = self.prior
        return {
            "tail": self._fixed if prior.fixed_tail else prior.tail_floor + values["tail_excess"]
        }


@compiled
def log_stretched_rows(
    distance: Floats, cells: Floats, law: Law, tail: float, stretch: float
) -> float:
    """The log density of a cluster's rows under a stretch, which multiplies Omega and Delta Delta'
    and divides T^2. U and the gaps are integrated out.
    """
    shrunk = np.empty(BLOCK)
    scale = np.empty((N_LINES, BLOCK))
    total = -len(distance) * normaliser(law, tail)[0]
    dimensions = 0.0
    for first in range(0, len(distance), BLOCK):
        count = min(BLOCK, len(distance) - first)
        for i in range(count):
            shrunk[i] = distance[first + i] / stretch
            dimensions += cells[first + i]
        integrate_symmetric(shrunk, cells[first:], count, law, tail, scale)
        for i in range(count):
            total += scale[LOG_I, i]
    return total - 0.5 * dimensions * math.log(stretch)


@compiled
def prior_trace(g: int, mixture: Mixture, prior: StandardPriors) -> float:
    inverse = np.empty(prior.omega_scale.shape)
    invert_covariance(g, mixture, prior, inverse)
    return trace_of_product(inverse, prior.omega_scale)


@compiled
def log_tail_target(
    distance: Floats,
    cells: Floats,
    trace: float,
    law: Law,
    prior: StandardPriors,
    tail: float,
    stretch: float,
) -> float:
    """The log density of log(tail - floor) and log(stretch)."""
    total = log_stretched_rows(distance, cells, law, tail, stretch)
    total += log_tail_prior(prior, tail) + math.log(tail - prior.tail_floor)
    return total - 0.5 * (trace / stretch + prior.omega_df * len(prior.mu_mean) * math.log(stretch))


@in_place
def _stretch(g: int, stretch: float, members: Members, mixture: Mixture) -> None:
    root = math.sqrt(stretch)
    count = members.size[g]
    for i in range(count):
        members.distance[g, i] /= stretch
        members.vectors[g, T, i] /= root
    for a in range(mixture.mu.shape[1]):
        mixture.delta[g, a] *= root
        for b in range(mixture.mu.shape[1]):
            mixture.omega[g, a, b] *= stretch
        for i in range(count):
            members.noise[g, a, i] *= root


@in_place
def _mean_log_precision(law: Law, tail: float) -> float:
    nudged = Law(
        law.support,
        law.a_slope,
        law.b_slope,
        law.c_slope,
        law.a_offset + 1e-4,
        law.b_offset,
        law.c_offset,
        law.drop,
    )
    return (normaliser(nudged, tail)[0] - normaliser(law, tail)[0]) / 1e-4


@compiled
def move_tail(
    g: int, members: Members, law: Law, prior: StandardPriors, rng: Generator, mixture: Mixture
) -> None:
    """A Metropolis step along the ridge where kappa Omega keeps its typical size."""
    count = members.size[g]
    old = mixture.tail[g]
    # Step sizes are drawn, not tuned, from the posterior's narrowest to the prior's width.
    error = 1.0 / math.sqrt(count + 16.0)
    step = 1.5 * (3.0 * error) ** rng.random() * rng.standard_normal()
    new = prior.tail_floor + (old - prior.tail_floor) * math.exp(step)
    drift = _mean_log_precision(law, new) - _mean_log_precision(law, old)
    stretch = math.exp(drift + 0.5 * error * rng.standard_normal())
    if prior.form & SHARED or (len(prior.pooling.degrees) and rng.random() < 0.5):
        stretch = 1.0  # the other clusters hold its size
    distance = members.distance[g, :count]
    cells = members.cells[g]
    trace = prior_trace(g, mixture, prior)
    gain = log_tail_target(distance, cells, trace, law, prior, new, stretch)
    gain -= log_tail_target(distance, cells, trace, law, prior, old, 1.0)
    if gain > -rng.standard_exponential():
        mixture.tail[g] = new
        _stretch(g, stretch, members, mixture)


@compiled
def update_scales(g: int, law: Law, rng: Generator, state: State) -> None:
    """Draw U given T with the gaps integrated out, and complete the gaps at that scale."""
    members = state.members
    count = members.size[g]
    precision = members.precision[g]
    if law.support != POINT_MASS:
        a, b, c = coefficients(law, state.mixture.tail[g])
        for i in range(count):
            shape = a + 0.5 * members.cells[g, i]
            rate = b + 0.5 * members.distance[g, i]
            precision[i] = variates.precision(shape, rate, c, law.support == TRUNCATED, rng)
    spread = np.empty(count)
    for i in range(count):
        spread[i] = 1.0 / math.sqrt(precision[i])
        state.precision[members.row[g, i]] = precision[i]
    for j in range(members.noise.shape[1]):
        line = members.vectors[g, RESIDUAL + j]
        noise = members.noise[g, j]
        for i in range(count):
            line[i] += spread[i] * noise[i]


@compiled
def update_tail_and_scales(
    g: int, n_moves: float, law: Law, prior: StandardPriors, rng: Generator, state: State
) -> None:
    """With so many moves of the tail on average."""
    for _ in range(0 if prior.fixed_tail else math.ceil(n_moves - rng.random())):
        move_tail(g, state.members, law, prior, rng, state.mixture)
    update_scales(g, law, rng, state)
