"""The default kind of prior under each `scale`, in the kernels, in PyMC and in SciPy."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from numpy.testing import assert_allclose
from pymc.blocking import DictToArrayBijection
from scipy import stats

import bayes_smsn as bs
from bayes_smsn.api.table_to_cluster import as_table
from bayes_smsn.blocks.variables import draw_of, free_values
from bayes_smsn.clustering.procedure import refit_posterior
from bayes_smsn.model.cluster_model import specify_clusters
from bayes_smsn.model.posterior import Posterior
from bayes_smsn.pymc_models.building import specification_of
from bayes_smsn.pymc_models.points import PointMap
from bayes_smsn.sampling.draws import stack
from bayes_smsn.sampling.laplace import NormalApproximation
from bayes_smsn.sampling.starts import fresh_starts, inside_support
from bayes_smsn.sampling.warp import Warped
from tests.pymc_models.test_marginal import assert_gradient, differences
from tests.sampling.test_samplers import assert_agreement
from tests.support import DATA, may_not_converge
from validation import joint
from validation.monte_carlo import FALSE_ALARM
from validation.simulated import simulated

X, TRUTH = simulated("skew-t", 2, 40)
QUICK = {"seed": 0, "progress": False, "max_sweeps": 40, "draws": 20}
every_scale = pytest.mark.parametrize("scale", joint.BY_SCALE)


@pytest.mark.parametrize(
    ("family", "scale"),
    [*(("skew-t", scale) for scale in joint.BY_SCALE), ("t", "partial"), ("normal", "shared")],
)
@pytest.mark.slow
def test_the_compiled_posterior_is_the_pymc_model(family, scale):
    model = bs.build_model(X, 2, family, scale=scale, marginal=True)
    spec, logp = specification_of(model), model.compile_logp()
    posterior, route = Posterior(spec), PointMap(model, model.free_RVs)
    coordinates = posterior.coordinates(next(fresh_starts(spec, np.random.default_rng(0))))
    gaps = []

    def point(vector):
        return route.point(free_values(spec, coordinates.mixture(vector)))

    for vector in np.random.default_rng(0).normal(size=(3, coordinates.size)):
        value, gradient = posterior.centred_slope(coordinates, vector)
        jacobian = differences(lambda x: DictToArrayBijection.map(point(x)).data, vector)
        gaps.append(logp(point(vector)) + np.linalg.slogdet(jacobian)[1] - value)
        assert_gradient(
            gradient, differences(lambda x: posterior.centred_value(coordinates, x)[0], vector)
        )
    assert np.ptp(gaps) < 1e-7


@pytest.mark.parametrize("scale", ["partial", "shared"])
def test_the_warp_for_nuts_has_its_jacobian_and_gradient(scale):
    spec = specify_clusters(as_table(X), 2, "skew-t", scale=scale)
    normal = NormalApproximation.at(Posterior(spec), inside_support(spec, spec.mixture(TRUTH)))
    chart, gaps = Warped.of(normal, True), []
    assert_allclose(chart.point(0 * normal.mean), normal.mean, atol=1e-7)
    for white in np.random.default_rng(0).normal(size=(3, len(normal.mean))) / 2:
        value, gradient = chart.slope(white)
        centred = normal.posterior.centred_value(normal.coordinates, chart.point(white))[0]
        gaps.append(centred + np.linalg.slogdet(differences(chart.point, white))[1] - value)
        assert_gradient(gradient, differences(lambda x: chart.slope(x)[0], white))
    assert np.ptp(gaps) < 1e-7
    assert_allclose(Warped.of(normal, False).point(white), normal.point(white))


def features(omega, delta):
    log_det = np.linalg.slogdet(omega + (1 - 2 / np.pi) * delta[..., None] * delta[..., None, :])[1]
    skew = (delta * np.linalg.solve(omega, delta[..., None])[..., 0]).sum(axis=-1)
    return [*log_det.T, np.diff(log_det)[:, 0].round(9), *skew.T, omega[:, 1, 0, 1], delta[:, 0, 1]]


@every_scale
@pytest.mark.slow
def test_the_hierarchy_draws_from_the_stated_prior(scale):
    model = bs.build_model(X, 2, scale=scale, priors=joint.BY_SCALE[scale])
    found = features(*pm.draw([model["omega"], model["delta"]], 600, random_seed=0))
    rng = np.random.default_rng(0)
    stated = stack([joint.draw_parameters("skew-t", rng, scale=scale) for _ in range(3000)])
    p_values = stats.ks_2samp(found, features(stated.omega, stated.delta), axis=1).pvalue
    assert p_values.min() > FALSE_ALARM / len(p_values)


def test_what_pooled_clusters_share_is_drawn_from_its_conditional():
    """Redrawn given clusters from the prior, each variable must still follow its own prior."""
    model = bs.build_model(X, 2, priors=joint.CENTRED)
    spec, rng = specification_of(model), np.random.default_rng(0)
    own = [joint.draw_parameters("skew-t", rng, scale="partial") for _ in range(2000)]
    mixtures = list(map(spec.data.scaling.standardise_mixture, own))
    values = [free_values(spec, one, rng) for one in mixtures]
    assert_allclose(draw_of(spec, values[0])["omega"], mixtures[0].omega)
    point = PointMap(model, [model["pooling"]]).point(values[0])
    assert isinstance(point["pooling_log__"], np.ndarray)
    names = "common_diagonal", "common_below", "omega_diagonal", "omega_below"
    priors = pm.draw([model[name] for name in names], 1000, random_seed=0)
    for name, prior in zip(names, priors, strict=True):
        p_values = stats.ks_2samp([one[name] for one in values], prior, axis=0).pvalue
        assert p_values.min() > FALSE_ALARM / 12, name


@pytest.mark.slow
def test_the_step_method_samples_the_pooled_posterior():
    X, params = simulated("skew-normal", 2, 40, apart=25)
    fit = bs.fit(X, 2, "skew-normal", seed=0, progress=False)
    with fit.model as model:
        start = bs.initial_values(model, params, 0)
        settings = {"chains": 2, "cores": 1, "tune": 20, "random_seed": 0, "progressbar": False}
        idata = pm.sample(500, step=bs.BlockedGibbs(sweeps=20), initvals=start, **settings)
    assert_agreement(fit.idata, idata)


@may_not_converge
@pytest.mark.parametrize("setting", [{"omega_df": 5}, {"omega_scale": 2.0}, {"skew_sd": 3}])
def test_priors_that_name_omega_or_skew_sd_are_on_omega(setting):
    fit = bs.fit(X, 2, priors=bs.Priors(**setting), **QUICK)
    assert_is_on_omega(fit)


def test_so_are_those_of_a_format_1_fit():
    fit = bs.load(DATA / "fit_format_1.nc")
    assert_is_on_omega(fit)
    assert fit.cluster_evidence is None


@may_not_converge
def test_labels_get_the_same_kind_of_prior_but_no_pooling():
    frame = pd.DataFrame(X).assign(sex=np.resize(["f", "m", "m"], len(X)))
    plain, labelled = bs.fit(X, 2, **QUICK), bs.fit(frame, 2, kinds="auto", **QUICK)
    for name in ("on_covariance", "skew_df", "skew_weights"):
        assert getattr(labelled.priors, name) == getattr(plain.priors, name)
    assert (plain.scale, labelled.scale) == ("partial", "free")


@may_not_converge
def test_a_saved_fit_of_labels_keeps_its_prior_on_omega_even_when_it_refits():
    fitted = bs.load(DATA / "fit_with_labels_format_2.nc")._fitted
    for one in (fitted, refit_posterior(fitted, fitted.own.table, False)):
        priors = one.spec.priors.filled
        assert (priors.on_covariance, priors.skew_df) == (False, np.inf)


def assert_is_on_omega(fit):
    """Omega is inverse Wishart in each cluster, and Delta normal given it."""
    spec, priors, gaps = specification_of(fit.model), fit.priors, []
    posterior = Posterior(spec)
    for params in fit.parameter_draws(4):
        expected = stats.dirichlet.logpdf(params.weights, [priors.concentration] * 2)
        expected += stats.norm.logpdf(params.mu, priors.mu_mean, priors.mu_sd).sum()
        tail = stats.gamma(priors.tail_shape, priors.tail_floor, 1 / priors.tail_rate)
        expected += tail.logpdf(params.tail).sum()
        for omega, delta in zip(params.omega, params.delta, strict=True):
            expected += stats.invwishart.logpdf(omega, priors.omega_df, priors.omega_scale)
            expected += stats.multivariate_normal.logpdf(delta, cov=priors.skew_sd**2 * omega)
        mixture = spec.mixture(params)
        gaps.append(posterior.slope(mixture)[0] - posterior.likelihood_slope(mixture)[0] - expected)
    assert fit.scale == "free"
    assert np.ptp(gaps) < 1e-7


@may_not_converge
@every_scale
def test_draws_and_modes_have_the_form_asked_for_and_a_saved_fit_keeps_it(scale, tmp_path):
    bs.fit(X, 2, scale=scale, **QUICK).save(tmp_path / "fit.nc")
    fit = bs.load(tmp_path / "fit.nc")
    assert fit.scale == scale
    for params in (
        fit.parameter_draws(1)[0],
        fit.ecm.params,
        bs.find_map(X, 2, scale=scale).params,
    ):
        assert np.allclose(*params.omega) == ("shared" in scale)
        assert np.allclose(params.omega[:, 0, 1], 0) == ("diagonal" in scale)


@pytest.mark.parametrize(
    ("options", "settings", "message"),
    [
        ({"scale": "tied"}, {}, "scale must be one of"),
        ({"scale": None}, {}, "scale must be one of"),
        ({"scale": "free"}, {"pooling": 3}, "needs scale='partial'"),
        ({"scale": "shared"}, {"on_covariance": True}, "cannot go with"),
        ({}, {"on_covariance": True, "omega_df": 1.5}, "must exceed 2"),
        ({}, {"skew_weights": [1, -1]}, "positive number"),
        ({}, {"skew_df": 0}, "positive number"),
    ],
)
def test_settings_that_do_not_fit_are_refused(options, settings, message):
    with pytest.raises(bs.InputError, match=message):
        bs.fit(X, 2, priors=bs.Priors(**settings), **options, **QUICK)


def test_strong_skewness_is_not_shrunk_away():
    """With |lambda| = 8.5, a ridge on Omega leaves the truth above the whole 99% interval."""
    rng, law = np.random.default_rng(0), stats.skewnorm(8.5)
    X = np.column_stack([law.rvs(200, rng), rng.normal(size=200)]) @ [[1, 1], [-0.6, 0.6]]
    fit = bs.fit(X, 1, "skew-normal", seed=0, progress=False)
    lower, upper = np.quantile(np.linalg.norm(fit.idata.posterior["skew"], axis=-1), [0.005, 0.995])
    assert 2 < lower < 8.5 < upper
