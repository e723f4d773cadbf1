"""Geweke's test and simulation-based calibration of the imputer's sweep."""

import functools

import numpy as np
import pytest

from bayes_smsn.blocks.components import hyperparameters as learned_prior
from bayes_smsn.blocks.state import new_state
from bayes_smsn.sampling import sweep as sweep_module
from bayes_smsn.sampling.draws import copied
from bayes_smsn.sampling.latent_table import LatentTable
from bayes_smsn.sampling.rows import intervals
from em_reference.families import get_family
from validation import imputer_calibration, joint, latent_joint
from validation.calibration import band_p_values
from validation.latent_joint import ENCODING, HYPER
from validation.monte_carlo import FALSE_ALARM, chain_z_scores, z_limit

HIDDEN = np.array([[0, 0, 0, 0], [1, 0, 0, 0], [0, 1, 1, 0], [0, 0, 0, 1], [0, 0, 0, 0]], bool)
N_CLUSTERS, N_DRAWS = 3, 12_000


def features(prior, mixture, z, kappa, latent):
    """Bounded or logged, so that every one has a variance."""
    psi, own = prior.omega_scale / prior.omega_df, z[0]
    error = (latent - mixture.mu[z]) / np.sqrt(mixture.omega[z].diagonal(axis1=1, axis2=2))
    size = np.log1p(error**2)
    return [
        np.log(prior.omega_df),
        np.log(prior.skew_precision),
        *np.log(np.linalg.eigvalsh(psi)[[0, -1]]),
        np.tanh(psi[0, 3]),
        prior.mu_mean[2],
        prior.mu_mean[0] ** 2,
        np.linalg.slogdet(prior.mu_precision)[1],
        np.log1p((mixture.mu - prior.mu_mean) ** 2).mean(),
        np.linalg.slogdet(mixture.omega)[1].mean(),
        np.linalg.slogdet(mixture.omega[own])[1],
        np.log(np.abs(mixture.delta)).mean(),
        np.log(mixture.tail[own]),
        mixture.weights[own],
        z[0] == z[1],
        np.log(kappa).mean(),
        *size.mean(axis=0),
        (size.mean(axis=1) * np.log(kappa)).mean(),
        np.tanh(error[:, 2] * error[:, 3]).mean(),
        np.tanh(error * mixture.delta[z]).mean(),
    ]


@functools.cache
def prior_features():
    rng = np.random.default_rng(0)
    draws = [latent_joint.draw_everything(len(HIDDEN), N_CLUSTERS, rng) for _ in range(3000)]
    return np.array([features(*draw) for draw in draws]).T[:, None]


def geweke_scores(sweep, n_draws):
    rng, found = np.random.default_rng(1), []
    prior, mixture, z, kappa, latent = latent_joint.draw_everything(len(HIDDEN), N_CLUSTERS, rng)
    for step in range(n_draws):
        X = np.where(HIDDEN, np.nan, latent_joint.observe(latent, rng))
        table = LatentTable(ENCODING.cells(X), latent)
        order = table.by_pattern.order
        state = new_state(copied(mixture), 1 / kappa[order])
        rows = table.by_pattern if step % 2 else table.completed
        prior = sweep(
            rows,
            sweep_module.Plan(get_family("skew-t").law, table.intervals),
            prior,
            HYPER,
            2,
            rng,
            state,
        )
        mixture, kappa[order] = state.mixture, 1 / state.precision
        for g, size in enumerate(state.members.size):
            z[order[state.members.row[g, :size]]] = g
        found.append(features(prior, mixture, z, kappa, table.matrix()))
        latent = joint.draw_cells(mixture, z, kappa, rng)
    return chain_z_scores(np.array(found).T[:, None], prior_features())


@pytest.mark.slow
def test_the_sweep_keeps_the_joint_distribution():
    scores = geweke_scores(sweep_module.sweep, N_DRAWS)
    assert np.abs(scores).max() < z_limit(len(scores)), scores.round(1)


def too_narrow_cells(g, limits, pivots, prior, rng, state, rows):
    members = state.members._replace(precision=4 * state.members.precision)
    intervals.update_intervals(g, limits, pivots, prior, rng, state._replace(members=members), rows)


def forget_the_ridge(prior, psi, hyper, rng, state):
    hyper = hyper._replace(ridge=hyper.ridge / 100)
    return learned_prior.update_hyperparameters(prior, psi, hyper, rng, state)


@pytest.mark.parametrize(
    ("name", "broken"),
    [("update_intervals", too_narrow_cells), ("update_hyperparameters", forget_the_ridge)],
)
@pytest.mark.slow
def test_one_broken_update_is_caught(name, broken, monkeypatch):
    monkeypatch.setattr(sweep_module, name, broken)
    scores = geweke_scores(sweep_module.sweep.py_func, N_DRAWS // 4)
    assert np.abs(scores).max() > z_limit(len(scores))


@pytest.mark.parametrize("broken", [False, True])
@pytest.mark.slow
def test_true_values_rank_uniformly_unless_an_update_is_broken(broken):
    ranks = [imputer_calibration.ranks(index, broken, thinning=25) for index in range(25)]
    assert (band_p_values(ranks).min() <= FALSE_ALARM) == broken
