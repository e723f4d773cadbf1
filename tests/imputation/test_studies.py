"""The imputer on tables with groups and times, as a user meets it."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import stats

import bayes_smsn as bs
from bayes_smsn.cli.main import main
from bayes_smsn.groups import partitions as spanning
from bayes_smsn.imputation import specify
from tests.clinics import best_scores, clinic, error, is_split, quick
from tests.support import may_not_converge
from validation.monte_carlo import assert_mean, z_limit

pytestmark = may_not_converge
TRUTH, GIVEN = (one.sample(frac=1, random_state=0) for one in clinic())


@pytest.fixture(scope="module")
def imputer():
    return bs.fit_imputer(GIVEN, seed=0, progress=False, chains=4, max_sweeps=200)


def test_the_verdict_names_what_was_detected(imputer):
    assert (imputer.group, imputer.time) == ("patient_id", "visit")
    for words in ("40 groups by 'patient_id'", "--no-group", "--no-time", "group: sex, height"):
        assert words in imputer.verdict()


def test_a_trait_is_deduced_or_drawn_once_and_observed_cells_stay(imputer):
    tables = imputer.imputations(10)
    is_known = GIVEN.groupby("patient_id")["height"].transform("count") > 0
    for table in (imputer.impute(), *tables):
        assert not is_split(table)
        assert_frame_equal(table.where(GIVEN.notna()), GIVEN)
        assert_allclose(table["height"][is_known], TRUTH["height"][is_known])
    assert (np.std([table["height"][~is_known] for table in tables], axis=0) > 1).all()


def test_gaps_are_filled_as_well_as_by_interpolation(imputer):
    """Which is all but the best guess for this random walk."""
    ordered = GIVEN.sort_index().groupby("patient_id")["score"]
    lines = ordered.transform(lambda x: x.interpolate(limit_direction="both"))
    ours, theirs = ((one - TRUTH["score"]) ** 2 for one in (imputer.impute()["score"], lines))
    assert_mean((ours - theirs)[GIVEN["score"].isna()], 0)
    assert error(imputer.impute(), TRUTH, GIVEN) < GIVEN["score"].std() / 3


@pytest.mark.parametrize(
    "guess",
    [lambda scores: scores.fillna(scores.mean()), lambda scores: scores.ffill().bfill()],
    ids=["the patient's mean", "the last value carried forward"],
)
def test_gaps_lie_nearer_to_the_best_guess_than_to_a_crude_one(imputer, guess):
    """The truth's own noise would hide the difference. The slope is the share of the way from the
    best guess to the crude one, and its whole interval must lie in the nearer half.
    """
    best = best_scores(GIVEN)
    crude = GIVEN.sort_index().groupby("patient_id")["score"].transform(guess)
    gaps = GIVEN.index[GIVEN["score"].isna()]
    ours = imputer.impute()["score"]
    line = stats.linregress((crude - best)[gaps], (ours - best)[gaps])
    assert abs(line.slope) + z_limit() * line.stderr < 0.5, line


def test_a_new_groups_trait_is_copied_even_beyond_the_bounds(imputer):
    new = GIVEN.iloc[:2].assign(patient_id=7, height=[-3.25, np.nan])
    assert imputer.impute(new)["height"].tolist() == [-3.25, -3.25]


def test_a_new_row_uses_its_groups_level_or_its_own_rows(imputer):
    last = TRUTH.query("visit == 5").assign(visit=6)
    known = imputer.impute(last.assign(score=np.nan, marker=np.nan))
    assert (known["score"] - last["score"]).std() < 2  # patients differ by 4.5, and a step is 1
    truth, given = (one.assign(patient_id=one["patient_id"] + 500) for one in clinic(seed=1))
    assert error(imputer.impute(given), truth, given) < 2
    assert not any(map(is_split, imputer.imputations(3, given)))


def test_new_rows_may_lie_beyond_the_fitted_times_or_have_none(imputer):
    new = clinic()[1].iloc[:4].assign(visit=[-3, 50, np.nan, 2.5], score=np.nan)
    widths = imputer.intervals(new=new).query("column == 'score'").eval("upper - lower")
    assert widths.iloc[1] > 2 * widths.iloc[3]
    assert imputer.impute(new).notna().all(axis=None)


def test_the_fitted_rows_as_new_ones_get_the_same_intervals(imputer):
    own, new = (imputer.intervals(0.9, rows).query("column == 'score'") for rows in (None, GIVEN))
    widths = own["upper"] - own["lower"]
    assert ((new["median"] - own["median"]) / widths).std() < 0.06  # 0.2 sd: 50 draws on each side
    assert (new["upper"] - new["lower"]).mean() == pytest.approx(widths.mean(), rel=0.1)


def test_a_saved_imputer_gives_the_same_answers(imputer, tmp_path):
    imputer.save(tmp_path / "imputer.nc")
    loaded, new = bs.load(tmp_path / "imputer.nc"), GIVEN.iloc[:9].assign(visit=7)
    assert loaded.verdict() == imputer.verdict()
    assert_frame_equal(loaded.impute(), imputer.impute())
    assert_frame_equal(*(one.imputations(1, new, seed=0)[0] for one in (loaded, imputer)))
    assert loaded.idata.posterior["group_covariance"].shape[2:] == (6, 6)


def test_trajectories_show_a_patients_values(imputer):
    (axes,) = imputer.plot.trajectories("score", groups=[1002]).axes
    rows = GIVEN.query("patient_id == 1002").sort_values("visit")
    filled = imputer.impute().loc[rows.index]
    assert_allclose(axes.lines[0].get_xydata(), filled[["visit", "score"]])
    assert_allclose(axes.lines[1].get_ydata(), rows["score"].dropna())
    with pytest.raises(bs.InputError, match="values of 'patient_id'"):
        imputer.plot.trajectories(groups=[7])


def test_groups_that_span_dask_partitions_are_drawn_together(imputer, monkeypatch):
    given = GIVEN.sort_index().iloc[:43]
    lazy = dd.from_pandas(given, npartitions=2)
    table = imputer.imputations(2, lazy, seed=0)[1].compute()
    assert_frame_equal(table.where(given.notna()), given, check_dtype=False)
    assert table.notna().all(axis=None)
    assert not is_split(table)
    ours, theirs = imputer.intervals(new=lazy).compute(), imputer.intervals(new=given)
    assert (
        ours[["row", "column"]].to_numpy().tolist() == theirs[["row", "column"]].to_numpy().tolist()
    )
    assert (
        abs(ours["median"].to_numpy() - theirs["median"]) <= (theirs["upper"] - theirs["lower"]) / 4
    ).all()
    monkeypatch.setattr(spanning, "_MOST_CELLS", 10)
    with pytest.raises(bs.InputError, match="shuffle"):
        imputer.impute(lazy).compute()


@pytest.mark.filterwarnings("ignore::bayes_smsn.TableWarning")
def test_single_rows_empty_groups_ties_and_gaps_in_the_group_and_the_time():
    given = clinic()[1].drop(index=[1, 2, 3, 4])
    given.loc[5:9, ["score", "marker"]] = np.nan
    given.loc[12, "visit"], given.loc[16, "patient_id"], given.loc[21, "visit"] = np.nan, np.nan, 1
    imputer = quick(given, group="patient_id", time="visit")
    filled = imputer.impute()
    assert filled.isna().sum().to_dict() == dict.fromkeys(given, 0) | {"patient_id": 1}
    assert filled.at[12, "visit"] == 3
    widths = imputer.intervals().query("column == 'score'").set_index("row").eval("upper - lower")
    assert widths.loc[5:9].min() > 2 * widths.median()


def test_one_long_series_is_fitted_on_stretches_and_filled_whole(monkeypatch):
    for name, value in (("MOST_FITTED_ROWS", 200), ("_LONG", 100), ("_STRETCH", 50)):
        monkeypatch.setattr(specify, name, value)
    rng = np.random.default_rng(0)
    days = pd.Timestamp(2020, 1, 1) + pd.to_timedelta(rng.integers(1, 3, 500).cumsum(), "D")
    truth = pd.DataFrame({"day": days, "score": rng.normal(size=500).cumsum()})
    given = truth.assign(score=truth["score"].mask(rng.random(500) < 0.2))
    imputer = quick(given, time="day")
    assert "fitted to" in imputer.verdict()
    assert error(imputer.impute(), truth, given) < 1.1 * error(given.interpolate(), truth, given)


def test_an_age_that_moves_exactly_with_the_time_is_recovered():
    truth, given = clinic()
    age = truth["visit"] + 20 + truth["patient_id"] % 37
    filled = quick(given.assign(age=age.mask(given["score"].isna()))).impute()
    assert_allclose(filled["age"], age)


def test_a_label_with_many_levels_predicts_beside_a_group():
    (truth, given), rng = clinic(60), np.random.default_rng(0)
    nurse = rng.integers(0, 20, len(truth))
    names, effects = np.array([f"nurse {chr(97 + k)}" for k in nurse]), rng.normal(0, 8, 20)[nurse]
    truth, given = (
        one.assign(nurse=names, marker=one["marker"] + effects) for one in (truth, given)
    )
    given.loc[given["marker"].dropna().index[:20], "nurse"] = None
    imputer = quick(given, group="patient_id", time=False)
    assert error(imputer.impute(), truth, given, "marker") < 2  # the noise is 1, and the effects 8
    shares = imputer.probabilities("nurse")
    assert np.mean([shares.at[row, names[row]] for row in shares.index]) > 3 / 20


def test_the_estimator_passes_its_group_on():
    estimator = bs.SMSNImputer(method="mixed", group="patient_id", time=False, max_sweeps=25)
    assert not is_split(estimator.fit_transform(GIVEN))
    assert (estimator.imputer_.group, estimator.imputer_.time) == ("patient_id", None)
    with pytest.raises(bs.InputError, match="mixed"):
        bs.SMSNImputer(group="patient_id").fit(GIVEN)


@pytest.mark.slow
def test_the_command_fills_a_folder_whose_groups_span_its_files(tmp_path, capsys):
    (folder := tmp_path / "in").mkdir()
    truth, given = clinic(120)
    for number, rows in enumerate(np.array_split(np.arange(len(given)), 7)):
        given.iloc[rows].to_parquet(folder / f"{number}.parquet")
    options = ["--sample", "300", "--no-time", "--seed", "0", "--cores", "1"]
    main(["impute", str(folder), "--out", str(tmp_path / "out"), *options])
    assert "60 groups by 'patient_id'" in capsys.readouterr().out
    table = pd.read_parquet(tmp_path / "out/imputations/2")
    assert_frame_equal(table.where(given.notna()), given, check_dtype=False)
    assert not is_split(table)
    assert error(pd.read_parquet(tmp_path / "out/imputed"), truth, given) < 2
    assert "Holdout check" in (tmp_path / "out/report.html").read_text()
