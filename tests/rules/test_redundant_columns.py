"""Redundant and awkward columns are no error, and stay consistent."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bayes_smsn as bs
from bayes_smsn.api.table_to_impute import as_whole_table
from bayes_smsn.rules.finding import describe_rules
from tests.support import assert_share, may_not_converge

pytestmark = may_not_converge
N = 200


def completed(frame, share=0.2):
    hidden = np.random.default_rng(1).random(frame.shape) < share
    imputer = bs.fit_imputer(frame.mask(hidden), seed=0, progress=False)
    tables = pd.concat([imputer.impute(), *imputer.imputations(5)])
    assert tables.notna().all().all()
    return tables


def test_sums_and_products_hold():
    rng = np.random.default_rng(0)
    school, work = rng.integers(8, 21, N), rng.integers(0, 40, N)
    height, weight = rng.normal(1.7, 0.1, N).round(3), rng.normal(70, 9, N).round(2)
    frame = pd.DataFrame({"school": school, "work": work, "age": school + work + 6})
    t = completed(frame.assign(height=height, weight=weight, bmi=(weight / height**2).round(2)))
    assert (t["age"] == t["school"] + t["work"] + 6).all()
    assert (t["work"] >= 0).all()
    assert_allclose(t["bmi"], t["weight"] / t["height"] ** 2, rtol=3e-3)  # the columns' rounding


def test_recodes_bands_and_one_hot_groups_hold():
    rng = np.random.default_rng(0)
    port, age = pd.Series(rng.choice(list("CQS"), N)), rng.uniform(0, 60, N).round()
    names = {"C": "Cherbourg", "Q": "Queenstown", "S": "Southampton"}
    frame = pd.DataFrame(
        {"port": port, "town": port.map(names), "age": age, "adult": 1 * (age > 17)}
    )
    t = completed(frame.join(pd.get_dummies(rng.choice(list("xyz"), N), dtype=int)))
    assert (t["town"] == t["port"].map(names)).all()
    assert (t[list("xyz")].sum(axis=1) == 1).all()
    assert t.query("age < 15")["adult"].eq(0).all()
    assert t.query("age > 20")["adult"].eq(1).all()


def test_a_level_that_a_row_rules_out_leaves_the_others_their_odds():
    flags = pd.get_dummies(np.resize(list("aaaabbbccd"), 3 * N), dtype=float)
    flags.loc[:6, ["a", "b", "d"]] = np.nan
    flags = flags.assign(x=np.random.default_rng(0).normal(size=3 * N))
    tables = pd.concat(
        one[:7] for one in bs.fit_imputer(flags, seed=0, progress=False).imputations(100)
    )
    assert (tables[list("abcd")].sum(axis=1) == 1).all()
    assert_share(tables["b"], 3 / 8)


@pytest.mark.slow
def test_an_observed_band_limits_its_gap_in_the_model():
    """Draws that were moved into the band afterwards would pile up at its edge."""
    age = np.random.default_rng(0).uniform(0, 60, N).round()
    frame = pd.DataFrame({"age": np.where(np.arange(N) < 60, np.nan, age), "adult": 1 * (age > 17)})
    posterior = bs.fit_imputer(frame, seed=0, progress=False).idata.posterior
    drawn, is_adult = posterior["x_missing"].to_numpy().round(), age[:60] > 17
    seen = frame.dropna().groupby("adult")["age"]
    assert drawn[..., is_adult].min() > seen.max()[0]
    assert drawn[..., ~is_adult].max() < seen.min()[1]


@pytest.mark.parametrize("seed", range(5))
def test_close_columns_are_not_taken_for_a_relation(seed):
    rng = np.random.default_rng(seed)
    z = rng.normal(size=(N, 1)) + 0.05 * rng.normal(size=(N, 6))
    X = np.column_stack([(50 + 10 * z[:, :4]).round(1), z[:, 4] + z[::-1, 5] > 0])
    table = as_whole_table(np.where(rng.random(X.shape) < 0.2, np.nan, X))
    assert describe_rules(table.rules) == []


def test_hundreds_of_levels_and_a_level_seen_once():
    rng = np.random.default_rng(0)
    shop = rng.integers(250, size=700)
    size = np.r_[["huge"], rng.choice(["small", "large"], 699)]
    frame = pd.DataFrame({"shop": [f"s{k}" for k in shop], "size": size})
    t = completed(frame.assign(sales=shop % 2 + rng.normal(size=700)), 0.05)
    assert set(t["shop"]) <= set(frame["shop"])
    assert set(t["size"]) <= set(size)
    assert (t["size"] == "huge").mean() < 0.01


def test_a_table_with_no_complete_row():
    rng = np.random.default_rng(0)
    truth = rng.normal(size=(N, 1)) + 0.3 * rng.normal(size=(N, 3))
    hidden = np.arange(3) == np.arange(N)[:, None] % 3
    filled = bs.fit_imputer(np.where(hidden, np.nan, truth), seed=0, progress=False).impute()
    assert (filled - truth)[hidden].std() < 0.5  # the best possible is 0.37, and the mean's 1.04


def test_a_filled_label_is_spelt_as_the_column_spells_it():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"sex": rng.choice([" Male", "Female"], 40), "x": rng.normal(size=40)})
    assert set(completed(frame)["sex"]) == {" Male", "Female"}
