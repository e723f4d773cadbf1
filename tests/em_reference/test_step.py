import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

import em_reference as em
from em_reference import paper
from em_reference.families import get_family
from em_reference.kernels.rows import group_rows
from em_reference.parallel import limit_cores
from em_reference.parameters import to_factors
from em_reference.passes import e_step
from tests.support import every_family
from validation.monte_carlo import assert_mean
from validation.simulated import random_parameters, simulated


def assert_same_parameters(found, expected, rtol):
    for name in ("weights", "mu", "sigma", "skew", "tail"):
        if getattr(expected, name) is not None:
            assert_allclose(getattr(found, name), getattr(expected, name), rtol, rtol, err_msg=name)


@every_family
@pytest.mark.parametrize(
    ("p", "n_clusters", "shared"), [(1, 1, False), (3, 2, False), (2, 2, True)]
)
def test_step_equals_the_papers(family, p, n_clusters, shared):
    X, params = simulated(family, p, 30, n_clusters)
    X[0] = np.nan
    assert_same_parameters(
        em.step(X, params, shared_tail=shared), paper.step(X, params, shared_tail=shared), 1e-8
    )


@every_family
def test_imputations_and_responsibilities_equal_the_papers(family):
    X, params = simulated(family, 4, 15)
    e = paper.e_step(X, params)
    assert_allclose(em.responsibilities(X, params), e.z, atol=1e-9)
    assert_allclose(em.impute(X, params), (e.z[..., None] * e.x).sum(axis=1), atol=1e-8)


@every_family
def test_each_expectation_agrees_with_monte_carlo_on_the_hierarchy(family):
    """Slips 2 to 4: the corrected forms are those of the hierarchy itself."""
    params, rng, n = random_parameters(family, 3, 1), np.random.default_rng(0), 200_000
    x, o, m = params.mu[0] + [0.4, np.nan, np.nan], [0], [1, 2]
    law, omega = get_family(family), params.omega[0]
    kappa = (
        law.tail.draw_u(rng, np.full(n, params.tail[0])) ** law.kappa_power
        if law.tail
        else np.ones(n)
    )
    t = np.abs(rng.normal(size=n)) * np.sqrt(kappa)
    mean = params.mu[0] + t[:, None] * params.delta[0]
    weight = stats.norm.pdf(x[0], mean[:, 0], np.sqrt(kappa * omega[0, 0]))
    slope = omega[m, 0] / omega[0, 0]
    noise = rng.multivariate_normal([0, 0], omega[np.ix_(m, m)] - np.outer(slope, omega[0, m]), n)
    gaps = mean[:, m] + (x[o] - mean[:, o]) * slope + np.sqrt(kappa)[:, None] * noise
    vector = np.column_stack([np.ones(n), t, np.full(n, x[0]), gaps]) - np.r_[0, 0, params.mu[0]]

    found = e_step(group_rows(x[None]), to_factors(params), law.law)
    assert_mean(weight, np.exp(found.log_likelihood))
    products = vector[:, :, None] * vector[:, None, :] / kappa[:, None, None]
    assert_mean(weight[:, None, None] * (products - found.products[0]), 0)
    assert_mean(weight[:, None] * (gaps - em.impute([x], params)[0, m]), 0)
    statistic = -law.law.a_slope * np.log(kappa) - law.law.b_slope / kappa - law.law.c_slope * kappa
    assert_mean(weight * (statistic - found.tail_score[0]), 0)


@every_family
@given(seed=st.integers(0, 10**6), p=st.integers(1, 4), shared=st.booleans())
def test_the_likelihood_never_falls(family, seed, p, shared):
    X, _ = simulated(family, p, 150, seed=seed)
    params = em.step(X, random_parameters(family, p, seed=seed), shared_tail=shared)
    heights = []
    for _ in range(6):
        heights.append(em.logpdf(X, params).sum())
        params = em.step(X, params, shared_tail=shared)
    assert np.diff(heights).min() > -1e-8


def test_many_blocks_and_patterns_sum_alike_on_any_number_of_cores():
    X, params = simulated("skew-t", 9, 9000)
    with limit_cores(1):
        serial = em.step(X, params)
    with limit_cores(3):
        assert_same_parameters(em.step(X, params), serial, 0)
    assert_same_parameters(em.step(X[::-1], params), serial, 1e-9)
    assert_allclose(em.logpdf(X, params)[::900], paper.logpdf(X[::900], params), atol=1e-8)


def test_the_truncated_normals_variance_has_the_term_in_a():
    """Slip 1."""
    a, w = 0.8, paper._W(0.8)
    variance = stats.truncnorm(-a, np.inf).var()
    assert variance == pytest.approx(1 - a * w - w**2)
    assert variance != pytest.approx(1 - w**2, rel=0.1)


def test_the_mean_of_t_takes_a_over_root_kappa():
    """Slip 2."""
    A, kappa = 0.8, 4.0
    mean = stats.truncnorm(-A / np.sqrt(kappa), np.inf, A, np.sqrt(kappa)).mean()
    assert mean == pytest.approx(A + np.sqrt(kappa) * paper._W(A / np.sqrt(kappa)))
    assert mean != pytest.approx(A + np.sqrt(kappa) * paper._W(A), rel=0.1)


def test_the_printed_omega_does_not_maximise_q():
    """Slip 5: it has the old mu in some terms and the new in others."""
    X, params = simulated("skew-normal", 1, 40, 1)
    e = {key: values.mean() for key, values in vars(paper.e_step(X, params)).items()}
    ours = em.step(X, params)

    def scatter(mu, other_mu, delta):
        first = e["kxx"] - 2 * e["kx"] * mu + e["k"] * mu**2 - 2 * e["ktx"] * delta
        return first + 2 * e["kt"] * other_mu * delta + e["ktt"] * delta**2

    new = ours.mu.item()
    assert ours.omega.item() == pytest.approx(scatter(new, new, ours.delta.item()))
    assert ours.omega.item() != pytest.approx(
        scatter(params.mu.item(), new, params.delta.item()), rel=0.01
    )


def test_the_taylor_form_of_the_mean_log_scale_is_not_exact():
    """Slip 8. For the symmetric t, 1/kappa given x is gamma."""
    params = em.Parameters("skew-t", [1], [[0]], [[[1]]], [[0]], [3])
    law = stats.gamma(2, scale=2 / (3 + 1.5**2))
    found = e_step(group_rows(np.array([[1.5]])), to_factors(params), get_family("skew-t").law)
    exact = 2 * found.tail_score[0] + law.mean()
    assert exact == pytest.approx(law.expect(np.log), abs=1e-7)
    assert abs(exact - (np.log(law.mean()) - law.var() / law.mean() ** 2 / 2)) > 0.01
