"""Censored cells, piles, counts and labels in `fit`, and in the PyMC hierarchy."""

import numpy as np
import pandas as pd
import polars as pl
import pymc as pm
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import stats
from sklearn.metrics import adjusted_rand_score

import bayes_smsn as bs
from bayes_smsn.api.table_to_cluster import as_table
from bayes_smsn.cli.main import main
from bayes_smsn.pymc_models.points import PointMap
from bayes_smsn.sampling.arviz_data import pointwise_loo
from tests.support import DATA, assert_share, lab_results, may_not_converge, survey
from validation.agreement import agreement_scores
from validation.monte_carlo import z_limit

pytestmark = may_not_converge
QUICK = {"seed": 0, "progress": False, "max_sweeps": 500, "draws": 100}
TRUTH, GIVEN = lab_results()
BELOW, ABOVE = GIVEN["lead"] == "<0.8", GIVEN["zinc"] == ">9"


@pytest.fixture(scope="module")
def fit():
    return bs.fit(
        GIVEN, 2, log=["lead", "zinc"], kinds={"colour": "nominal"}, covariates="depth", **QUICK
    )


def assert_within_limits(table):
    assert table["lead"][BELOW].between(0, 0.8, inclusive="neither").all()
    assert (table["zinc"][ABOVE] > 9).all()
    assert_allclose(table["lead"][~BELOW], TRUTH["lead"][~BELOW])
    assert table.notna().all().all()


@pytest.mark.parametrize(
    ("cells", "options", "lower", "upper"),
    [
        (
            ["<0.5", "≤ 0.25", ">100", ">= 7"],
            {},
            [-np.inf, -np.inf, 100, 7],
            [0.5, 0.25, np.inf, np.inf],
        ),
        (["< 0,5", 1.234], {}, [-np.inf] * 2, [0.5, np.inf]),
        (["ND", "<LOD", ""], {"limits": {"x": 0.2}}, [-np.inf] * 3, [0.2, 0.2, np.inf]),
        ([None, None], {"limits": ([1, np.nan] + [0] * 3, [2, 3] + [9] * 3)}, [1, -np.inf], [2, 3]),
    ],
)
def test_limits_are_read(cells, options, lower, upper):
    table = as_table(pd.DataFrame({"x": [*cells, 1.5, 2.5, 3.5]}), **options)
    assert_allclose(np.hstack(table.limits)[: len(cells)].T, [lower, upper])
    assert not table.limits.is_censored[len(cells) :].any()
    assert_allclose(table.raw[len(cells) :, 0], [1.5, 2.5, 3.5])


def test_a_file_with_decimal_commas_keeps_its_limits(tmp_path):
    (tmp_path / "a.csv").write_text(
        "a;b;band\n< 0,5;1,5;<50\n1.234,5;2;>50\n≤0,25;>3;<50\n", "utf-8"
    )
    table = as_table(tmp_path / "a.csv")
    assert table.left_out == {"band": "text"}
    assert_allclose(table.raw[:, 0], [np.nan, 1234.5, np.nan])
    assert_allclose(table.limits.upper[:, 0], [0.5, np.inf, 0.25])


@pytest.mark.parametrize(
    ("cell", "options", "message"),
    [
        ("ND", {}, "'lead' has 'ND' in row 0, with no limit.*--limit lead="),
        ("<LOD", {}, "with no limit"),
        ("<about 1", {}, "'<about 1'"),
        ("<0", {"log": "lead"}, "non-positive upper limit"),
        ("0", {"log": "lead"}, "cannot be logged((?!gap).)*$"),
        ("1", {"limits": {"lead": 0.1}}, "no cell such as ND"),
        ("1", {"limits": (np.zeros((3, 2)), None)}, "the data's shape"),
        ("1", {"limits": (1 + 0 * TRUTH[["lead"]], None)}, "leave no room"),
        ("1", {"sampler": "nuts"}, "sampler='nuts' cannot take censored cells.*'lead'"),
        ("1", {"sampler": "laplace"}, "cannot take"),
        ("1", {"priors": bs.Priors(tail=pm.LogNormal.dist(2, 1))}, "A PyMC prior cannot take"),
    ],
)
def test_what_cannot_be_fitted_is_refused(cell, options, message):
    frame = GIVEN.assign(lead=[cell, *GIVEN["lead"][1:]])
    with pytest.raises(bs.InputError, match=message):
        bs.fit(frame, 1, **options, **QUICK)


def test_methods_without_intervals_say_so():
    for call in (lambda: bs.find_map(GIVEN, 1), lambda: bs.build_model(GIVEN, 1, marginal=True)):
        with pytest.raises(bs.InputError, match="cannot take censored cells"):
            call()


