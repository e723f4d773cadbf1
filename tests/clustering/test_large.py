"""The short cuts that large tables allow, each against the long way."""

import numpy as np
import pandas as pd
import pytest
from scipy import integrate

import bayes_smsn as bs
import em_reference as em
from bayes_smsn.api.table_to_cluster import as_table
from bayes_smsn.clustering import large as large_tables
from bayes_smsn.clustering import row_draws as prediction
from bayes_smsn.clustering.direct_quantiles import DirectQuantiles
from bayes_smsn.model.cluster_model import specify_clusters
from bayes_smsn.model.posterior import Posterior
from bayes_smsn.sampling.draws import stack
from bayes_smsn.sampling.laplace import NormalApproximation
from tests.support import assert_share, every_family
from validation.monte_carlo import z_limit
from validation.simulated import random_parameters, simulated, with_gaps

LEVELS = np.array([0.5, 0.05, 0.95])


def direct(X, params, shifts=(0.0,)):
    """The quantiles of the gaps in the data's units, and which pass the checks."""
    spec = specify_clusters(as_table(X), params.n_clusters, params.family, scale="free")
    mixture = spec.mixture(params)
    draws = stack([mixture._replace(mu=mixture.mu + shift) for shift in shifts])
    found, is_sound = DirectQuantiles(spec, draws)(spec.data.observations, list(LEVELS))
    return spec.data.restored(found.copy()), is_sound


def levels_reached(X, params, quantiles, gaps):
    """By integrating the joint density, with the row's other gaps left out."""
    rows, columns = np.nonzero(np.isnan(X))
    nodes, reached = np.linspace(-12, 7, 2001), []
    for gap in gaps:
        for quantile in quantiles[:, gap]:
            filled = np.tile(X[rows[gap]], (len(nodes), 1))
            filled[:, columns[gap]] = quantile - np.exp(nodes)
            log_ratio = em.logpdf(filled, params) - em.logpdf(X[[rows[gap]]], params)
            reached.append(integrate.simpson(np.exp(log_ratio + nodes), x=nodes))
    return np.reshape(reached, (-1, 3))


@every_family
@pytest.mark.parametrize("skew", [1, 30])
def test_integrated_quantiles_are_right_or_fail_their_check(family, skew):
    one = random_parameters(family, 3, seed=skew)
    params = em.Parameters(family, one.weights, one.mu, one.sigma, skew * one.skew, one.tail)
    X = with_gaps(em.simulate(params, 60, 0)[0])
    X[0] = np.nan
    quantiles, is_sound = direct(X, params)
    assert is_sound.mean() > 0.8 if skew == 1 else 0 < is_sound.mean() < 0.8
    error = levels_reached(X, params, quantiles, np.flatnonzero(is_sound)) - LEVELS
    assert (np.abs(error) < np.sqrt(LEVELS * (1 - LEVELS) / 1000) / 3).all()


def test_doubt_about_the_parameters_fails_the_check():
    X, params = simulated("skew-t", 3, 60)
    assert direct(X, params, [-0.002, 0.002])[1].mean() > 0.8
    X[0] = np.nan  # with nothing observed, its gaps move by the whole shift
    assert direct(X, params, [-0.002, 0.002])[1][:3].all()
    assert not direct(X, params, [-1, 1])[1][:3].any()


@every_family
@pytest.mark.parametrize("lightness", [1, 8])
def test_a_rough_curvature_costs_few_proposals(family, lightness):
    one = random_parameters(family, 5, 1)
    tail = None if one.tail is None else lightness * one.tail
    params = em.Parameters(family, one.weights, one.mu, one.sigma, one.skew, tail)
    X = with_gaps(em.simulate(params, 20_000, 0)[0])
    spec = specify_clusters(as_table(X), 1, family)
    posterior, mode = Posterior(spec), spec.mixture(params)
    exact = NormalApproximation.at(posterior, mode).root

    def efficiency(guide):
        """The share of proposals that count, were the posterior exactly normal."""
        root = NormalApproximation.at(posterior, mode, guide).root
        ratios = np.linalg.svdvals(np.linalg.solve(exact, root)) ** 2
        return np.prod(np.sqrt(2 * ratios - 1) / ratios)

    assert efficiency(posterior.rough(np.arange(20_000))) > 0.95
    assert efficiency(posterior.rough(np.arange(10_000))) > 0.8


@pytest.fixture(scope="module")
def large():
    X = em.simulate(random_parameters("skew-t", 3, apart=4), 12_000, 0)[0]
    dose = np.random.default_rng(0).normal(size=len(X))
    truth = pd.DataFrame(X + np.outer(dose, [1, 0, -1])).add_prefix("x")
    truth["x0"] = np.exp(truth["x0"] / 5)
    return truth, truth.mask(np.isnan(with_gaps(X, 0.05))).assign(dose=dose)


def fitted(table):
    return bs.fit(table, 2, log="x0", covariates="dose", seed=0, progress=False)


def test_a_large_fit_integrates_the_intervals_that_it_would_simulate(large, monkeypatch):
    fit = fitted(large[1])
    assert (fit.sampler, fit.converged) == ("laplace", True)
    lines, own = fit.intervals(), fit._rows
    assert DirectQuantiles(own.spec, own.draws)(own.seen, list(LEVELS))[1].mean() > 0.8
    truth = large[0].to_numpy()[large[1].iloc[:, :3].isna()]
    assert_share((lines["lower"] < truth) & (truth < lines["upper"]), 0.9)
    draws = own.in_own_units(own.gap_draws(200, (0, 0)))
    for name, level in zip(["median", "lower", "upper"], LEVELS, strict=True):
        assert_share(draws < lines[name].to_numpy(), level)
    monkeypatch.setattr(prediction, "_DIRECT_FROM", 10**9)
    simulated_lines = fit.intervals(new=large[1])
    ratio = np.log(
        (lines["upper"] - lines["lower"]) / (simulated_lines["upper"] - simulated_lines["lower"])
    )
    assert 0 < abs(ratio.mean()) < 0.01 + z_limit() * ratio.sem()


def test_a_sample_that_misleads_gives_way_to_all_the_rows(large, monkeypatch):
    monkeypatch.setattr(large_tables, "_CURVATURE_ROWS", 0.1)
    fit = fitted(large[1])
    assert (fit.sampler, fit.converged) == ("laplace", True)
