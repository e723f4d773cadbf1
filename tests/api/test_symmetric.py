"""The normal and t families, wherever a family is taken."""

import json

import numpy as np
import pymc as pm
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import bayes_smsn as bs
import em_reference as em
from bayes_smsn.cli.main import main
from tests.sampling.test_samplers import assert_agreement
from tests.support import DATA, may_not_converge
from validation.monte_carlo import z_limit
from validation.simulated import with_gaps

MCLUST = json.loads((DATA / "mclust.json").read_text())
IRISES = np.array(MCLUST["rows"])
SCALES = {"VVV": "free", "EEE": "shared", "VVI": "diagonal", "EEI": "shared-diagonal"}
TRUTH = em.Parameters("t", [0.4, 0.6], [[0, 0], [7, 5]], [np.eye(2)] * 2, None, [5, 5])
X = with_gaps(em.simulate(TRUTH, 200, 0)[0])
QUIET = {"seed": 0, "progress": False}


@pytest.mark.parametrize("structure", SCALES)
def test_the_normal_maximum_is_that_of_mclust(structure):
    expected = MCLUST["fits"][structure]
    ecm = em.fit(IRISES, 3, "normal", scale=SCALES[structure], seed=0)
    assert ecm.log_likelihood == pytest.approx(expected["log_likelihood"], abs=1e-6)
    assert ecm.bic == pytest.approx(expected["bic"], abs=1e-6)
    assert_allclose(ecm.params.mu, expected["mu"], atol=1e-4)
    flat = bs.find_map(IRISES, 3, "normal", scale=SCALES[structure], priors="flat", seed=0)
    assert flat.log_likelihood == pytest.approx(expected["log_likelihood"], abs=1e-5)


def test_the_t_density_is_scipys():
    rows = X[~np.isnan(X).any(axis=1)]
    each = [stats.multivariate_t(mu, np.eye(2), df=5).pdf(rows) for mu in TRUTH.mu]
    assert_allclose(em.logpdf(rows, TRUTH), np.log(TRUTH.weights @ each))


def test_a_skewness_is_refused_by_the_symmetric_and_needed_by_the_rest():
    with pytest.raises(em.InputError, match="no skewness"):
        em.Parameters("normal", [1], [[0]], [[[1]]], [[2]])
    with pytest.raises(em.InputError, match="needs a skew"):
        em.Parameters("skew-normal", [1], [[0]], [[[1]]], None)
    with pytest.raises(bs.InputError, match="takes no skew_sd"):
        bs.fit(X, 2, "t", priors=bs.Priors(skew_sd=1.0), **QUIET)


@pytest.fixture(scope="module")
def fit():
    return bs.fit(X, 2, "t", scale="shared-diagonal", **QUIET)


def test_a_symmetric_fit_shows_no_skewness_and_is_saved(fit, tmp_path):
    assert fit.converged
    assert not fit.summary().index.str.startswith("skew").any()
    assert not any(params.skew.any() for params in (*fit.parameter_draws(5), fit.ecm.params))
    assert not fit.compare()["ecm_se_flag"].str.contains("skewness").any()
    fit.save(tmp_path / "fit.nc")
    loaded = bs.load(tmp_path / "fit.nc")
    assert loaded.verdict() == fit.verdict()
    assert loaded.summary().equals(fit.summary())


@pytest.mark.slow
def test_nuts_agrees_with_gibbs(fit):
    by_nuts = bs.fit(X, 2, "t", scale="shared-diagonal", sampler="nuts", **QUIET)
    assert_agreement(fit.idata, by_nuts.idata)


def test_laplace_is_exact_enough_for_one_normal_cluster():
    rows = np.random.default_rng(0).normal(size=(5000, 2))
    laplace = bs.fit(rows, 1, "normal", **QUIET)
    assert laplace.sampler == "laplace"
    means = laplace.summary().loc[["mu[0, 0]", "mu[0, 1]"]]
    errors = rows.std(axis=0) / np.sqrt(len(rows))
    allowed = z_limit(4) / np.sqrt(laplace.diagnostics.ess)
    assert_allclose((means["mean"] - rows.mean(axis=0)) / errors, 0, atol=allowed)
    assert_allclose(means["sd"] / errors, 1, atol=allowed)


@pytest.mark.slow
@may_not_converge
def test_the_hierarchy_is_sampled_in_pymc():
    with bs.build_model(X, 2, "normal") as model:
        start = bs.initial_values(model, em.fit(X, 2, "normal", seed=0).params)
        options = {"chains": 1, "progressbar": False, "compute_convergence_checks": False}
        trace = pm.sample(50, tune=10, step=bs.BlockedGibbs(), initvals=start, **options)
    assert "skew" not in trace.posterior
    errors = 1 / np.sqrt(TRUTH.weights * len(X))[:, None]
    assert (np.abs(trace.posterior["mu"].mean(["chain", "draw"]) - TRUTH.mu) < 6 * errors).all()


@may_not_converge
def test_select_and_the_estimators_take_them():
    priors = bs.Priors(skew_sd=2.0)
    options = {"priors": priors, "cores": 1, "max_sweeps": 100, **QUIET}
    selection = bs.select(X, 2, ["normal", "t", "skew-t"], **options)
    assert selection.table["family"][0] == selection.best.family == "t"
    mixture = bs.SMSNMixture(2, family="normal", scale="shared-diagonal", method="ecm").fit(X)
    assert sorted(np.bincount(mixture.predict(X))) == sorted(np.bincount(selection.best.labels))


def test_the_command_takes_them(tmp_path, capsys):
    np.savetxt(tmp_path / "x.csv", X, delimiter=",", header="a,b", comments="")
    model = ["--family", "normal", "--scale", "shared-diagonal", "--clusters", "2", "--seed", "0"]
    main(["fit", str(tmp_path / "x.csv"), "--out", str(tmp_path / "out"), *model])
    assert "2 normal clusters" in capsys.readouterr().out
