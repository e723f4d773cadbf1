"""The marginal model, its gradients, and the modes found with them."""

import warnings

import numpy as np
import nutpie
import pandas as pd
import pymc as pm
import pytest
from numpy.testing import assert_allclose
from pymc.blocking import DictToArrayBijection

import bayes_smsn as bs
import em_reference as em
from bayes_smsn.api.table_to_cluster import as_table
from bayes_smsn.blocks.variables import free_values
from bayes_smsn.clustering.standard_errors import standard_errors
from bayes_smsn.model.cluster_model import specify_clusters
from bayes_smsn.model.posterior import Posterior
from bayes_smsn.pymc_models.building import specification_of
from bayes_smsn.pymc_models.points import PointMap
from bayes_smsn.sampling.starts import inside_support
from tests.blocks.test_conditionals import log_jacobian
from tests.em_reference.test_fit import PAPER
from tests.support import DATA, every_family, may_not_converge
from validation.joint import PRIORS
from validation.monte_carlo import z_limit
from validation.simulated import random_parameters, simulated


def differences(function, point, step=1e-3):
    """Fourth-order central differences along each axis."""
    return np.array(
        [
            np.tensordot(
                [1, -8, 8, -1], [function(point + k * step * unit) for k in (-2, -1, 1, 2)], 1
            )
            for unit in np.eye(len(point))
        ]
    ) / (12 * step)


def assert_gradient(found, expected):
    assert_allclose(found, expected, rtol=1e-6, atol=1e-8 * np.abs(expected).max())


@every_family
@pytest.mark.parametrize("far", [1, 40])
@pytest.mark.slow
def test_the_pymc_gradient_matches_finite_differences(family, far):
    X, params = simulated(family, 3, 40)
    X[:6] *= far
    model = bs.build_model(X, 2, family, marginal=True)
    point = PointMap(model, model.free_RVs).point(bs.initial_values(model, params, 0))
    logp, dlogp, start = (
        model.compile_logp(),
        model.compile_dlogp(),
        DictToArrayBijection.map(point),
    )
    expected = differences(
        lambda x: logp(DictToArrayBijection.rmap(start._replace(data=x))), start.data, 1e-4
    )
    assert_gradient(dlogp(point), expected)


@every_family
def test_the_compiled_posterior_is_the_pymc_model_in_centred_coordinates(family):
    X, params = simulated(family, 2, 40)
    model = bs.build_model(X, 2, family, priors=PRIORS, marginal=True)
    spec, logp = specification_of(model), model.compile_logp(jacobian=False)
    posterior, route = Posterior(spec), PointMap(model, model.free_RVs)
    coordinates = posterior.coordinates(inside_support(spec, spec.mixture(params)))

    def natural(vector):
        weights, mu, delta, omega, tail, _ = coordinates.mixture(vector)
        tail = tail if spec.structure.family.tail else []
        return np.r_[
            weights[0], mu.ravel(), delta.ravel(), omega[:, [0, 1, 1], [0, 0, 1]].ravel(), tail
        ]

    gaps = []
    for vector in np.random.default_rng(0).normal(size=(4, coordinates.size)):
        mixture, (value, gradient) = (
            coordinates.mixture(vector),
            posterior.centred_slope(coordinates, vector),
        )
        point = route.point(free_values(spec, mixture))
        jacobian = log_jacobian(mixture.omega) + np.linalg.slogdet(differences(natural, vector))[1]
        gaps.append(logp(point) + jacobian - value)
        assert_allclose(coordinates.vector(mixture), vector, atol=1e-9)
        assert_gradient(
            gradient, differences(lambda x: posterior.centred_value(coordinates, x)[0], vector)
        )
    assert np.ptp(gaps) < 1e-7
    likelihood = model.compile_fn(
        model.potentiallogp, inputs=model.value_vars, on_unused_input="ignore"
    )
    assert likelihood(point) == pytest.approx(em.logpdf(X, spec.parameters(mixture)).sum())


@pytest.mark.slow
def test_nutpie_runs_the_marginal_model_without_python_objects():
    X, params = simulated("skew-t", 2, 100, 1)
    model = bs.build_model(X, 1, marginal=True)
    with warnings.catch_warnings():
        warnings.filterwarnings("error", ".*object mode")
        compiled = nutpie.compile_pymc_model(model, initial_points=bs.initial_values(model, params))
    posterior = nutpie.sample(
        compiled, chains=2, tune=300, draws=300, seed=0, progress_bar=False
    ).posterior
    assert_allclose(
        em.skew_to_delta(posterior["sigma"], posterior["skew"]), posterior["delta"], atol=1e-8
    )
    mu = posterior["mu"]
    assert (
        abs(mu.mean(("chain", "draw")) - params.mu) < z_limit(2) * mu.std(("chain", "draw"))
    ).all()


