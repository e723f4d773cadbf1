import json
import subprocess
import sys

import mpmath
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import integrate, special, stats

import em_reference as em
from em_reference import paper
from em_reference.families import get_family
from em_reference.kernels import quadrature
from em_reference.kernels import special as fast
from em_reference.kernels.rows import BLOCK
from em_reference.kernels.student import integrate_value
from tests.support import DATA, every_family
from validation.monte_carlo import FALSE_ALARM, assert_mean
from validation.simulated import random_parameters, simulated

REFERENCE = json.loads((DATA / "densities.json").read_text())


def assert_density(found, expected):
    assert (np.abs(found - expected) <= 1e-8 * np.maximum(1, np.abs(expected))).all(), (
        found - expected
    )


def parameters_of(case):
    return em.Parameters(
        *(case[name] for name in ("family", "weights", "mu", "sigma", "skew", "tail"))
    )


@pytest.mark.parametrize("case", REFERENCE, ids=lambda case: case["family"])
def test_logpdf_matches_the_reference_together_and_alone(case):
    params, rows, expected = (
        parameters_of(case),
        np.array(case["rows"], float),
        np.array(case["logpdf"]),
    )
    assert_density(em.logpdf(rows, params), expected)
    assert_density(np.array([em.logpdf([row], params)[0] for row in rows]), expected)


@every_family
@given(
    seed=st.integers(0, 10**6),
    p=st.integers(1, 12),
    log_tail=st.floats(-0.5, 5.7),
    log_skew=st.floats(-4, 3.5),
    log_distance=st.floats(-8, 6),
)
def test_logpdf_matches_integration_on_hard_inputs(
    family, seed, p, log_tail, log_skew, log_distance
):
    X, base = simulated(family, p, 2, 1, seed)
    tail = None if base.tail is None else [np.exp(log_tail)]
    params = em.Parameters(family, [1], 0 * base.mu, base.sigma, base.skew * np.exp(log_skew), tail)
    X = np.vstack([X, -X]) * np.exp(log_distance)
    assert_density(np.array([em.logpdf([x], params)[0] for x in X]), paper.logpdf(X, params))


def test_special_functions_match_scipy():
    x = np.random.default_rng(0).uniform(-1, 1, 300)
    pairs = [
        (fast.exp, np.exp, 690 * x),
        (fast.log, np.log, np.exp(690 * x)),
        (fast.erfcx, special.erfcx, np.exp(20 * x)),
        (fast.log_ndtr, special.log_ndtr, -np.exp(10 * x)),
        (fast.mills, paper._W, 8 * x),
        (fast.digamma, special.digamma, 2 + np.exp(10 * x)),
    ]
    for ours, theirs, points in pairs:
        assert_allclose([ours(point) for point in points], theirs(points), rtol=1e-13)


def test_skew_t_has_its_closed_form():
    params = random_parameters("skew-t", 3, 1)
    X, (mu,), (sigma,), (nu,) = em.simulate(params, 50, 0)[0], params.mu, params.sigma, params.tail
    white = (X - mu) @ paper._power(sigma, -0.5)
    argument = white @ params.skew[0] * np.sqrt((nu + 3) / ((white**2).sum(axis=1) + nu))
    expected = (
        np.log(2) + stats.multivariate_t(mu, sigma, nu).logpdf(X) + stats.t.logcdf(argument, nu + 3)
    )
    assert_density(em.logpdf(X, params), expected)


def test_variance_gamma_takes_gamma_root_d_in_its_bessel_function():
    """Slip 6."""
    eta, p, x = 2.5, 2, np.array([0.7, -1.1])
    params = em.Parameters("skew-variance-gamma", [1], [[0, 0]], [np.eye(2)], [[0, 0]], [eta])
    gamma, d, order = np.sqrt(2 * eta), x @ x, eta - p / 2
    front = (
        2 * eta**eta / special.gamma(eta) / (2 * np.pi) ** (p / 2) * (np.sqrt(d) / gamma) ** order
    )
    density = np.exp(em.logpdf([x], params)[0])
    assert density == pytest.approx(front * special.kv(order, gamma * np.sqrt(d)), rel=1e-9)
    assert density != pytest.approx(front * special.kv(order, np.sqrt(d * gamma)), rel=0.01)


def test_variance_gamma_is_infinite_at_the_papers_bound_and_finite_at_ours():
    """Slip 7."""

    def near_the_location(eta):
        params = em.Parameters("skew-variance-gamma", [1], [[0, 0]], [np.eye(2)], [[1, 2]], [eta])
        return em.logpdf([[1e-3, 0], [1e-12, 0], [0, 0]], params)

    at_bound = near_the_location(1.0)
    assert at_bound[0] + 1 < at_bound[1] < at_bound[2] == np.inf
    assert near_the_location(1.51)[1] == pytest.approx(near_the_location(1.51)[2], abs=1e-8)


