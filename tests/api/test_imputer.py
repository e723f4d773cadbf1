"""The imputer as a user meets it."""

import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
import statsmodels.formula.api as smf
from pandas.testing import assert_frame_equal
from scipy.special import expit
from sklearn.pipeline import make_pipeline

import bayes_smsn as bs
from bayes_smsn.imputation.diagnostics import LOWEST_ESS, diagnose_gaps
from bayes_smsn.table.column import Column
from em_reference.parallel import limit_cores
from tests.support import DATA, assert_share, may_not_converge, survey
from validation.monte_carlo import z_limit

TRUTH, GIVEN = survey()


def fitted(data, **options):
    return bs.fit_imputer(data, seed=0, progress=False, **options)


def test_tables_come_back_whole_with_possible_values(survey_imputer):
    assert survey_imputer.converged
    assert survey_imputer.left_out == {"note": "free text or an identifier"}
    assert " ".join(survey_imputer.kinds.values()) == (
        "continuous continuous continuous count ordinal nominal nominal date"
    )
    for table in (survey_imputer.impute(), *survey_imputer.imputations(20)):
        assert_frame_equal(table.mask(GIVEN.isna()), GIVEN, check_exact=True)
        assert table.notna().all().all()
        assert (table["income"] > 0).all()
        assert (table[["cost", "visits"]] >= 0).all().all()
        assert (table["height"] == table["height"].round(1)).all()
        assert set(table["region"]) == set(TRUTH["region"])


def test_intervals_and_probabilities_describe_the_truth(survey_imputer):
    cells = survey_imputer.intervals(0.8).query("column in ['height', 'income', 'seen']")
    assert_share([low <= TRUTH.at[i, j] <= high for i, j, _, low, high in cells.to_numpy()], 0.8)
    shares = survey_imputer.probabilities("grade")
    assert list(shares) == ["low", "mid", "high"]
    assert shares.index.equals(GIVEN.index[GIVEN["grade"].isna()])
    assert np.allclose(shares.sum(axis=1), 1)
    assert np.mean([shares.at[i, TRUTH.at[i, "grade"]] for i in shares.index]) > 0.45
    with pytest.raises(bs.InputError, match="no levels"):
        survey_imputer.probabilities("height")


def test_each_call_draws_new_tables_unless_it_is_seeded(survey_imputer):
    first, second = (survey_imputer.imputations(1)[0] for _ in range(2))
    assert not first.equals(second)
    assert_frame_equal(*(survey_imputer.imputations(1, seed=3)[0] for _ in range(2)))


def test_new_rows_are_matched_by_name_and_keep_an_unseen_level(survey_imputer):
    new = TRUTH.iloc[:40, ::-1].assign(height=np.nan)
    new.loc["r0", "region"] = "north"
    with pytest.warns(bs.TableWarning, match="'region' has 1 cell.*'north'"):
        filled = survey_imputer.impute(new)
    assert_frame_equal(filled.drop(columns="height"), new.drop(columns="height"))
    assert np.corrcoef(filled["height"], TRUTH["height"][:40])[0, 1] > 0.6
    with pytest.raises(bs.InputError, match="income"):
        survey_imputer.impute(new.drop(columns="income"))


@may_not_converge
def test_the_holdout_check_beats_its_baseline(survey_imputer):
    scores = survey_imputer.holdout_check(0.2)
    assert list(scores.index) == [*survey_imputer.kinds, "(all)"]
    assert scores.at["(all)", "error"] < 0.8 * scores.at["(all)", "baseline_error"]


