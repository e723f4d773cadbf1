"""Geweke's test: alternating the sampler with fresh data must leave the prior as it is."""

import functools

import numpy as np
import pytest

from bayes_smsn.model.priors import for_kernels
from bayes_smsn.sampling.draws import stack
from bayes_smsn.sampling.gibbs import sweep as sweep_module
from bayes_smsn.sampling.gibbs.state import State, new_members
from bayes_smsn.sampling.gibbs.updates import conjugate, scales
from em_reference.families import get_family
from em_reference.kernels.mixture import squared_skew
from em_reference.kernels.rows import group_rows
from em_reference.scaling import Scaling
from tests.support import every_family
from validation import joint
from validation.monte_carlo import chain_z_scores, z_limit

HIDDEN = np.array([[0, 0], [0, 0], [0, 0], [0, 0], [1, 0], [0, 1], [0, 1], [1, 1]], bool)
N_DRAWS = 20_000


def features(states):
    """Bounded or logged, so that every one has a variance: (features, 1, draws)."""
    mixtures, z, kappa, X = zip(*states, strict=True)
    m, z, kappa, X = stack(mixtures), np.array(z), np.array(kappa), np.array(X)
    draws, own = np.arange(len(z)), z[:, 4]
    log_tail = np.log(m.tail[draws, own])
    columns = [
        m.weights[:, 0] ** 2,
        m.weights[draws, own],
        *m.mu.mean(axis=1).T,
        *(m.mu**2).mean(axis=1).T,
        *np.tanh(m.delta).mean(axis=1).T,
        *np.log(np.abs(m.delta)).mean(axis=1).T,
        np.log(squared_skew(m)).mean(axis=1),
        np.linalg.slogdet(m.omega)[1].mean(axis=1),
        np.tanh(m.omega[..., 0, 1]).mean(axis=1),
        np.tanh(m.mu * m.delta).mean(axis=(1, 2)),
        z[:, 0] == z[:, 5],
        np.tanh((X[:, 4, 1] - m.mu[draws, own, 1]) * m.delta[draws, own, 1]),
        log_tail,
        np.log(kappa).mean(axis=1),
        np.abs(np.log(kappa[:, 4])) * log_tail,
    ]
    return np.array([column for column in columns if np.ptp(column.astype(float))])[:, None]


def from_the_prior(family, rng):
    mixture = joint.draw_parameters(family, rng)
    z, kappa = joint.draw_labels_and_scales(family, mixture, len(HIDDEN), rng)
    return mixture, z, kappa, joint.draw_cells(mixture, z, kappa, rng)


@functools.cache
def prior_features(family):
    rng = np.random.default_rng(0)
    return features([from_the_prior(family, rng) for _ in range(N_DRAWS // 2)])


def geweke_scores(family, sweep, n_draws):
    rng, law = np.random.default_rng(1), get_family(family)
    prior = for_kernels(joint.PRIORS, Scaling(np.zeros(2), np.ones(2)), law)
    mixture, z, kappa, X = from_the_prior(family, rng)
    layout, members, states = group_rows(np.where(HIDDEN, np.nan, X)), new_members(2, len(X), 2), []
    for _ in range(n_draws):
        layout.values[0, :, : len(X)] = np.where(HIDDEN, 0, X)[layout.order].T
        mixture, precision = type(mixture)(*map(np.copy, mixture)), 1 / kappa[layout.order]
        sweep(layout, law.law, prior, 1, rng, State(mixture, precision, members))
        z, kappa = np.empty_like(z), np.empty_like(kappa)
        kappa[layout.order] = 1 / precision
        for g in range(2):
            z[layout.order[members.row[g, : members.size[g]]]] = g
        states.append((mixture, z, kappa, X))
        X = joint.draw_cells(mixture, z, kappa, rng)
    return chain_z_scores(features(states), prior_features(family))


@every_family
def test_the_sampler_keeps_the_joint_distribution(family):
    scores = geweke_scores(family, sweep_module.sweep, N_DRAWS)
    assert np.abs(scores).max() < z_limit(len(scores)), scores.round(1)


def forget_one_row(g, prior, rng, state):
    products, count = conjugate.cluster_products(g, state.members), state.members.size[g]
    shift = conjugate.draw_location(g, products, prior, rng, state.mixture)
    conjugate.draw_scale(g, products, max(count - 1, 0), shift, prior, rng, state.mixture)


def forget_the_tail(g, law, prior, rng, state):
    two_degrees = law._replace(a_slope=0.0, b_slope=0.0, a_offset=1.0, b_offset=1.0)
    scales.update_tail_and_scales(g, two_degrees, prior, rng, state)


@pytest.mark.parametrize(
    ("name", "broken"),
    [("update_cluster", forget_one_row), ("update_tail_and_scales", forget_the_tail)],
)
def test_one_broken_conditional_is_caught(name, broken, monkeypatch):
    monkeypatch.setattr(sweep_module, name, broken)
    scores = geweke_scores("skew-t", sweep_module.sweep.py_func, N_DRAWS // 3)
    assert np.abs(scores).max() > z_limit(len(scores))
