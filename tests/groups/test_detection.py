"""Finding groups, times and traits, and refusing what cannot serve."""

import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import bayes_smsn as bs
from bayes_smsn.api.table_to_cluster import as_table
from bayes_smsn.api.table_to_impute import as_whole_table
from bayes_smsn.imputation.specify import fitted_rows
from bayes_smsn.prediction.holdout import cells_to_hide
from bayes_smsn.views.table_text import missed_visits
from tests.clinics import clinic

pytestmark = pytest.mark.filterwarnings("error::bayes_smsn.TableWarning")
TRUTH, GIVEN = clinic()


def found(frame, **options):
    settled = as_whole_table(frame, **options)
    table, grouping = settled.table, settled.grouping
    if not grouping:
        return None
    time = None if grouping.time is None else table.names[grouping.time]
    return grouping.group, time, [table.names[j] for j in grouping.traits]


@pytest.mark.parametrize(
    "frame",
    [
        GIVEN,
        GIVEN.sample(frac=1, random_state=0),
        GIVEN.sort_values("visit"),
        GIVEN.convert_dtypes(dtype_backend="pyarrow"),
        GIVEN.assign(patient_id="S" + GIVEN["patient_id"].astype(str)),
        GIVEN.assign(visit="V" + (3 * GIVEN["visit"]).astype(str)),
        GIVEN.assign(visit=pd.Timestamp(2020, 1, 1) + pd.to_timedelta(GIVEN.index * 9, "D")),
    ],
    ids=["plain", "shuffled", "by visit", "arrow", "text", "labelled visits", "dates"],
)
def test_a_study_is_recognised(frame):
    assert found(frame) == ("patient_id", "visit", ["sex", "height"])


def test_names_are_not_needed_where_the_layout_shows_it():
    assert found(clinic(100)[1].set_axis(list("abcdef"), axis=1)) == ("a", "b", ["c", "d"])


def test_each_can_be_turned_off():
    assert found(GIVEN, group=False) is None
    assert found(GIVEN, time=False)[:2] == ("patient_id", None)
    assert found(GIVEN, group=False, time="visit") == (None, "visit", [])