@pytest.mark.parametrize("family", em.FAMILIES[1:])  # the skew-normal's optimum is at its bound
def test_the_flat_map_is_the_ecm_estimate(family):
    X = pd.read_csv(DATA / f"paper_{family}_gaps.csv")
    ecm, mode = em.fit(X, 2, family, seed=0), bs.find_map(X, 2, family, priors="flat", seed=1)
    assert mode.converged
    assert mode.log_likelihood == pytest.approx(ecm.log_likelihood, abs=1e-3)
    for name in ("weights", "mu", "sigma", "skew", "tail"):
        assert_allclose(getattr(mode.params, name), getattr(ecm.params, name), atol=1e-2)


def test_a_flat_map_at_a_bound_says_so():
    with pytest.warns(bs.ConvergenceWarning, match="runs to infinity"):
        bs.find_map(DATA / "paper_skew-normal_gaps.csv", 2, "skew-normal", priors="flat", seed=0)


def test_map_and_posterior_mean_close_in_on_the_ecm():
    truth, distances = random_parameters("skew-normal", 2, apart=5), []
    for n in (200, 20_000):
        table = bs.fit(
            em.simulate(truth, n, 0)[0], 2, "skew-normal", seed=0, progress=False
        ).compare()
        distances.append(table[["map", "mean"]].sub(table["ecm"], axis=0).abs().mean())
    assert (distances[1] < distances[0] / 10).all()  # faster than the standard errors shrink


def test_standard_errors_match_the_information_in_the_papers_parameters():
    X = simulated("skew-t", 1, 2000, 1, seed=3)[0]
    params = em.fit(X, 1, seed=0).params

    def likelihood(x):
        return em.logpdf(
            X, em.Parameters("skew-t", [1], [[x[0]]], [[[x[1]]]], [[x[2]]], [x[3]])
        ).sum()

    point = np.r_[params.mu[0], params.sigma[0, 0], params.skew[0], params.tail]
    hessian = differences(lambda x: differences(likelihood, x, 1e-2), point, 1e-2)
    spec = specify_clusters(as_table(X), 1, "skew-t", None)
    assert_allclose(
        standard_errors(spec, spec.mixture(params))[1:],
        np.diag(np.linalg.inv(-hessian)) ** 0.5,
        1e-2,
    )


@pytest.mark.slow
def test_compare_aligns_labels_and_flags_doubtful_errors(paper_fit):
    table = paper_fit("skew-t").compare()
    assert list(table) == [
        "ecm",
        "ecm_se",
        "map",
        "mean",
        "sd",
        "lower",
        "upper",
        "distance",
        "ecm_se_flag",
    ]
    assert table.loc["mu[0, x1]", ["ecm", "map", "mean"]].between(-6, -3.5).all()
    assert_allclose(table["distance"], (table["mean"] - table["ecm"]) / table["sd"])
    assert not table["ecm_se_flag"].any()
    assert (
        paper_fit("skew-normal").compare().loc["skew[0, x1]", "ecm_se_flag"]
        == "skewness at its bound"
    )
    half = np.random.default_rng(0).standard_t(6, 150)
    symmetric = bs.fit(np.r_[half, -half], 1, seed=0, progress=False).compare()
    assert symmetric.loc["skew[0, 0]", "ecm_se_flag"] == "skewness near zero"


@may_not_converge
def test_pymc_priors_go_to_nuts_and_are_not_lost_in_silence(tmp_path):
    priors = bs.Priors(tail=pm.TruncatedNormal.dist(30, 0.1, lower=3), delta=pm.Laplace.dist(0, 2))
    fit = bs.fit(
        PAPER[:80], 1, priors=priors, seed=0, progress=False, draws=50, chains=2, max_sweeps=50
    )
    assert fit.sampler == "nuts"
    assert (abs(fit.idata.posterior["tail"] - 30) < 0.1 * z_limit(100)).all()
    assert {"tail", "delta"} <= {rv.name for rv in fit.model.free_RVs}
    with pytest.raises(ValueError, match="takes no PyMC priors"):
        bs.fit(PAPER, 1, priors=priors, sampler="gibbs")
    fit.save(tmp_path / "fit.nc")
    loaded = bs.load(tmp_path / "fit.nc")
    assert_allclose(loaded.impute(), fit.impute())
    with pytest.raises(ValueError, match="PyMC priors of delta, tail"):
        loaded.compare()
