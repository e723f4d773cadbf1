import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from numpy.testing import assert_allclose
from pymc.distributions.distribution import support_point
from pymc.pytensorf import rewrite_pregrad
from scipy import stats

import bayes_smsn as bs
import em_reference as em
from bayes_smsn.tensors.operations import lower_inverse, lower_root
from tests.pymc_models.test_marginal import assert_gradient, differences
from tests.support import every_family
from validation.monte_carlo import FALSE_ALARM, z_limit
from validation.simulated import random_parameters, simulated

CLASSES = dict(
    zip(
        em.FAMILIES,
        (bs.MvSkewNormal, bs.MvSkewT, bs.MvSkewSlash, bs.MvSkewVarianceGamma),
        strict=True,
    )
)


def arguments(params, g=slice(None)):
    return [
        value[g]
        for value in (params.mu, params.sigma, params.skew, params.tail)
        if value is not None
    ]


def component(params, g):
    return em.Parameters(params.family, [1], *arguments(params, [g]))


@every_family
def test_batched_logp_matches_the_reference(family):
    params = random_parameters(family, 3)
    X = em.simulate(params, 10, 0)[0] * np.geomspace(1, 30, 10)[:, None]
    found = pm.logp(CLASSES[family].dist(*arguments(params)), X[:, None]).eval()
    assert_allclose(found.T, [em.logpdf(X, component(params, g)) for g in range(2)], rtol=1e-9)


@every_family
def test_draws_and_support_points(family):
    params = random_parameters(family, 2)
    distribution = CLASSES[family].dist(*arguments(params), shape=(4000, 2, 2))
    draws = pm.draw(distribution, random_seed=0)
    for g in range(2):
        reference = em.simulate(component(params, g), 4000, 1)[0]
        for direction in ([1, 0], [0, 1], [1, -1]):
            assert (
                stats.ks_2samp(draws[:, g] @ direction, reference @ direction).pvalue
                > FALSE_ALARM / 6
            )
    point = support_point(distribution).eval()
    assert point.shape == draws.shape
    assert np.isfinite(pm.logp(distribution, point).eval()).all()
    assert pm.draw(
        CLASSES[family].dist(params.mu[0], params.sigma, *arguments(params, 0)[2:])
    ).shape == (2, 2)


@every_family
def test_gradients_hold_even_at_the_identity(family):
    x = pt.dvector()
    root = pt.stack([[x[2], 0], [x[3], x[4]]])
    tail = [] if family == "skew-normal" else [x[7]]
    logp = pm.logp(
        CLASSES[family].dist(x[:2], root @ root.T, x[5:7], *tail), [[0.5, 1], [-9, 4]]
    ).sum()
    logp = rewrite_pregrad(logp)  # as PyMC does before it differentiates
    function, point = (
        pytensor.function([x], [logp, pt.grad(logp, x)]),
        np.array([0.1, 0, 1, 0, 1, 2, -1, 3]),
    )
    assert_gradient(function(point)[1], differences(lambda y: function(y)[0], point))


@every_family
def test_they_are_components_of_pm_mixture(family):
    params = random_parameters(family, 2)
    X, expected = em.simulate(params, 6, 0)[0], CLASSES[family]
    for components in (
        expected.dist(*arguments(params)),
        [expected.dist(*arguments(params, g)) for g in (0, 1)],
    ):
        with pm.Model() as model:
            x = pm.Mixture("x", params.weights, components, observed=X)
        assert model.compile_logp()({}) == pytest.approx(em.logpdf(X, params).sum())
        assert pm.draw(x).shape == X.shape


def test_bad_parameters_are_refused():
    with pytest.raises(ValueError, match="needs a tail"):
        bs.MvSkewT.dist([0.0], [[1.0]], [0.0])
    with pytest.raises(ValueError, match="must have shapes"):
        bs.MvSkewNormal.dist([0.0, 0.0], np.eye(3), [0.0, 0.0])
    with pytest.raises(Exception, match="tail > 0"):
        pm.logp(bs.MvSkewT.dist([0.0], [[1.0]], [0.0], -1.0), [1.0]).eval()


@pytest.mark.filterwarnings("error:.*object mode")
@pytest.mark.slow
def test_a_regression_with_skew_t_errors():
    x = np.random.default_rng(0).normal(size=200)
    errors = em.Parameters("skew-t", [1], [[0, 0]], [np.eye(2)], [[3, 0]], [4])
    y = np.outer(x, [2, -1]) + em.simulate(errors, 200, 0)[0]
    with pm.Model():
        slope, intercept = pm.Normal("slope", 0, 5, shape=2), pm.Normal("intercept", 0, 5, shape=2)
        scale, skew = pm.HalfNormal("scale", 2, shape=2), pm.Normal("skew", 0, 4, shape=2)
        nu = pm.Gamma("nu", 2, 0.1)
        bs.MvSkewT("y", intercept + x[:, None] * slope, pt.diag(scale**2), skew, nu, observed=y)
        settings = {"chains": 2, "tune": 300, "random_seed": 0, "progressbar": False}
        posterior = pm.sample(300, nuts_sampler="nutpie", **settings).posterior
    for name, truth in {"slope": [2, -1], "skew": [3, 0], "nu": 4}.items():
        draws = posterior[name]
        assert (
            abs(draws.mean(("chain", "draw")) - truth) < z_limit(5) * draws.std(("chain", "draw"))
        ).all()
    assert posterior["slope"].std(("chain", "draw")).max() < 0.15


@pytest.mark.parametrize("mode", ["FAST_COMPILE", pytest.param("NUMBA", marks=pytest.mark.slow)])
def test_the_triangular_operations_equal_lapacks_and_have_their_gradients(mode):
    rng, square = np.random.default_rng(0), pt.dtensor3()
    root = lower_root(square @ square.mT + np.eye(3))
    weights, point = rng.normal(size=(2, 2, 3, 3)), rng.normal(size=(2, 3, 3))
    total = (pt.stack([root, lower_inverse(root)]) * weights).sum()
    value, gradient = pytensor.function([square], [total, pt.grad(total, square)], mode)(point)

    def by_lapack(flat):
        own = flat.reshape(point.shape)
        lower = np.linalg.cholesky(own @ own.mT + np.eye(3))
        return (np.stack([lower, np.linalg.inv(lower)]) * weights).sum()

    assert value == pytest.approx(by_lapack(point))
    assert_gradient(gradient.ravel(), differences(by_lapack, point.ravel()))


def test_the_hierarchy_calls_no_solver_of_scipys():
    model = bs.build_model(simulated("skew-t", 3, 30)[0], 2)
    graph = pytensor.dprint(model.logp(), file="str")
    assert "_LowerInverse" in graph
    assert "Solve" not in graph
    assert "Cholesky" not in graph
