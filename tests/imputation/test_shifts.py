"""Shifts of imputed values, and the tipping point."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.special import expit, logit

import bayes_smsn as bs
from tests.studies import trial
from tests.support import survey
from validation.monte_carlo import assert_mean

GIVEN = trial()


def pairs(imputer, m, shift):
    return zip(*(imputer.imputations(m, seed=1, shift=one) for one in (None, shift)), strict=True)


@given(st.floats(-40, 40), st.sampled_from(["score", "change", "visits"]))
def test_only_the_chosen_gaps_move_and_every_row_stays_possible(trial_imputer, by, column):
    for before, after in pairs(trial_imputer, 2, bs.Shift(column, by, {"arm": "drug"})):
        moved = (before != after).any(axis=1)
        assert not (moved & (GIVEN[column].notna() | (GIVEN["arm"] != "drug"))).any()
        assert not ((before != after) & GIVEN.notna()).any(axis=None)
        assert (np.sign(by) * (after[column] - before[column]) >= 0).all()
        assert (after["score"] - after["base score"] == after["change"]).all()
        assert (after[["score", "visits"]] >= 0).all(axis=None)
        assert (after[column] % 1 == 0).all()
        assert after[["site", "cured"]].equals(before[["site", "cured"]])


def test_a_whole_number_moves_by_a_fraction_on_average(trial_imputer):
    moves = [
        (b - a)[GIVEN["visits"].isna()]
        for a, b in (
            (x["visits"], y["visits"]) for x, y in pairs(trial_imputer, 40, bs.Shift("visits", 1.3))
        )
    ]
    assert_mean(np.concatenate(moves), 1.3)


@pytest.mark.parametrize("by", [-1.0, 2.0])
def test_yes_or_no_moves_in_log_odds(trial_imputer, by):
    chances = trial_imputer.probabilities("cured")["yes"]
    tables = trial_imputer.imputations(150, seed=1, shift=bs.Shift("cured", by))
    assert_mean(
        [(t.loc[chances.index, "cured"] == "yes").mean() for t in tables],
        expit(logit(chances) + by).mean(),
    )


def test_grades_dates_and_new_rows_move_in_their_own_units(survey_imputer):
    new, shifts = survey()[1].head(40), [bs.Shift("grade", 1), bs.Shift("seen", -7)]
    (before,), (after,) = (
        survey_imputer.imputations(1, new, seed=1, shift=one) for one in (None, shifts)
    )
    assert ((before["seen"] - after["seen"]).dt.days == 7 * new["seen"].isna()).all()
    assert (
        after["grade"].cat.codes == (before["grade"].cat.codes + new["grade"].isna()).clip(upper=2)
    ).all()


@pytest.mark.parametrize(
    ("shift", "message"),
    [
        (("scores", 1), "not among the columns"),
        (("site", 1), "no order"),
        (("arm", 1), "no gap to shift"),
        (("score", np.nan), "finite number"),
        (("score", 1, {"arm": "Drug"}), "which no row has"),
        (("score", 1, "arm == 'drug'"), "must map columns"),
    ],
)
def test_a_bad_shift_is_refused(trial_imputer, shift, message):
    with pytest.raises(bs.InputError, match=message):
        trial_imputer.imputations(2, shift=bs.Shift(*shift))


def test_at_the_tipping_point_the_interval_ends_at_zero(trial_imputer):
    formula, where, options = "change ~ arm + base score", {"arm": "drug"}, {"m": 8, "seed": 1}
    found = trial_imputer.tipping_point(formula, "arm", "change", where, **options)
    lower = [
        trial_imputer.analyse(
            formula, shift=bs.Shift("change", share * found.shift, where), **options
        )
        .table["lower"]
        .iloc[1]
        for share in (0, 0.9, 1.1)
    ]
    assert lower[0] > lower[1] > 0 > lower[2]
    assert_allclose(found.table.loc[0, "lower"], lower[0])
    assert f"{found.shift:+.3g} units" in str(found)
    assert found.plot().axes[0].lines[-1].get_xdata()[0] == float(found)
    never = trial_imputer.tipping_point(formula, "arm", "visits", m=2)
    assert np.isnan(never.shift)
    assert "It still does" in str(never)
