"""Covariates: in the ECM, against R's sn, and in every member of a fit."""

import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bayes_smsn as bs
import em_reference as em
from tests.support import DATA, may_not_converge
from validation.calibration import band_p_values, censored_ranks
from validation.monte_carlo import FALSE_ALARM, z_limit
from validation.simulated import random_parameters, with_gaps

SELM = json.loads((DATA / "selm.json").read_text())
TABLE = pd.DataFrame(SELM["table"])
QUICK = {"seed": 0, "progress": False, "max_sweeps": 300}
pytestmark = may_not_converge


def regression(cluster_effects, n=300):
    rng, base = np.random.default_rng(0), random_parameters("skew-t", 2, apart=7.0)
    slopes = rng.normal(size=(2, 2, 2) if cluster_effects else (2, 2))
    params = em.Parameters(**vars(base) | {"coefficients": slopes})
    W = rng.normal(size=(n, 2)) @ [[1, 0.3], [0, 0.5]] + [1, -1]
    return with_gaps(em.simulate(params, n, 0, covariates=W)[0]), W, params


@pytest.mark.parametrize("family", SELM["fits"])
def test_one_cluster_is_the_regression_of_selm(family):
    fit, theirs = bs.fit(TABLE, 1, family, covariates=["x", "group"], **QUICK), SELM["fits"][family]
    ours, errors = fit.compare().filter(like="coefficients", axis=0), np.array(theirs["se"])
    assert -1e-6 < fit.ecm.log_likelihood - theirs["log_likelihood"] < 1e-3
    estimate = np.vstack([fit.ecm.params.mu, fit.ecm.params.coefficients])
    assert np.abs((estimate - theirs["beta"]) / errors).max() < 0.05  # from a gain of 1e-3
    assert list(ours.index[1:3]) == ["coefficients[x, y2]", "coefficients[group[b], y1]"]
    assert_allclose(ours["ecm_se"], errors[1:].ravel(), rtol=0.01)
    assert ours["distance"].abs().max() < 1


@pytest.mark.parametrize("cluster_effects", [False, True])
def test_plain_steps_rise_to_the_maximum(cluster_effects):
    X, W, params = regression(cluster_effects)
    heights = []
    for _ in range(40):
        heights.append(em.logpdf(X, params, covariates=W).sum())
        params = em.step(X, params, covariates=W)
    ecm = em.fit(X, 2, seed=0, covariates=W, cluster_effects=cluster_effects)
    assert (np.diff([*heights, ecm.log_likelihood]) > 0).all()
    assert ecm.log_likelihood == pytest.approx(em.logpdf(X, ecm.params, covariates=W).sum())
    assert ecm.n_parameters == 17 + params.coefficients.size
    again = em.step(X, ecm.params, covariates=W)
    assert_allclose(again.coefficients, ecm.params.coefficients, atol=1e-3)


def test_common_effects_are_a_shift_of_the_rows():
    X, W, params = regression(False)
    plain, shift = em.Parameters(**vars(params) | {"coefficients": None}), W @ params.coefficients
    X[0] = np.nan
    assert_allclose(em.logpdf(X, params, covariates=W), em.logpdf(X - shift, plain))
    assert_allclose(em.impute(X, params, covariates=W), em.impute(X - shift, plain) + shift)
    with pytest.raises(em.InputError, match="2 covariate"):
        em.logpdf(X, params)


@pytest.mark.parametrize(
    ("cluster_effects", "sampler"), [(False, "gibbs"), (True, "gibbs"), (False, "laplace")]
)
def test_the_posterior_holds_the_true_coefficients(cluster_effects, sampler, tmp_path):
    X, W, params = regression(cluster_effects)
    options = {"covariates": [2, 3], "cluster_effects": cluster_effects, "sampler": sampler}
    fit = bs.fit(np.hstack([X, W]), 2, draws=100, **options, **QUICK)
    drawn = fit.idata.posterior["coefficients"]
    assert drawn.dims[2:] == ("cluster", "covariate", "column")[not cluster_effects :]
    z = (drawn.mean(["chain", "draw"]) - params.coefficients) / drawn.std(["chain", "draw"])
    assert np.abs(z).max() < z_limit(z.size)
    expected = em.logpdf(X, fit.parameter_draws(400)[0], covariates=W)
    assert_allclose(fit.idata.log_likelihood["x"][0, 0], expected, atol=1e-8)
    fit.save(tmp_path / "fit.nc")
    loaded = bs.load(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(loaded.compare(), fit.compare())
    moved = np.array([[np.nan, np.nan, 0, 0], [np.nan, np.nan, 30, 0]])
    if not cluster_effects:
        change = np.diff(loaded.impute(moved), axis=0)[0, :2] / 30
        assert_allclose(change, params.coefficients[0], atol=0.4)


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        ({"x": TABLE["x"].mask(TABLE.index == 7)}, {}, "Covariate 'x' has a gap in row 7"),
        ({"group": TABLE["group"].mask(TABLE.index == 7)}, {}, "'group' has a gap in row 7"),
        ({"x": 2.0 * (TABLE["group"] == "b")}, {}, r"'x', 'group\[b\]' are collinear"),
        ({"x": 1.5}, {}, "Covariate 'x' is constant"),
        ({"y1": 3 * TABLE["x"]}, {}, "'y1', 'x' are collinear"),
        ({}, {"columns": ["y1", "x"]}, "'x' is a covariate"),
        ({}, {"covariates": None, "cluster_effects": True}, "needs covariates"),
    ],
)
def test_bad_covariates_are_named(change, options, message):
    with pytest.raises(bs.InputError, match=message):
        bs.fit(TABLE.assign(**change), 1, **{"covariates": ["x", "group"]} | options | QUICK)


@pytest.mark.parametrize("broken", [False, True])
@pytest.mark.slow
def test_calibration_with_censoring_and_covariates(broken):
    ranks = [censored_ranks("skew-t", index, broken) for index in range(16)]
    assert (band_p_values(ranks).min() <= FALSE_ALARM) == broken
