"""Shared and diagonal Omega, against a general optimiser."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, special

import bayes_smsn as bs
import em_reference as em
from validation.simulated import with_gaps

TRUTH = em.Parameters.from_hierarchy(
    "skew-normal", [0.4, 0.6], [[0, 0], [5, 4]], [[1.5, 1], [-1, 1.5]], [np.eye(2)] * 2
)
X = with_gaps(em.simulate(TRUTH, 600, 0)[0])
FORMS = {
    "shared": ([1, 0, 1], lambda x: np.array([[[x[0], 0], x[1:]]] * 2)),
    "diagonal": ([1, 1, 1, 1], lambda x: x.reshape(2, 2, 1) * np.eye(2)),
    "shared-diagonal": ([1, 1], lambda x: np.array([np.diag(x)] * 2)),
}


@pytest.mark.parametrize("scale", FORMS)
def test_the_ecm_finds_the_constrained_maximum(scale):
    entries, roots = FORMS[scale]

    def params(x):
        mu, delta = x[1:9].reshape(2, 2, 2)
        omega = roots(x[9:]) @ roots(x[9:]).mT
        return em.Parameters.from_hierarchy(
            "skew-normal", special.softmax([x[0], 0]), mu, delta, omega
        )

    start = np.r_[0, TRUTH.mu.ravel(), TRUTH.delta.ravel(), entries]
    best = optimize.minimize(lambda x: -em.logpdf(X, params(x)).mean(), start)
    ecm = em.fit(X, 2, "skew-normal", scale=scale, seed=0)
    assert ecm.log_likelihood == pytest.approx(-best.fun * len(X), abs=1e-3)
    assert ecm.n_parameters == len(start)
    assert_allclose(em.step(X, ecm.params, scale=scale).omega, ecm.params.omega, atol=1e-4)
    plain = em.fit(X, 2, "skew-normal", scale=scale, init=TRUTH, accelerate=False)
    assert np.diff(plain.history).min() > -1e-8
    line = bs.select(X, 2, "skew-normal", scale=scale, seed=0, progress=False).table.iloc[0]
    assert line["bic"] == pytest.approx(ecm.bic, abs=1e-2)


@pytest.mark.parametrize("function", [em.fit, bs.select])
def test_the_ecm_cannot_pool_in_part(function):
    with pytest.raises(em.InputError, match="needs the Bayesian fit"):
        function(X, 2, scale="partial")
