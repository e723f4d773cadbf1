import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special
from sklearn.metrics import adjusted_rand_score

import bayes_smsn as bs
import em_reference as em
from bayes_smsn.clustering import row_draws as prediction
from bayes_smsn.sampling import memory
from bayes_smsn.sampling.arviz_data import import_arviz
from bayes_smsn.sampling.relabel import stephens
from tests.em_reference.test_fit import BAD_TABLES, PAPER
from tests.support import every_family, may_not_converge, mixed_frame, real_table
from validation.monte_carlo import assert_mean, z_limit
from validation.simulated import random_parameters, simulated

az = import_arviz()
PARAMETERS = ["weights", "mu", "sigma", "skew"]
QUICK = {"seed": 0, "progress": False, "draws": 250, "max_sweeps": 700}


@every_family
@pytest.mark.slow
def test_the_papers_design_converges_by_arvizs_own_measure(paper_fit, family):
    fit = paper_fit(family)
    names = PARAMETERS + ["tail"] * (family != "skew-normal")
    table = az.summary(fit.idata, var_names=names, round_to="none")
    assert fit.converged
    assert table["r_hat"].astype(float).max() <= 1.01
    assert table["ess_bulk"].astype(float).min() >= 400
    truth = [[-5, 0], [-1, 0]]
    mu = fit.idata.posterior["mu"]
    assert (abs(mu.mean(("chain", "draw")) - truth) < z_limit(4) * mu.std(("chain", "draw"))).all()


@pytest.mark.slow
def test_edgar_converges():
    fit = bs.fit(real_table("edgar_v81_nox_2022.csv"), 2, log=True, seed=0, progress=False)
    assert fit.converged
    assert (fit.intervals()["lower"] > 0).all()


def test_the_arviz_data_is_coherent(paper_fit):
    fit = paper_fit("skew-t")
    posterior = fit.idata.posterior
    assert set(posterior.data_vars) > {*PARAMETERS, "tail", "z", "u", "t", "x_missing"}
    assert posterior["sigma"].dims == ("chain", "draw", "cluster", "column", "other_column")
    params = em.Parameters("skew-t", *(posterior[name][2, 17] for name in [*PARAMETERS, "tail"]))
    assert_allclose(fit.idata.log_likelihood["x"][2, 17], em.logpdf(PAPER, params), atol=1e-8)
    assert_allclose(
        fit.idata.log_likelihood["x"].sum("row"), fit.idata.sample_stats["total_log_likelihood"]
    )
    assert (
        np.abs(posterior["z"].mean(("chain", "draw")) - fit.membership[1].to_numpy()).max()
        < 0.5 * z_limit(500) / 400**0.5
    )
    assert_allclose(posterior["x_missing"].median(("chain", "draw")), fit.intervals()["median"])
    assert (fit.ecm.labels == fit.labels).mean() > 0.95


def test_loo_and_compare_work(paper_fit, frame_fit):
    other = bs.fit(PAPER, 1, "skew-normal", seed=0, progress=False)
    ranking = az.compare({"one": other.idata, "two": paper_fit("skew-t").idata})
    assert list(ranking.index) == ["two", "one"]
    assert np.isfinite(az.loo(frame_fit.idata, pointwise=True).pareto_k).all()


def test_a_frame_comes_back_whole(frame_fit):
    frame, filled = mixed_frame(), frame_fit.impute()
    assert not filled.isna().any().any()
    for table in (filled, *frame_fit.imputations(2)):
        pd.testing.assert_frame_equal(table.where(frame.notna()), frame, check_exact=True)
    assert frame_fit.labels.index.equals(frame.index)
    assert frame_fit.left_out == {"code": "an identifier", "country": "text"}
    wide, narrow = frame_fit.intervals(0.95), frame_fit.intervals(0.5)
    assert list(wide) == ["row", "column", "median", "lower", "upper"]
    assert ((wide["lower"] < narrow["lower"]) & (narrow["upper"] < wide["upper"])).all()
    assert [filled.loc[line.row, line.column] for line in wide.itertuples()] == list(wide["median"])


