"""Geweke's test: alternating the sampler with fresh data must leave the prior as it is."""

import functools

import numpy as np
import pytest

from bayes_smsn.blocks import tails as scales
from bayes_smsn.blocks.components import conjugate
from bayes_smsn.blocks.state import State, new_members, new_state
from bayes_smsn.encoding.cells import Cells
from bayes_smsn.sampling import sweep as sweep_module
from bayes_smsn.sampling.draws import copied, stack
from bayes_smsn.sampling.latent_table import LatentTable
from bayes_smsn.sampling.rows.intervals import update_intervals
from bayes_smsn.sampling.sweep import Plan
from em_reference.families import get_family
from em_reference.kernels.mixture import squared_skew
from em_reference.kernels.rows import group_rows
from tests.support import every_family
from validation import extended_joint, joint
from validation.monte_carlo import chain_z_scores, z_limit

HIDDEN = np.array([[0, 0], [0, 0], [0, 0], [0, 0], [1, 0], [0, 1], [0, 1], [1, 1]], bool)
TINY = 1e-300  # a symmetric family's skewness is then a constant, and is left out
N_DRAWS, TURNS = 20_000, np.array([1, 2])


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
        *np.log(np.abs(m.delta) + TINY).mean(axis=1).T,
        np.log(squared_skew(m) + TINY).mean(axis=1),
        np.linalg.slogdet(m.omega)[1].mean(axis=1),
        np.abs(np.diff(np.log(m.omega[..., 0, 0] + 0.36 * m.delta[..., 0] ** 2))[:, 0]),
        np.tanh(m.omega[..., 0, 1]).mean(axis=1),
        np.tanh(m.mu * m.delta).mean(axis=(1, 2)),
        z[:, 0] == z[:, 5],
        np.tanh((X[:, 4, 1] - m.mu[draws, own, 1]) * m.delta[draws, own, 1]),
        log_tail,
        np.log(kappa).mean(axis=1),
        np.abs(np.log(kappa[:, 4])) * log_tail,
    ]
    return np.array([column for column in columns if np.ptp(column.astype(float))])[:, None]


def from_the_prior(family, rng, scale):
    mixture = joint.draw_parameters(family, rng, scale=scale)
    z, kappa = joint.draw_labels_and_scales(family, mixture, len(HIDDEN), rng)
    return mixture, z, kappa, joint.draw_cells(mixture, z, kappa, rng)


