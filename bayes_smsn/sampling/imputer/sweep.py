"""One sweep of the imputer's sampler, whose clusters share a learned prior."""

from numpy.random import Generator

from bayes_smsn.model.hyperpriors import Hyperpriors
from bayes_smsn.model.prior_density import StandardPriors
from bayes_smsn.sampling.gibbs.state import State
from bayes_smsn.sampling.gibbs.updates.intervals import Intervals, update_intervals
from bayes_smsn.sampling.gibbs.updates.labels import allocate
from bayes_smsn.sampling.gibbs.updates.learned_prior import (
    update_common_prior,
    update_pooled_clusters,
)
from bayes_smsn.sampling.gibbs.updates.scales import update_scales, update_tail_and_scales
from bayes_smsn.sampling.gibbs.updates.weights import normalise_weights, update_weight
from em_reference.kernels.jit import threaded
from em_reference.kernels.mixing import Law
from em_reference.kernels.mixture import factorise_mixture
from em_reference.kernels.projection import new_projection
from em_reference.kernels.rows import Rows


@threaded
def pooled_sweep(
    rows: Rows,
    intervals: Intervals,
    law: Law,
    prior: StandardPriors,
    hyper: Hyperpriors,
    n_sweeps: int,
    rng: Generator,
    state: State,
) -> StandardPriors:
    """Update `state` and the latent values in `rows`, and return the new prior."""
    n_clusters = len(state.mixture.weights)
    view = new_projection(rows, n_clusters)
    for _ in range(n_sweeps):
        factors = factorise_mixture(state.mixture, law)
        allocate(rows, factors, law, state.precision, view, rng, state.members)
        for g in range(n_clusters):
            update_tail_and_scales(g, law, prior, rng, state)
            update_intervals(g, intervals, rng, state, rows)
            update_weight(g, prior, rng, state)
        normalise_weights(state.mixture.weights)
        prior, psi = update_pooled_clusters(prior, hyper, rng, state)
        prior = update_common_prior(prior, psi, hyper, rng, state)
    return prior


@threaded
def row_sweep(
    rows: Rows, intervals: Intervals, law: Law, n_sweeps: int, rng: Generator, state: State
) -> None:
    """The same for the rows' own variables alone, under fixed parameters."""
    mixture = state.mixture
    view, factors = new_projection(rows, len(mixture.weights)), factorise_mixture(mixture, law)
    for _ in range(n_sweeps):
        allocate(rows, factors, law, state.precision, view, rng, state.members)
        for g in range(len(mixture.weights)):
            update_scales(g, law, rng, state)
            update_intervals(g, intervals, rng, state, rows)
