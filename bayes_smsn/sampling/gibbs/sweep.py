"""One sweep of the blocked Gibbs sampler: its updates, in order."""

from numpy.random import Generator

from bayes_smsn.model.prior_density import StandardPriors
from bayes_smsn.sampling.gibbs.state import State
from bayes_smsn.sampling.gibbs.updates.auxiliary import unpooled
from bayes_smsn.sampling.gibbs.updates.coefficients import update_coefficients
from bayes_smsn.sampling.gibbs.updates.collapsed import update_collapsed_labels
from bayes_smsn.sampling.gibbs.updates.conjugate import update_clusters
from bayes_smsn.sampling.gibbs.updates.intervals import Intervals
from bayes_smsn.sampling.gibbs.updates.labels import allocate
from bayes_smsn.sampling.gibbs.updates.scales import (
    update_common_size,
    update_scales,
    update_tail_and_scales,
)
from bayes_smsn.sampling.gibbs.updates.skewness import update_skewness
from bayes_smsn.sampling.gibbs.updates.stretch import update_stretched_intervals
from bayes_smsn.sampling.gibbs.updates.transfer import transfer_rows
from bayes_smsn.sampling.gibbs.updates.weights import normalise_weights, update_weight
from em_reference.arrays import Floats, Ints
from em_reference.kernels.jit import threaded
from em_reference.kernels.mixing import Law
from em_reference.kernels.mixture import factorise_mixture
from em_reference.kernels.projection import new_projection
from em_reference.kernels.rows import Rows

_TRANSFER_SHARE = 0.25  # of the sweeps


@threaded
def sweep(
    rows: Rows, law: Law, prior: StandardPriors, n_sweeps: int, rng: Generator, state: State
) -> None:
    n_clusters = len(state.mixture.weights)
    view = new_projection(rows, n_clusters)
    for _ in range(n_sweeps):
        factors = factorise_mixture(state.mixture, law)
        allocate(rows, factors, law, state.precision, view, rng, state.members)
        update_common_size(law, prior, rng, state)
        given = unpooled(prior, rng, state.mixture)
        for g in range(n_clusters):
            update_tail_and_scales(g, law, given, rng, state)
        update_clusters(given, rng, state)
        for g in range(n_clusters):
            update_skewness(g, given, rng, state)
            update_weight(g, prior, rng, state)
        normalise_weights(state.mixture.weights)


@threaded
def extended_sweep(
    rows: Rows,
    intervals: Intervals,
    pivots: Floats,
    order: Ints,
    law: Law,
    prior: StandardPriors,
    n_sweeps: int,
    rng: Generator,
    state: State,
) -> None:
    """The same with interval cells, which it writes into `rows`, and with covariates.
    Whole rows are transferred if there is an `order` of the columns for that.
    """
    n_clusters = len(state.mixture.weights)
    view = new_projection(rows, n_clusters)
    for _ in range(n_sweeps):
        factors = factorise_mixture(state.mixture, law)
        if len(order) and n_clusters > 1 and rng.random() < _TRANSFER_SHARE:
            allocate(rows, factors, law, state.precision, view, rng, state.members)
            for g in range(n_clusters):
                update_scales(g, law, rng, state)
            transfer_rows(rows, intervals, order, law, rng, state)
        allocate(rows, factors, law, state.precision, view, rng, state.members)
        update_common_size(law, prior, rng, state)
        given = unpooled(prior, rng, state.mixture)
        for g in range(n_clusters):
            update_tail_and_scales(g, law, given, rng, state)
            update_stretched_intervals(g, intervals, pivots, given, rng, state, rows)
        update_coefficients(rows, prior, rng, state)
        update_clusters(given, rng, state)
        for g in range(n_clusters):
            update_skewness(g, given, rng, state)
            update_weight(g, prior, rng, state)
        normalise_weights(state.mixture.weights)


@threaded
def collapsed_sweep(
    rows: Rows, law: Law, prior: StandardPriors, rng: Generator, state: State
) -> None:
    """Labels and Omega alone, for a wide table whose clusters each have a full Omega."""
    n_clusters = len(state.mixture.weights)
    factors, view = factorise_mixture(state.mixture, law), new_projection(rows, n_clusters)
    allocate(rows, factors, law, state.precision, view, rng, state.members)
    for g in range(n_clusters):
        update_scales(g, law, rng, state)
    update_collapsed_labels(rows, law, unpooled(prior, rng, state.mixture), rng, state)