def test_the_report_shows_every_column_with_its_kind(survey_imputer, tmp_path):
    survey_imputer.report(tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text()
    assert all(word in page for pair in survey_imputer.kinds.items() for word in pair)
    assert "The imputer converged" in page
    assert "data:image/png" in page
    assert "converged" in survey_imputer._repr_html_()


def test_a_loaded_imputer_answers_exactly_as_before(survey_imputer, tmp_path):
    survey_imputer.save(tmp_path / "imputer.nc")
    for copy in (bs.load(tmp_path / "imputer.nc"), pickle.loads(pickle.dumps(survey_imputer))):
        assert copy.verdict() == survey_imputer.verdict()
        for answer in (
            lambda one: one.impute(),
            lambda one: one.intervals(0.5),
            lambda one: one.imputations(2, GIVEN.head(9), seed=1)[1],
        ):
            assert_frame_equal(answer(copy), answer(survey_imputer), check_exact=True)


def test_the_imputer_of_format_2_still_opens_whole(tmp_path):
    imputer, given = bs.load(DATA / "imputer_format_2.nc"), survey(30, 0.05)[1]
    assert list(imputer.kinds) == list(given)[:-1]
    for table in (imputer.impute(), imputer.impute(given)):
        assert table.notna().all().all()
        assert table.mask(given.isna()).astype(str).equals(given.astype(str))
    assert imputer.idata.posterior.sizes["gap"] == given.isna().sum().sum()
    with pytest.warns(UserWarning, match="saved in format 2"):
        assert "x_missing" in imputer.model.named_vars
    with pytest.raises(bs.InputError, match="saved in format 2"):
        imputer.to_idata()
    imputer.save(tmp_path / "again.nc")
    assert_frame_equal(bs.load(tmp_path / "again.nc").impute(given), imputer.impute(given))


@may_not_converge
def test_polars_frames_and_arrays_keep_their_type():
    frame = pl.from_pandas(GIVEN.head(40))
    filled = fitted(frame).impute()
    assert filled.schema == frame.schema
    assert sum(filled.null_count().row(0)) == 0
    array = GIVEN[["height", "income"]].to_numpy()[:40]
    assert np.array_equal(fitted(array).impute()[~np.isnan(array)], array[~np.isnan(array)])


@may_not_converge
@pytest.mark.slow
def test_the_result_does_not_depend_on_the_cores_or_on_dask():
    from distributed import LocalCluster

    with limit_cores(2):
        expected = fitted(GIVEN.head(30), cores=2).impute()
    assert_frame_equal(fitted(GIVEN.head(30), cores=1).impute(), expected)
    with LocalCluster(n_workers=1, processes=True, dashboard_address=None) as cluster:
        remote = fitted(GIVEN.head(30), scheduler=cluster.scheduler_address)
    assert_frame_equal(remote.impute(), expected)


@may_not_converge
def test_the_estimator_fills_a_mixed_frame():
    pipeline = make_pipeline(bs.SMSNImputer(method="mixed", random_state=0))
    assert pipeline.fit_transform(GIVEN.head(60)).notna().all().all()
    assert_frame_equal(pipeline.transform(GIVEN.tail(9)).mask(GIVEN.isna()), GIVEN.tail(9))


def test_chains_that_disagree_are_reported():
    rng, columns = np.random.default_rng(0), [Column("x", "continuous")]
    noise, offsets = rng.normal(size=(8, 75, 100)), rng.normal(size=(8, 1, 100))

    def diagnose(draws):
        return diagnose_gaps(draws, np.zeros(100, int), columns)

    assert diagnose(noise).ess > 600 / (1 + z_limit() * 4 * (2 / 100) ** 0.5)  # the drift's noise
    assert not diagnose(noise).notes
    apart = diagnose(noise + offsets)  # half of the variance, over eight chains
    assert apart.ess == pytest.approx(8 / 0.5, rel=0.2)
    assert "x (1" in apart.problems[0]
    assert "different modes" in apart.notes[0]
    assert diagnose(noise + np.linspace(0, 2, 75)[:, None]).ess < LOWEST_ESS


def test_an_unconverged_imputer_says_so():
    with pytest.warns(bs.ConvergenceWarning, match="too few effective draws"):
        imputer = fitted(GIVEN, chains=2, max_sweeps=25)
    assert imputer.diagnostics.iterations == 25
    assert imputer.idata.posterior.sizes["chain"] == 2
    assert not imputer.converged
    assert "did NOT converge" in imputer.verdict()


def test_a_yes_no_outcome_keeps_its_slope():
    """The pooled slope differs from the whole table's by the error between imputations."""
    rng = np.random.default_rng(0)
    x = rng.normal(size=3000)
    full = pd.DataFrame({"x": x, "y": 1 * (rng.random(3000) < expit(1.5 * x))})
    tables = fitted(full.assign(x=full["x"].mask(rng.random(3000) < 0.4))).imputations(100)
    pooled = bs.pool([smf.logit("y ~ x", table).fit(disp=0) for table in tables]).loc["x"]
    whole, limit = (
        smf.logit("y ~ x", full).fit(disp=0).params["x"],
        z_limit() * pooled["between"] ** 0.5,
    )
    assert abs(pooled["estimate"] - whole) < limit < 0.2 * whole  # so a fifth's shrinkage fails


def test_mostly_zero_columns_spoil_nothing_and_keep_their_zeros():
    rng = np.random.default_rng(0)
    family, age = rng.random(600) < 0.35, rng.gamma(5, 6, 600).round(1)
    cost = np.where(rng.random(600) < 0.6, 0, rng.lognormal(6, 0.8, 600).round(2))
    frame = pd.DataFrame({name: family * rng.poisson(1.2, 600) for name in ("kids", "visits")})
    frame = frame.assign(age=age, cost=cost)
    frame.loc[:199, "age"] = frame.loc[400:, "cost"] = np.nan
    imputer = fitted(frame)
    cells, tables = imputer.intervals().query("column == 'age'"), imputer.imputations(20)
    assert_share((cells["lower"] <= age[:200]) & (age[:200] <= cells["upper"]), 0.9)
    assert_share(tables[0]["cost"][400:] == 0, (cost[:400] == 0).mean())
    assert pd.concat(tables)["age"].between(0, 1.5 * age.max()).all()


@may_not_converge
def test_one_slip_does_not_give_an_absurd_value():
    rng = np.random.default_rng(0)
    z = rng.normal(size=(300, 1)) + 0.3 * rng.normal(size=(300, 2))
    X = ([4.5, 40] + z * [0.5, -6]).round(1)
    X[0] = [45.0, np.nan]
    assert 0 < fitted(X).impute()[0, 1] < np.nanmax(X[:, 1])


@may_not_converge
def test_draws_pass_the_observed_range_where_the_gaps_lie_beyond_it():
    rng = np.random.default_rng(0)
    x = rng.normal(size=300)
    y = x + 0.2 * rng.normal(size=300)
    imputer = fitted(pd.DataFrame({"x": np.where(y > 0.8, np.nan, x), "y": y}))
    far = y > 1.6
    assert (imputer.impute()["x"][far] > x[y <= 0.8].max()).all()
    assert "Never observed: x" in imputer.verdict()


def test_a_fit_warns_that_its_imputations_ignore_columns(frame_fit):
    with pytest.warns(bs.TableWarning, match="without 'country'.*fit_imputer"):
        frame_fit.imputations(1)


def test_every_table_is_one_of_the_chains_draws(survey_imputer):
    """No row comes from another draw, and nothing but rounding is done to it."""
    posterior = survey_imputer.idata.posterior
    heights = (
        posterior["x_missing"].sel(gap=posterior["gap_column"].to_numpy() == "height").to_numpy()
    )
    drawn = {tuple(line) for line in heights.reshape(-1, heights.shape[-1]).round(1)}
    tables = survey_imputer.imputations(len(drawn))
    assert {tuple(table["height"][GIVEN["height"].isna()]) for table in tables} == drawn


@may_not_converge
def test_draws_held_near_the_observed_range_are_named_and_bounds_free_them():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(
        rng.normal(size=(200, 1)) + 0.05 * rng.normal(size=(200, 2)), columns=["x", "y"]
    )
    far = pd.DataFrame({"x": [12.0], "y": [np.nan]})
    with pytest.warns(bs.TableWarning, match="'y' seem to lie far outside.*--bounds y="):
        held = fitted(frame).impute(far).at[0, "y"]
    assert held == pytest.approx(frame["y"].max() + np.ptp(frame["y"]) / 2)
    assert fitted(frame, bounds={"y": (None, None)}).impute(far).at[0, "y"] > held + 2


@pytest.mark.parametrize("options", [{"chains": 1}, {"max_sweeps": 3}, {"chains": 2.5}])
def test_a_bad_budget_is_refused(options):
    with pytest.raises(bs.InputError, match=next(iter(options))):
        fitted(GIVEN, **options)