@settings(max_examples=15)
@given(st.integers(0, 10**6), st.sampled_from(["age", "score", "site", "year", "school"]))
def test_independent_rows_gain_no_group_however_they_are_sorted(seed, order):
    rng = np.random.default_rng(seed)
    age = rng.integers(20, 70, 300)
    frame = pd.DataFrame({"id": rng.permutation(300), "age": age, "band": age // 10})
    frame["score"], frame["year"] = rng.poisson(age / 3), rng.integers(2000, 2020, 300)
    frame["site"], frame["weight"] = rng.integers(1, 20, 300), rng.normal(60 + age / 3, 5)
    frame["school"] = (age / 3 + rng.normal(0, 2, 300)).round()  # in years
    assert found(frame.sort_values(order)) is None


@settings(max_examples=10)
@given(st.integers(0, 10**6), st.permutations(list(GIVEN.columns)))
def test_the_order_of_rows_and_columns_changes_nothing(seed, columns):
    group, time, traits = found(GIVEN.sample(frac=1, random_state=seed)[columns])
    assert (group, time, sorted(traits)) == ("patient_id", "visit", ["height", "sex"])


def test_a_count_is_no_group_however_the_table_is_sorted():
    rng = np.random.default_rng(0)
    rooms, days = rng.integers(1, 7, 400), pd.to_timedelta(rng.integers(0, 1500, 400), "D")
    frame = pd.DataFrame({"sold": pd.Timestamp(2020, 1, 1) + days, "rooms": rooms})
    frame["price"] = 50 * rooms + rng.normal(0, 40, 400)
    assert found(frame.sort_values(["rooms", "sold"])) is None


@pytest.mark.parametrize("name", ["income_household", "household", "school"])
def test_a_name_does_not_make_a_measurement_a_group(name):
    rng = np.random.default_rng(0)
    x = rng.integers(10, 150, 1500)
    frame = pd.DataFrame({name: x, "y": np.log(x) + rng.normal(size=1500)})
    assert found(frame) is None
    assert found(frame.mask(rng.random(frame.shape) < 0.1)) is None


def test_a_name_does_not_make_a_measurement_the_time():
    rng = np.random.default_rng(0)
    school, hours = np.repeat(np.arange(20), 15), rng.gamma(6, 2, 300).round(1)
    score = 2 * hours + rng.normal(0, 3, 20)[school] + rng.normal(0, 4, 300)
    frame = pd.DataFrame({"school": school, "study_hours": hours, "score": score})
    assert found(frame.sort_values("study_hours")) == ("school", None, [])
    with pytest.warns(bs.TableWarning, match="--time time"):
        assert found(frame.rename(columns={"study_hours": "time"})) == ("school", None, [])


def at_sites(frame):
    number = frame["patient_id"] - frame["patient_id"].min()
    return frame.assign(site=(number // 10).map("ABCD".__getitem__), patient_id=number % 10 + 1)


def test_numbers_that_restart_at_each_site_are_different_patients():
    grouping = as_whole_table(at_sites(GIVEN)).grouping
    assert (grouping.names, grouping.n_known.tolist()) == (("patient_id", "site"), [40, 4])
    assert found(at_sites(GIVEN)) == found(GIVEN)
    with pytest.warns(bs.TableWarning, match="--group site/patient_id"):
        as_whole_table(at_sites(GIVEN), group="patient_id")


def test_the_same_patients_seen_at_two_sites_stay_themselves():
    twice = pd.concat([TRUTH.assign(site="A"), TRUTH.assign(site="B", visit=TRUTH["visit"] + 9)])
    assert as_whole_table(twice).grouping.names == ("patient_id",)


@pytest.mark.parametrize(
    ("labels", "positions"),
    [
        (["Baseline", "Week 2", "Week 4", "Month 3", "Follow-up"], [0, 14, 28, 91.3125, 119.3125]),
        (["Screening", "Baseline", "Day 7", "Day 14", "Day 28"], [-10.5, 0, 7, 14, 28]),
        (
            ["2019Q3", "2019Q4", "2020Q1", "2020Q2", "2021Q1"],
            [2019.5, 2019.75, 2020, 2020.25, 2021],
        ),
        (["pre", "2 h", "12 h", "24 h", "post"], np.array([0, 2, 12, 24, 35]) / 24),
    ],
)
def test_visits_are_ordered_and_spaced_by_their_words(labels, positions):
    names = dict(zip(np.unique(GIVEN["visit"]), labels, strict=True))
    frame = GIVEN.assign(when=GIVEN["visit"].map(names)).drop(columns="visit")
    settled = as_whole_table(frame.sample(frac=1, random_state=0))
    time = settled.table.columns[settled.grouping.time]
    assert list(time.levels) == labels
    assert np.diff(time.positions)[:3] == pytest.approx(np.diff(positions)[:3])


def test_visits_with_no_order_are_named_with_the_remedy():
    names = dict(
        zip(np.unique(GIVEN["visit"]), ["intake", "home", "ward", "call", "last"], strict=True)
    )
    with pytest.warns(bs.TableWarning, match="--kind visit="):
        assert found(GIVEN.assign(visit=GIVEN["visit"].map(names)))[1] is None


def test_an_age_that_rises_with_the_time_is_deduced():
    age = 40 + TRUTH["patient_id"] % 23 + 0.5 * TRUTH["visit"]
    is_lost = (GIVEN.index % 3 == 0) | (GIVEN["patient_id"] == 1001)
    settled = as_whole_table(GIVEN.assign(age=age.mask(is_lost)))
    known = age.mask(GIVEN["patient_id"] == 1001)
    np.testing.assert_array_equal(settled.values[:, settled.table.names.index("age")], known)


def test_a_patients_number_in_a_wide_table_is_no_measurement():
    wide = TRUTH.pivot(index="patient_id", columns="visit", values="score").add_prefix("score ")
    wide = wide.assign(patient=np.random.default_rng(0).choice(900, len(wide), replace=False))
    wide = wide.reset_index(drop=True)
    for table in (as_whole_table(wide).table, as_table(wide)):
        assert getattr(table, "table", table).left_out == {"patient": "an identifier"}


def test_stacked_measures_are_recognised_and_the_advice_reshapes_them():
    wide = TRUTH[["patient_id", "visit", "score"]].assign(pulse=200 + 3 * TRUTH["marker"])
    table = wide.melt(["patient_id", "visit"], var_name="PARAMCD", value_name="AVAL")
    with pytest.warns(bs.TableWarning, match="stack several") as caught:
        assert as_whole_table(table).grouping.names == ("patient_id", "PARAMCD")
    there, back = str(caught[0].message).split("table with ")[1].split(", and the filled one with ")
    exec(there, names := {"table": table})
    assert (names["wide"][wide.columns] == wide).all(axis=None)
    assert len(eval(back, {"filled": names["wide"]}).merge(table)) == len(table)


@pytest.mark.parametrize("n_waves", [2, 3])
def test_a_status_that_a_few_change_is_no_trait(n_waves):
    rng = np.random.default_rng(0)
    person, wave = np.divmod(np.arange(300 * n_waves), n_waves)
    sex, works = (rng.random((2, 300)) < 0.6)[:, person]
    works = works ^ ((rng.random(300) < 0.08)[person] & (wave == n_waves - 1))
    frame = pd.DataFrame({"person": person, "wave": wave, "sex": sex, "works": works})
    assert found(frame) == ("person", "wave", ["sex"])


def test_a_trait_survives_typing_errors_and_the_groups_are_named():
    frame = TRUTH.copy()
    frame.loc[[0, 12, 54], "height"] += 10
    with pytest.warns(bs.TableWarning, match="'height'.*patient_id 1001, 1003, 1011"):
        assert found(frame)[2] == ["sex", "height"]


def test_the_repeats_of_a_trait_are_no_pile_at_a_bound():
    height = as_whole_table(TRUTH).table.columns[2]
    assert (height.name, height.low, height.high) == ("height", 0, np.inf)


def test_a_lasting_change_is_no_typing_error():
    frame = TRUTH.copy()
    frame.loc[[3, 4, 13, 14, 53, 54], "height"] += 10
    assert found(frame)[2] == ["sex"]


def test_an_identifier_in_the_index_is_named():
    with pytest.warns(bs.TableWarning, match="'patient_id' in the index"):
        assert found(GIVEN.set_index(["patient_id", "visit"])) is None


def test_an_unclear_group_is_named_with_its_option():
    frame = GIVEN.drop(columns=["visit", "sex", "height"]).rename(columns={"patient_id": "site"})
    with pytest.warns(bs.TableWarning, match="--group site"):
        assert found(frame.sample(frac=1, random_state=0)) is None


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"time": "sex"}, "cannot be ordered"),
        ({"group": "nobody"}, "nobody"),
        ({"group": "visit", "time": "visit"}, "both"),
        ({"time": ["visit", "sex"]}, "one column"),
        ({"traits": ["visit"]}, "cannot be a trait"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(bs.InputError, match=message):
        as_whole_table(GIVEN, **options)


def test_the_advice_on_missed_visits_adds_them():
    assert not missed_visits(as_whole_table(GIVEN))
    (advice,) = missed_visits(as_whole_table(table := GIVEN.drop(index=[3, 4, 21])))
    assert advice.startswith("2 of the 40 groups")
    exec(advice.partition("add them: ")[2], names := {"table": table})
    pd.testing.assert_frame_equal(names["table"].iloc[:, :2], GIVEN.iloc[:, :2])


def test_clustering_warns_of_a_repeated_identifier():
    with pytest.warns(bs.TableWarning, match="repeat under 'patient_id'"):
        as_table(GIVEN, ["score", "marker"])
    with warnings.catch_warnings(action="error"):
        as_table(GIVEN.assign(patient_id=GIVEN.index), ["score", "marker"])


def test_the_holdout_check_hides_dropout_as_dropout_and_traits_by_group():
    truth = clinic(200)[0]
    frame = truth.assign(score=truth["score"].mask(truth["visit"] > 2 + truth["patient_id"] % 5))
    table = as_whole_table(frame)
    hidden = pd.DataFrame(cells_to_hide(table, 0.1, 0), columns=table.table.names)
    is_gone = (hidden["score"] | frame["score"].isna()).groupby(frame["patient_id"])
    assert is_gone.is_monotonic_increasing.all()
    assert hidden["score"].sum() / frame["score"].count() == pytest.approx(0.1, abs=0.005)
    assert set(hidden["height"].groupby(frame["patient_id"]).sum()) == {0, 5}
    assert hidden["marker"].any()
    assert not hidden["visit"].any()


def test_a_large_table_is_sampled_by_whole_groups():
    table = as_whole_table(clinic(6000)[1].sample(frac=1, random_state=0))
    rows = fitted_rows(table, np.random.default_rng(0))
    assert len(rows) < 26_000
    assert set(np.bincount(table.groups[rows])) == {0, 5}