@may_not_converge
def test_log_models_the_logarithm_and_answers_in_the_original_units():
    logged, direct = (
        bs.fit(np.exp(PAPER), 2, log=True, **QUICK),
        bs.fit(np.log(np.exp(PAPER)), 2, **QUICK),
    )
    assert_allclose(np.log(logged.impute()), direct.impute())
    assert_allclose(np.log(logged.intervals()["upper"]), direct.intervals()["upper"])


@may_not_converge
@pytest.mark.slow
def test_the_seed_fixes_the_result_on_any_number_of_cores():
    settings = QUICK | {"max_sweeps": 2500}
    one, three = (bs.fit(PAPER[:150], 2, cores=cores, **settings) for cores in (1, 3))
    assert_array_equal(one.idata.posterior["x_missing"], three.idata.posterior["x_missing"])
    assert (one.impute() != bs.fit(PAPER[:150], 2, **settings | {"seed": 1}).impute()).any()


def test_an_unconverged_fit_says_what_disagrees_and_what_to_try():
    with pytest.warns(bs.ConvergenceWarning, match=r"disagree on .*\[.*Try a larger max_sweeps"):
        fit = bs.fit(PAPER, 3, seed=0, progress=False, max_sweeps=60)
    assert not fit.converged
    assert fit.diagnostics.iterations == 60
    assert "NOT converge" in fit.verdict()


def coverage(fit, truth, new=None):
    cells = fit.intervals(0.9, new)
    values = truth[cells["row"], cells["column"].astype(int)]
    return (cells["lower"] <= values) & (values <= cells["upper"])


def test_intervals_cover_when_gaps_depend_on_observed_values():
    """With 8,000 cells the band from 88% to 92% is over four standard errors on each side."""
    truth, rng = (
        em.simulate(random_parameters("skew-t", 3, apart=3), 12_000, 0)[0],
        np.random.default_rng(0),
    )
    X, rank = truth.copy(), truth[:, 0].argsort().argsort() / len(truth)
    X[:, 1:][rng.random((len(X), 2)) < 0.1 + 0.5 * rank[:, None]] = np.nan
    fit = bs.fit(X, 2, seed=0, progress=False)
    covered = coverage(fit, truth)
    assert len(covered) > 8000
    assert 0.88 <= covered.mean() <= 0.92
    assert fit.sampler == "laplace"
    assert "z" not in fit.idata.posterior
    assert fit.to_idata(3).posterior["z"].shape == (4, 3, 12_000)


@may_not_converge
@pytest.mark.parametrize(("scale", "shift"), [(1e6, 0), (1e-6, 0), (1, 1e9)])
@pytest.mark.slow
def test_units_change_no_conclusion(paper_fit, scale, shift):
    base = paper_fit("skew-t")
    moved = bs.fit(PAPER * [scale, 1] + [shift, 0], 2, seed=0, progress=False)
    assert moved.converged
    # A probability's sd is at most 1/2, and each fit has an ESS of 400 or more.
    assert np.abs(moved.membership - base.membership.to_numpy()).mean() < 0.5 * (2 / 400) ** 0.5
    cells = base.intervals()
    change = ((moved.impute() - [shift, 0]) / [scale, 1] - base.impute().to_numpy())[
        np.isnan(PAPER)
    ]
    assert np.abs(change / (cells["upper"] - cells["lower"])).mean() < (2 / 400) ** 0.5


def assert_width(fit, rows, sd, n):
    """A width estimated from n rows has a relative error of 1 / sqrt(2 n)."""
    cells = fit.intervals().query("row in @rows")
    width = (cells["upper"] - cells["lower"]).median() / (2 * special.ndtri(0.95) * sd)
    assert abs(np.log(width)) < z_limit() / np.sqrt(2 * n)


@may_not_converge
@pytest.mark.parametrize("other_sd", [1, 100])
def test_clusters_far_apart_keep_their_own_widths(other_sd):
    rng, labels = np.random.default_rng(0), np.arange(800) % 2
    X = (rng.normal(size=(800, 2)) * np.where(labels, other_sd, 1)[:, None]) + 1000 * labels[
        :, None
    ]
    X[:100, 0] = X[100:200, 1] = np.nan
    fit = bs.fit(X, 2, **QUICK)
    assert adjusted_rand_score(labels, fit.labels) == 1
    assert_width(fit, list(range(0, 200, 2)), 1, 350)
    assert_width(fit, list(range(1, 200, 2)), other_sd, 350)