def test_imputations_respect_the_limits_and_cover_the_truth(fit):
    for table in (fit.impute(), fit.impute(GIVEN), *fit.imputations(20)):
        assert_within_limits(table)
        assert set(table["colour"]) == {"blue", "green", "red"}
    cells = fit.intervals(0.8).query("column == 'lead'")
    assert cells["upper"].max() < 0.8
    assert_share(TRUTH["lead"][BELOW].between(*cells[["lower", "upper"]].to_numpy().T), 0.8)


def test_the_imputer_respects_them_too(tmp_path):
    bs.fit_imputer(GIVEN, seed=0, progress=False).save(tmp_path / "imputer.nc")
    imputer = bs.load(tmp_path / "imputer.nc")
    for table in (imputer.impute(), imputer.impute(GIVEN), *imputer.imputations(20)):
        assert_within_limits(table)
    cells = imputer.intervals(0.8).query("column == 'lead'")
    assert_share(TRUTH["lead"][BELOW].between(*cells[["lower", "upper"]].to_numpy().T), 0.8)


@pytest.mark.slow
def test_every_member_works(fit, tmp_path):
    assert "replaced by one draw" in fit.ecm.problems[0]
    assert set(fit.compare()["ecm_se_flag"]) == {"interval cells drawn once"}
    elpd, within_sample = (
        pointwise_loo(fit.idata)[0],
        fit.idata.log_likelihood["x"].mean(("chain", "draw")),
    )
    assert 0 < (within_sample - elpd).sum() < fit.ecm.n_parameters  # half their effective number
    stray = GIVEN[~(BELOW | ABOVE)][:2].assign(lead=[1e4, GIVEN[~(BELOW | ABOVE)]["lead"].iloc[1]])
    assert list(fit.outlier_score(stray) > 4) == [True, False]
    assert fit.predictive_check(50)["p_value"].between(0.02, 0.98).mean() > 0.9
    scores = fit.holdout_check(0.3).loc[["lead", "zinc"]]
    assert scores["error"].sum() < scores["baseline_error"].sum()
    coverage, cells = np.average(scores["coverage"], weights=scores["cells"]), scores["cells"].sum()
    assert abs(coverage - 0.9) < z_limit() * np.sqrt(0.09 / cells)
    assert "censored" in [text.get_text() for text in fit.plot.pairs().legends[0].texts]
    fit.report(tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text()
    assert "coefficients[depth, lead]" in page
    assert "green" in page[page.index("<h2>Profiles") : page.index("<h2>Classification")]
    fit.save(tmp_path / "fit.nc")
    for answer in (
        lambda one: one.impute(),
        lambda one: one.predict_proba(GIVEN[:9]),
        bs.Fit.summary,
    ):
        assert_frame_equal(answer(bs.load(tmp_path / "fit.nc")), answer(fit), check_exact=True)
    with pytest.raises(bs.InputError, match="depth"):
        fit.impute(GIVEN.drop(columns="depth"))


def test_the_fit_of_format_2_still_opens_whole():
    fit, given = bs.load(DATA / "fit_format_2.nc"), GIVEN[:60]
    assert fit.columns == ["lead", "zinc", "colour"]
    for table in (fit.impute(), fit.impute(given)):
        assert table["lead"][BELOW].between(0, 0.8).all()
        assert table["colour"].notna().all()
    assert np.isfinite(
        fit.compare().loc["coefficients[depth, lead]", ["ecm", "map", "mean"]].astype(float)
    ).all()


def test_a_plain_fit_takes_censored_new_rows():
    fit = bs.fit(TRUTH[["lead", "zinc"]], 1, log=True, **QUICK)
    filled = fit.impute(pl.DataFrame({"lead": ["<0.3", "2"], "zinc": [4.0, None]}))
    assert 0 < filled["lead"][0] < 0.3
    assert filled["lead"][1] == 2


@pytest.mark.slow
def test_the_hierarchy_is_the_normal_density_within_the_limits(fit):
    model, draw = fit.model, fit.idata.posterior.isel(chain=0, draw=0)
    values = {rv.name: draw[rv.name].to_numpy() for rv in model.free_RVs}
    X, z = fit.idata.observed_data["x"].to_numpy().copy(), draw["z"].to_numpy()
    for name, dim in (("x_interval", "interval"), ("x_missing", "gap")):
        columns = pd.Index(draw["column"].to_numpy()).get_indexer(draw[f"{dim}_column"].to_numpy())
        X[draw[f"{dim}_row"], columns] = draw[name]
    params = fit.parameter_draws(fit.idata.posterior["z"][..., 0].size)[0]
    mean = params.mu[z] + GIVEN[["depth"]].to_numpy() @ params.coefficients
    mean += draw["t"].to_numpy()[:, None] * params.delta[z]
    rows = zip(X, mean, params.omega[z] / draw["u"].to_numpy()[:, None, None], strict=True)
    cells = [model[name] for name in ("x_observed", "x_interval", "x_missing")]
    logp = model.compile_fn(
        model.logp(cells, jacobian=False), inputs=model.value_vars, on_unused_input="ignore"
    )
    expected = sum(stats.multivariate_normal.logpdf(*row) for row in rows)
    assert logp(PointMap(model, model.free_RVs).point(values)) == pytest.approx(expected, rel=1e-8)


@pytest.mark.slow
def test_blocked_gibbs_agrees_with_fit():
    options = {"log": True, "columns": ["lead", "zinc"], "covariates": "depth"}
    fit = bs.fit(GIVEN[:40], 1, **options, **QUICK | {"max_sweeps": 4000, "draws": 300})
    with bs.build_model(GIVEN[:40], 1, **options) as model:
        start = bs.initial_values(model, fit.ecm.params, 0)
        settings = {
            "chains": 2,
            "cores": 1,
            "progressbar": False,
            "compute_convergence_checks": False,
        }
        idata = pm.sample(
            200, tune=20, step=bs.BlockedGibbs(), initvals=start, random_seed=0, **settings
        )
    scores = agreement_scores(fit.idata.posterior, idata.posterior)
    assert np.abs(scores).max() < z_limit(len(scores))


@pytest.mark.slow
def test_counts_and_labels_form_clusters():
    rng = np.random.default_rng(0)
    group = rng.integers(2, size=200)
    frame = pd.DataFrame(
        {f"q{k}": np.where(rng.random(200) < 0.9, group, 1 - group) for k in range(4)}
    )
    frame = frame.replace({0: "no", 1: "yes"}).assign(
        visits=rng.poisson(2 + 6 * group), noise=rng.normal(size=200)
    )
    fit = bs.fit(frame, kinds="auto", **QUICK)
    assert fit.n_clusters == 2
    assert set(fit.cluster_evidence["method"]) == {"half BIC"}
    assert "half the BIC of a latent class model favours 2" in fit.verdict()
    assert adjusted_rand_score(group, fit.labels) > 0.9  # the best rule errs in 1% of the rows


def test_a_table_of_every_kind_comes_back_with_its_dtypes():
    given = survey()[1]
    fit = bs.fit(given, 1, kinds="auto", **QUICK)
    assert fit.left_out == {"seen": "dates", "note": "free text or an identifier"}
    filled = fit.impute()
    assert_frame_equal(filled.mask(given.isna()), given)
    assert filled[fit.columns].notna().all().all()


@pytest.mark.parametrize("pile", ["zero counts", "zero cost", "no change"])
@pytest.mark.slow
def test_a_pile_leaves_the_other_columns_alone(pile):
    rng = np.random.default_rng(0)
    is_piled, age = rng.random(500) < 0.65, rng.normal(40, 8, 500).round(1)
    rest = {
        "zero counts": rng.poisson(1.5, 500),
        "zero cost": rng.gamma(2, 50, 500),
        "no change": rng.normal(0, 5, 500),
    }
    frame = pd.DataFrame({"age": age, "x": np.where(is_piled, 0, rest[pile]).round(2)})
    frame.loc[:149, "age"] = frame.loc[350:, "x"] = np.nan
    fit = bs.fit(frame, 1, **QUICK)
    assert fit.summary().loc["tail[0]", "lower"] > 4  # as points, they hold it at 2
    cells = fit.intervals().query("column == 'age'")
    assert_share((cells["lower"] <= age[:150]) & (age[:150] <= cells["upper"]), 0.9)
    assert_share(fit.imputations(1)[0]["x"][350:] == 0, (frame["x"][:350] == 0).mean())


def test_impossible_draws_are_named_with_their_remedy():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(np.exp(2 * rng.normal(size=(200, 2))), columns=["mass", "period"])
    frame.loc[:59, "mass"] = np.nan
    with pytest.warns(bs.TableWarning, match="draws of 'mass' are negative.*--log mass"):
        assert "--log mass" in bs.fit(frame, 1, **QUICK).verdict()
    for remedy in ({"log": True}, {"bounds": {"mass": (0, None)}}):
        fit = bs.fit(frame, 1, **remedy, **QUICK)
        assert "negative" not in fit.verdict()
        assert pd.concat(fit.imputations(5))["mass"].min() >= 0


def test_the_commands_take_limits_kinds_and_covariates(tmp_path, capsys):
    GIVEN.replace("<0.8", "ND").to_csv(source := tmp_path / "lab.csv", index=False)
    common = [str(source), "--out", str(tmp_path / "out"), "--seed", "0"]
    more = [
        "--clusters",
        "1",
        "--log",
        "lead",
        "zinc",
        "--covariates",
        "depth",
        "--kind",
        "auto",
        "--max-sweeps",
        "100",
    ]
    for command in (["impute", *common], ["fit", *common, *more]):
        assert main(command) == 1
        assert "--limit lead=" in capsys.readouterr().err
        assert main([*command, "--limit", "lead=0.8"]) == 0
        assert_within_limits(pd.read_csv(tmp_path / "out" / "imputed.csv"))