@every_family
def test_simulation_follows_the_density(family):
    params = random_parameters(family, 3)
    X, labels = em.simulate(params, 40_000, 1)
    assert_mean(labels, params.weights[1])
    edges = np.linspace(-3, 6, 10)
    grid = np.linspace(edges[:-1], edges[1:], 65).T
    rows = np.full((grid.size, 3), np.nan)
    rows[:, 1] = grid.ravel()
    masses = integrate.simpson(np.exp(em.logpdf(rows, params)).reshape(grid.shape), x=grid)
    counts = np.histogram(X[:, 1], edges)[0]
    observed, expected = (
        np.r_[counts, len(X) - counts.sum()],
        len(X) * np.r_[masses, 1 - masses.sum()],
    )
    assert stats.chisquare(observed, expected).pvalue > FALSE_ALARM


@every_family
def test_moments_match_simulation(family):
    base = random_parameters(family, 2, 1)
    params = em.Parameters(family, [1], base.mu, base.sigma, base.skew, base.tail and base.tail + 6)
    X, ((mean,), (covariance,)) = em.simulate(params, 100_000, 0)[0], em.moments(params)
    assert_mean(X, mean)
    assert_mean((X - mean)[:, :, None] * (X - mean)[:, None, :], covariance)


def test_a_moment_that_does_not_exist_is_nan():
    mean, covariance = em.moments(em.Parameters("skew-t", [1], [[0]], [[[1]]], [[1]], [1.5]))
    assert np.isfinite(mean).all()
    assert np.isnan(covariance).all()


@given(seed=st.integers(0, 10**6), p=st.integers(1, 6), orders=st.sampled_from([0, 3, 9]))
def test_skew_and_delta_convert_exactly_in_any_units(seed, p, orders):
    params = random_parameters("skew-normal", p, 1, seed)
    units = 10 ** np.random.default_rng(seed).uniform(-orders, orders, p)
    sigma, skew = params.sigma[0] * np.outer(units, units), params.skew[0]
    with mpmath.workdps(80):
        values, vectors = mpmath.eigsy(mpmath.matrix(sigma))
        exact = vectors * mpmath.diag(values.apply(mpmath.sqrt)) * vectors.T * mpmath.matrix(skew)
    expected = np.array(list(exact), float) / np.sqrt(1 + skew @ skew)
    assert_allclose(em.skew_to_delta(sigma, skew) / units, expected / units, atol=1e-9)
    assert_allclose(em.delta_to_skew(sigma, expected), skew, atol=1e-7)


def test_the_conditional_law_is_the_joint_over_the_marginal():
    base, kappa = random_parameters("skew-normal", 4, 1), 2.5
    scaled = em.Parameters("skew-normal", [1], base.mu, kappa * base.sigma, base.skew)
    row = np.array([0.3, np.nan, -1.2, np.nan])
    law = em.conditional(row, base, 0, kappa)
    draws = law.simulate(50_000, 0)
    full = np.tile(row, (20, 1))
    full[:, np.isnan(row)] = draws[:20]
    assert_allclose(law.logpdf(draws[:20]), em.logpdf(full, scaled) - em.logpdf([row], scaled))
    assert_allclose(law.mean(), em.impute([row], scaled)[0, np.isnan(row)])
    assert_mean(draws, law.mean())
    centred = draws - law.mean()
    assert_mean(centred[:, :, None] * centred[:, None, :], law.covariance())


@every_family
def test_an_empty_row_gets_the_mixtures_own_prediction(family):
    params, row = random_parameters(family, 2), [[np.nan, np.nan]]
    assert em.logpdf(row, params) == 0
    assert_allclose(em.responsibilities(row, params)[0], params.weights)
    assert_allclose(em.impute(row, params)[0], params.weights @ em.moments(params)[0])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"family": "skew-cauchy"}, "Unknown family"),
        ({"weights": [0.5, 0.6]}, "sum to 1"),
        ({"sigma": [[[1, 2], [2, 1]]] * 2}, "positive definite"),
        ({"sigma": [[[1, 0.5], [0, 1]]] * 2}, "symmetric"),
        ({"skew": [1, 2]}, "skew must have shape"),
        ({"mu": [[0, np.nan]] * 2}, "mu must be finite"),
        ({"tail": None}, "needs a tail"),
        ({"tail": [1, -1]}, "tail must be positive"),
    ],
)
def test_bad_parameters_are_named(change, message):
    with pytest.raises(ValueError, match=message):
        em.Parameters(**vars(random_parameters("skew-t", 2)) | change)


def test_the_reference_imports_neither_pymc_nor_the_bayesian_package():
    code = "import sys, em_reference; print({'pymc', 'pytensor', 'bayes_smsn'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


@given(
    log_tail=st.floats(-1, 7),
    distance=st.floats(0, 1e4),
    share=st.floats(-30, 30),
    cells=st.integers(0, 60),
)
def test_the_closed_form_for_the_skew_t_equals_the_quadrature(log_tail, distance, share, cells):
    count, law = 11, get_family("skew-t").law
    distances = np.resize(distance * np.linspace(0, 1, count), BLOCK)
    slants, sizes = (
        share * np.sqrt(distances + 0.1),
        np.resize([cells] * 4 + [cells // 2] * 7, BLOCK),
    )
    closed, summed = np.zeros((2, quadrature.N_LINES, BLOCK))
    for function, out in ((integrate_value, closed), (quadrature.integrate, summed)):
        function(distances, slants, sizes.astype(float), count, law, np.exp(log_tail), out)
    assert_density(closed[quadrature.LOG_I, :count], summed[quadrature.LOG_I, :count])