@may_not_converge
def test_almost_collinear_columns_get_narrow_intervals():
    X = np.random.default_rng(0).multivariate_normal([0, 0], [[1, 0.9999], [0.9999, 1]], 600)
    X[:100, 1] = np.nan
    assert_width(bs.fit(X, 1, **QUICK), list(range(100)), np.sqrt(1 - 0.9999**2), 500)


def test_an_empty_row_gets_the_mixtures_own_prediction(frame_fit):
    posterior = frame_fit.idata.posterior
    assert_allclose(frame_fit.membership.loc["r5"], posterior["weights"].mean(("chain", "draw")))
    drawn = posterior["x_missing"].to_numpy()[..., posterior["gap_row"] == 5].reshape(-1, 3)[::4]
    rng = np.random.default_rng(0)
    fresh = np.vstack(
        [em.simulate(params, 1, rng)[0] for params in frame_fit.parameter_draws(1000)]
    )
    for cut in np.quantile(fresh, [0.1, 0.5, 0.9], axis=0):
        assert_mean((drawn < cut).astype(float) - (fresh < cut), 0)


def test_new_rows_are_matched_by_name_in_any_pattern(frame_fit):
    frame = mixed_frame()
    new = frame.iloc[:9, ::-1].assign(extra=1)
    assert_allclose(frame_fit.predict_proba(new), frame_fit.membership.iloc[:9])
    filled = frame_fit.impute(new.assign(mass=np.nan))
    assert list(filled) == list(new)
    assert (filled["mass"] > 0).all()
    assert frame_fit.impute(np.array([1.0, np.nan, 2.0])).shape == (1, 3)
    assert frame_fit.intervals(new=frame.dropna()).empty
    assert frame_fit.impute(frame.head(0)).empty
    with pytest.raises(ValueError, match="lack the modelled column.*'depth'"):
        frame_fit.impute(frame.drop(columns="depth"))
    with pytest.raises(ValueError, match="'mass' cannot be logged"):
        frame_fit.impute(frame.assign(mass=-1.0))


def test_piecewise_quantiles_cut_the_same_law(paper_fit, monkeypatch):
    fit = paper_fit("skew-t")
    draws = fit.idata.posterior["x_missing"].to_numpy().reshape(4000, -1)
    monkeypatch.setattr(prediction, "ROW_DRAW_BYTES", 0)
    monkeypatch.setattr(prediction, "_PIECE_CELLS", 300)
    below = (draws < fit.intervals(0.8, PAPER)["upper"].to_numpy()).mean(axis=0)
    assert np.abs(below - 0.9).max() < z_limit(len(below)) * np.sqrt(0.09 * (1 / 1000 + 1 / 4000))


@may_not_converge
def test_a_middling_table_keeps_its_log_likelihood_without_the_latents():
    idata = bs.fit(
        simulated("skew-normal", 2, 2500)[0],
        1,
        "skew-normal",
        sampler="laplace",
        progress=False,
        seed=0,
    ).idata
    assert "z" not in idata.posterior
    assert idata.log_likelihood["x"].shape == (4, 1000, 2500)


def test_outlier_scores_are_standard_and_find_a_stray_row(paper_fit):
    fit = paper_fit("skew-t")
    rows = em.simulate(fit.parameter_draws(1)[0], 300, 0)[0]
    rows[::2, 0], rows[1] = np.nan, [-15, -15]
    scores = fit.outlier_score(rows)
    assert scores.argmax() == 1
    assert_mean(scores[2:], 0)


def test_the_checks_pass_a_right_model_and_fail_a_wrong_one(paper_fit):
    right = paper_fit("skew-t")
    assert right.predictive_check()["p_value"].between(0.001, 0.999).all()
    wrong = bs.fit(
        np.random.default_rng(0).standard_t(2, 400), 1, "skew-normal", seed=0, progress=False
    )
    assert wrong.predictive_check().loc[("0", "kurtosis"), "p_value"] < 0.01
    overall = right.holdout_check(0.2).loc["(all)"]
    assert abs(overall["coverage"] - 0.9) < z_limit() * np.sqrt(0.09 / overall["cells"])
    assert overall["error"] < overall["baseline_error"]


