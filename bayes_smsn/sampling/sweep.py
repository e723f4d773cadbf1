"""One sweep of the blocked Gibbs sampler over the mixture's blocks: their updates, in order.

A part of the model that is absent is None, and Numba then leaves its update out when it compiles.
"""

from typing import NamedTuple

from numpy.random import Generator

from bayes_smsn.blocks.coefficients import update_coefficients
from bayes_smsn.blocks.components.auxiliary import unpooled
from bayes_smsn.blocks.components.conjugate import update_clusters
from bayes_smsn.blocks.components.hyperparameters import (
    update_hyperparameters,
    update_occupied_clusters,
)
from bayes_smsn.blocks.components.skewness import update_skewness
from bayes_smsn.blocks.components.sparse_columns import update_sparse_columns
from bayes_smsn.blocks.state import Intervals, State
from bayes_smsn.blocks.tails import update_scales, update_tail_and_scales
from bayes_smsn.blocks.weights import normalise_weights, update_weight
from bayes_smsn.model.hyperpriors import Hyperpriors
from bayes_smsn.model.prior_density import StandardPriors
from bayes_smsn.sampling.rows.collapsed import update_collapsed_labels
from bayes_smsn.sampling.rows.intervals import update_intervals
from bayes_smsn.sampling.rows.labels import allocate
from bayes_smsn.sampling.rows.transfer import transfer_rows
from em_reference.arrays import Floats, Ints
from em_reference.kernels.jit import compiled, threaded
from em_reference.kernels.mixing import Law
from em_reference.kernels.mixture import factorise_mixture
from em_reference.kernels.projection import Projection, new_projection
from em_reference.kernels.rows import Rows

_TRANSFER_SHARE = 0.25  # of the sweeps


class Plan(NamedTuple):
    """What a sweep does beyond its conjugate draws."""

    law: Law
    intervals: Intervals | None = None  # the cells whose latent values it writes into the rows
    pivots: Floats | None = None  # (p,) about which columns are stretched; NaN for none
    transfer_order: Ints | None = None  # of the columns, if whole rows are to be transferred
    collapse_every: int | None = None  # sweeps on average, for labels with Omega integrated out
    turns: Ints | None = None  # (G,) Hamiltonian steps of each cluster's skewness
    tail_moves: float = 0.4  # on average: one can cost as much as all the rest
    has_covariates: bool | None = True  # None if it has none, so that their update is not compiled


@compiled
def _complete_rows(rows: Rows, law: Law, view: Projection, rng: Generator, state: State) -> None:
    factors = factorise_mixture(state.mixture, law)
    allocate(rows, factors, law, state.precision, view, rng, state.members)
    for g in range(len(state.mixture.weights)):
        update_scales(g, law, rng, state)


@compiled
def _collapse(
    every: int | None,
    rows: Rows,
    law: Law,
    prior: StandardPriors,
    view: Projection,
    rng: Generator,
    state: State,
) -> None:
    if every is not None and rng.random() * every < 1.0:
        _complete_rows(rows, law, view, rng, state)
        update_collapsed_labels(rows, law, unpooled(prior, rng, state.mixture), rng, state)


@compiled
def _transfer(
    order: Ints | None, rows: Rows, plan: Plan, view: Projection, rng: Generator, state: State
) -> None:
    if order is None:
        return
    if len(order) and len(state.mixture.weights) > 1 and rng.random() < _TRANSFER_SHARE:
        _complete_rows(rows, plan.law, view, rng, state)
        transfer_rows(rows, plan.intervals, order, plan.law, rng, state)  # type: ignore[arg-type]


@compiled
def _regress(
    has_covariates: bool | None, rows: Rows, prior: StandardPriors, rng: Generator, state: State
) -> None:
    if has_covariates is not None:
        update_coefficients(rows, prior, rng, state)


@compiled
def _turn(
    g: int, turns: Ints | None, rows: Rows, prior: StandardPriors, rng: Generator, state: State
) -> None:
    if turns is not None:
        update_skewness(g, turns[g], rows, prior, rng, state)


@threaded
def sweep(
    rows: Rows,
    plan: Plan,
    prior: StandardPriors | None,
    hyper: Hyperpriors | None,
    n_sweeps: int,
    rng: Generator,
    state: State,
) -> StandardPriors | None:
    """Update `state` and the latent values in `rows`, and return the prior, which `hyper` lets
    change. With no prior the parameters are held, and only the rows' own variables move.
    """
    mixture = state.mixture
    law = plan.law
    n_clusters = len(state.mixture.weights)
    view = new_projection(rows, n_clusters)
    if prior is None:
        for _ in range(n_sweeps):
            _complete_rows(rows, law, view, rng, state)
            for g in range(n_clusters):
                update_intervals(g, plan.intervals, None, None, rng, state, rows)
        return None
    current = prior
    for _ in range(n_sweeps):
        _collapse(plan.collapse_every, rows, law, current, view, rng, state)
        _transfer(plan.transfer_order, rows, plan, view, rng, state)
        factors = factorise_mixture(mixture, law)
        allocate(rows, factors, law, state.precision, view, rng, state.members)
        given = unpooled(current, rng, mixture)
        for g in range(n_clusters):
            update_tail_and_scales(g, plan.tail_moves, law, given, rng, state)
            update_intervals(g, plan.intervals, plan.pivots, given, rng, state, rows)
        _regress(plan.has_covariates, rows, current, rng, state)
        if hyper is None:
            for g in range(n_clusters):
                update_sparse_columns(g, rows, given, rng, state)
            update_clusters(given, rng, state)
        else:
            current, psi = update_occupied_clusters(current, hyper, rng, state)
            current = update_hyperparameters(current, psi, hyper, rng, state)
        for g in range(n_clusters):
            _turn(g, plan.turns, rows, given, rng, state)
            update_weight(g, current, rng, state)
        normalise_weights(mixture.weights)
    return current
