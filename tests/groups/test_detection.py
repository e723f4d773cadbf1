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
        ({"group": ["patient_id", "sex"]}, "one column"),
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