def test_switched_labels_are_undone():
    rng = np.random.default_rng(0)
    truth = special.softmax(3 * rng.normal(size=(40, 4)) + rng.normal(size=(200, 40, 4)), axis=2)
    switches = np.array([rng.permutation(4) for _ in range(200)])
    orders = stephens(np.take_along_axis(truth, switches[:, None], axis=2), 0)
    assert (np.take_along_axis(switches, orders, axis=1) == switches[0]).all()


@may_not_converge
def test_priors_can_be_overridden():
    priors = bs.Priors(mu_mean=[3, 4], mu_sd=1e-3, tail=1.0)
    posterior = bs.fit(PAPER[:60], 1, "skew-variance-gamma", priors=priors, **QUICK).idata.posterior
    assert_allclose(posterior["mu"].mean(("chain", "draw")), [[3, 4]], atol=1e-3)
    assert (posterior["tail"] == 1).all()


@may_not_converge
@pytest.mark.parametrize("kind", ["duplicates", "ties", "zeros", "wild value"])
@pytest.mark.slow
def test_degenerate_tables_give_finite_results(kind):
    X = simulated("skew-t", 3, 90)[0]
    if kind == "duplicates":
        X = np.vstack([X, np.repeat(X[:2], 60, axis=0)])
    elif kind == "wild value":
        X[0] = 1e9
    else:
        X = np.round(X / 3) if kind == "ties" else np.maximum(X, 1)
    fit = bs.fit(X, 2, **QUICK)
    assert np.isfinite(fit.intervals()[["lower", "upper"]]).all().all()
    assert np.isfinite(fit.summary()["mean"]).all()


@may_not_converge
@pytest.mark.parametrize("name", ["pima.csv", "wdbc.csv", "nhanes.csv"])
@pytest.mark.slow
def test_awkward_real_tables_give_finite_results(name):
    frame = bs.read_table(real_table(name)).iloc[:: 14 if name == "nhanes.csv" else 1]
    fit = bs.fit(frame, 2, **QUICK | {"max_sweeps": 100})
    assert "ID" not in fit.columns
    assert np.isfinite(fit.impute()[fit.columns]).all().all()
    assert_allclose(fit.membership.sum(axis=1), 1)
    lines, given = fit.intervals(), bs.read_table(real_table(name))
    for column, medians in lines.groupby("column")["median"]:
        assert given[column].min() <= medians.median() <= given[column].max()


@pytest.mark.parametrize(("table", "message"), BAD_TABLES)
def test_a_bad_table_is_refused_by_cause_and_column(table, message):
    with pytest.raises(ValueError, match=message):
        bs.fit(table, 2, progress=False)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"family": "cauchy"}, "Unknown family 'cauchy'"),
        ({"log": 0}, "Column 0 cannot be logged: row .* non-positive"),
        ({"columns": [5]}, "columns names 5"),
        ({"sampler": "hmc"}, "Unknown sampler"),
        ({"seed": -1}, "seed"),
        ({"chains": 1}, "chains"),
        ({"priors": "flat"}, "priors must be"),
        ({"priors": bs.Priors(omega_df=0.5)}, "omega_df must exceed 1"),
        ({"priors": bs.Priors(mu_sd=[1, 2, 3])}, "mu_sd"),
        ({"draws": 10**9}, "GB of memory.*fewer draws"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        bs.fit(PAPER, 2, progress=False, **options)


def test_too_many_completed_tables_are_refused(frame_fit, monkeypatch):
    monkeypatch.setattr(memory, "available_bytes", lambda: 10**6)
    with pytest.raises(ValueError, match="Ask for fewer"):
        frame_fit.imputations(1000)


def test_a_fit_does_not_import_pymc():
    code = (
        "import sys, numpy as np, bayes_smsn as bs;"
        "bs.fit(np.random.default_rng(0).normal(size=50), 1, max_sweeps=50).impute();"
        "print({'pymc', 'pytensor', 'sklearn', 'matplotlib'} & set(sys.modules))"
    )
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert done.stdout.strip() == "set()"
    assert "Gibbs" in done.stderr