@functools.cache
def prior_features(family, scale):
    rng = np.random.default_rng(0)
    return features([from_the_prior(family, rng, scale) for _ in range(N_DRAWS // 2)])


def geweke_scores(family, sweep, n_draws, scale=None, collapse_every=None):
    rng, law = np.random.default_rng(1), get_family(family)
    prior = joint.standard_priors(family, scale)
    plan = Plan(law.law, collapse_every=collapse_every, turns=TURNS)
    mixture, z, kappa, X = from_the_prior(family, rng, scale)
    layout, members, states = group_rows(np.where(HIDDEN, np.nan, X)), new_members(2, len(X), 2), []
    for _ in range(n_draws):
        layout.values[0, :, : len(X)] = np.where(HIDDEN, 0, X)[layout.order].T
        mixture, precision = type(mixture)(*map(np.copy, mixture)), 1 / kappa[layout.order]
        sweep(
            layout,
            plan,
            prior,
            None,
            3 if collapse_every else 1,
            rng,
            State(mixture, precision, members),
        )
        z, kappa = np.empty_like(z), np.empty_like(kappa)
        kappa[layout.order] = 1 / precision
        for g in range(2):
            z[layout.order[members.row[g, : members.size[g]]]] = g
        states.append((mixture, z, kappa, X))
        X = joint.draw_cells(mixture, z, kappa, rng)
    return chain_z_scores(features(states), prior_features(family, scale))


@every_family
def test_the_sampler_keeps_the_joint_distribution(family):
    scores = geweke_scores(family, sweep_module.sweep, N_DRAWS)
    assert np.abs(scores).max() < z_limit(len(scores)), scores.round(1)


# The last is left to the normal family, and to the t with censoring.
@pytest.mark.parametrize("scale", list(joint.BY_SCALE)[:-1])
@pytest.mark.slow
def test_so_it_does_with_the_default_kind_of_prior(scale):
    scores = geweke_scores("skew-t", sweep_module.sweep, N_DRAWS, scale)
    assert np.abs(scores).max() < z_limit(len(scores)), scores.round(1)


@pytest.mark.parametrize("scale", [None, "partial"])
@pytest.mark.slow
def test_so_it_does_when_labels_move_with_omega_integrated_out(scale):
    scores = geweke_scores("skew-t", sweep_module.sweep, N_DRAWS, scale, collapse_every=1)
    assert np.abs(scores).max() < z_limit(len(scores)), scores.round(1)


@pytest.mark.parametrize(
    ("family", "scale", "collapse_every"),
    [("t", "partial", 1), ("normal", "shared-diagonal", None)],
)
@pytest.mark.slow
def test_so_it_does_without_skewness(family, scale, collapse_every):
    scores = geweke_scores(family, sweep_module.sweep, N_DRAWS, scale, collapse_every)
    assert np.abs(scores).max() < z_limit(len(scores)), scores.round(1)


@pytest.mark.slow
def test_clusters_that_are_not_pooled_are_caught(monkeypatch):
    monkeypatch.setattr(sweep_module, "unpooled", lambda prior, *_: prior)
    scores = geweke_scores("skew-t", sweep_module.sweep.py_func, N_DRAWS // 5, "partial")
    assert np.abs(scores).max() > z_limit(len(scores))


DESIGN = extended_joint.standard_design(len(HIDDEN))


def extended_features(states):
    """Also of the coefficients, and of the censored cells after the sweep."""
    mixtures, z, kappa, X = (list(part) for part in zip(*states, strict=True))
    m, X, own = stack(mixtures), np.array(X), (np.arange(len(z)), np.array(z)[:, 0])
    error = X[:, 0] - m.mu[own] - DESIGN[0] @ m.coefficients[own]
    size = np.log(error**2 / m.omega[own].diagonal(axis1=1, axis2=2))
    effects = m.coefficients[own].reshape(len(z), -1)
    more = [
        *effects.T,
        *(effects**2).T,
        *size.T,
        size[:, 0] * np.log(kappa)[:, 0],
        *np.tanh(X[:, 1]).T,
    ]
    more.append(np.tanh(effects[:, 2] * m.mu[own][:, 0]))
    return np.concatenate(
        [features(states), np.array([one for one in more if np.ptp(one)])[:, None]]
    )


def extended_scores(family, cluster_effects, n_draws, scale=None):
    rng, law = np.random.default_rng(1), get_family(family)
    prior = joint.standard_priors(family, scale, cluster_effects)
    model, states = (family, DESIGN, cluster_effects, rng, scale), []
    mixture, z, kappa, X = extended_joint.draw_everything(*model)
    for _ in range(n_draws):
        seen, limits = extended_joint.censor(X)
        sides = zip(limits, (-np.inf, np.inf), strict=True)
        cells = Cells(
            *(np.where(HIDDEN, end, np.where(np.isnan(seen), side, seen)) for side, end in sides)
        )
        table = LatentTable(cells, X, DESIGN)
        order = table.by_pattern.order
        state = new_state(copied(mixture), 1 / kappa[order])
        plan = Plan(law.law, table.intervals, np.array([0.8, 0.0]), np.array([1, 0]), turns=TURNS)
        sweep_module.sweep(table.by_pattern, plan, prior, None, 2, rng, state)
        mixture, z, kappa = state.mixture, z.copy(), kappa.copy()
        kappa[order] = 1 / state.precision
        for g, size in enumerate(state.members.size):
            z[order[state.members.row[g, :size]]] = g
        states.append((mixture, z, kappa, table.matrix()))
        X = joint.draw_cells(mixture, z, kappa, rng, DESIGN)
    fresh = [extended_joint.draw_everything(*model) for _ in range(n_draws // 3)]
    return chain_z_scores(extended_features(states), extended_features(fresh))


@pytest.mark.parametrize(
    ("family", "cluster_effects", "scale"),
    [
        ("skew-t", False, "partial"),
        ("skew-slash", True, None),
        ("t", True, "shared-diagonal"),
        ("skew-normal", False, "shared"),
        ("skew-variance-gamma", True, "diagonal"),
    ],
)
@pytest.mark.slow
def test_so_it_does_with_censoring_and_covariates(family, cluster_effects, scale):
    scores = extended_scores(family, cluster_effects, 12_000, scale)
    assert np.abs(scores).max() < z_limit(len(scores)), scores.round(1)


@pytest.mark.slow
def test_a_broken_stretch_is_caught(monkeypatch):
    def without_jacobian(g, intervals, pivots, prior, *rest):
        update_intervals(g, intervals, pivots, prior._replace(omega_df=2.0), *rest)

    monkeypatch.setattr(sweep_module, "update_intervals", without_jacobian)
    monkeypatch.setattr(sweep_module, "sweep", sweep_module.sweep.py_func)
    scores = extended_scores("skew-t", False, 6000)
    assert np.abs(scores).max() > z_limit(len(scores))


def forget_one_row(prior, rng, state):
    for g, count in enumerate(state.members.size):
        products = conjugate.cluster_products(g, state.members)
        shift = conjugate.draw_location(g, products, prior, rng, state.mixture)
        conjugate.draw_scale(g, products, max(count - 1, 0), shift, prior, rng, state.mixture)


def forget_the_tail(g, n_moves, law, prior, rng, state):
    two_degrees = law._replace(a_slope=0.0, b_slope=0.0, a_offset=1.0, b_offset=1.0)
    scales.update_tail_and_scales(g, n_moves, two_degrees, prior, rng, state)


@pytest.mark.parametrize(
    ("name", "broken"),
    [("update_clusters", forget_one_row), ("update_tail_and_scales", forget_the_tail)],
)
@pytest.mark.slow
def test_one_broken_conditional_is_caught(name, broken, monkeypatch):
    monkeypatch.setattr(sweep_module, name, broken)
    scores = geweke_scores("skew-t", sweep_module.sweep.py_func, N_DRAWS // 3)
    assert np.abs(scores).max() > z_limit(len(scores))
