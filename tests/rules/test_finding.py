"""Which rules are found, which are not, and how a declared one is checked. Nothing is fitted."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import bayes_smsn as bs
from bayes_smsn.api.table_to_impute import as_whole_table
from bayes_smsn.rules.finding import describe_rules
from bayes_smsn.rules.orders import Order
from bayes_smsn.table.scales import in_customary_order
from benchmarks.rules.designs import DESIGNS, without_a_rule

SMOKERS = DESIGNS["skipped and empty"]
FOUND = {
    "two dates": "admitted is never after discharged, as in every observed row.",
    "two instants": "start is never after end, as in every observed row.",
    "a part and its total": "part is never above total, as in every observed row.",
    "attempted and correct": "correct is never above attempted, as in every observed row.",
    "days between two dates": "admitted, discharged, days are tied by a sum: "
    "discharged = admitted + days.",
    "rounded shares": "a, b, c, d are tied by a sum, up to rounding: a + b + c + d = 100.",
    "a rounded BMI": "height, weight, bmi are tied by a product, up to rounding: "
    "weight = height^2 × bmi × 0.0001.",
    "skipped and 0": "spent is 0 unless smoker is yes, as in every observed row. "
    "smoker follows from spent.",
}


def rules_of(frame, **options):
    return describe_rules(as_whole_table(frame, group=False, **options).rules)


@pytest.mark.parametrize("name", FOUND)
def test_each_rule_is_found_and_no_other(name):
    assert " ".join(rules_of(DESIGNS[name].table(400, 0)[1])) == FOUND[name]


@pytest.mark.filterwarnings("ignore::bayes_smsn.TableWarning")
def test_tables_with_no_rule_get_none():
    """At a rate of 1%, three of twenty have a chance of 0.001."""
    assert sum(bool(rules_of(without_a_rule(seed))) for seed in range(20)) < 3


def test_an_order_needs_enough_rows_and_no_exception():
    truth = DESIGNS["two dates"].table(400, 0)[0]
    assert rules_of(truth[:29]) == []
    assert rules_of(truth[:29], order=[("admitted", "discharged")]) == [
        "admitted is never after discharged, as declared."
    ]
    truth.loc[7, "discharged"] = truth.loc[7, "admitted"] - pd.Timedelta(days=1)
    assert rules_of(truth) == []


def test_columns_far_apart_get_no_order():
    assert rules_of(np.random.default_rng(0).normal([70, 170], 9, (400, 2)).round(1)) == []


def test_an_undeclared_skip_gets_a_warning_with_the_option():
    with pytest.warns(bs.TableWarning, match="'spent' is empty except where smoker is yes") as seen:
        as_whole_table(SMOKERS.table(200, 0)[1])
    assert '--asked-if spent:smoker=yes (asked_if={"spent": {"smoker": ["yes"]}})' in str(
        seen[0].message
    )


def test_rows_that_break_a_declared_rule_are_named():
    frame = SMOKERS.table(60, 0)[0].rename(index="p{}".format)
    row = frame.index[frame["smoker"] == "no"][2]
    frame.loc[row, "spent"] = 4.0
    with pytest.raises(bs.InputError, match=f"spent is asked only if smoker is yes, but 1 .*{row}"):
        as_whole_table(frame, **SMOKERS.options)
    with pytest.raises(
        bs.InputError, match=r"age is never above stress, but 60 .*p0.* and 50 more"
    ):
        as_whole_table(frame, order=[("age", "stress")])


def test_a_chain_of_orders_is_broken_across_a_gap():
    frame = pd.DataFrame(np.random.default_rng(0).random((20, 3)).cumsum(axis=1), columns=[*"abc"])
    frame.loc[13] = 2.0, np.nan, 1.0
    with pytest.raises(bs.InputError, match=r"a is never above c, but 1 .*13"):
        as_whole_table(frame, order=[("a", "b", "c")])


def test_an_order_that_bounds_leave_no_room_for_is_refused():
    frame = pd.DataFrame({"a": np.arange(20.5, 40), "b": np.arange(20.5, 40) ** 1.1})
    frame.loc[3] = 105.0, np.nan
    with pytest.raises(bs.InputError, match=r"row 3\. Their gap .* wider bounds"):
        as_whole_table(frame, order=[("a", "b")], bounds={"b": (0, 100)})


def margins(frame):
    table = as_whole_table(frame, order=[tuple(frame)], group=False)
    return table.rules.of(Order)[0].margin(table.table.raw)


def test_an_order_compares_instants_and_not_clocks():
    trip = DESIGNS["two instants"].table(40, 0)[0][["start", "end"]]
    start, end = (trip[name].dt.tz_localize("UTC") for name in trip)
    zoned = trip.assign(start=start.dt.tz_convert("Europe/Paris"), end=end.dt.tz_convert("EST"))
    seconds = (end - start).dt.total_seconds()
    assert np.array_equal(margins(zoned.map(pd.Timestamp.isoformat)), seconds)
    with pytest.raises(bs.InputError, match="dates in one time zone"):
        margins(zoned)
    whole_days = trip.assign(end=trip["end"].dt.normalize())
    assert np.array_equal(
        margins(whole_days) // 86_400, (whole_days["end"] - trip["start"].dt.normalize()).dt.days
    )


def test_two_scales_compare_though_each_lacks_a_step():
    scale = np.array(["never", "rarely", "sometimes", "often", "always"])
    low, steps = np.arange(60) % 4, np.arange(60) // 4 % 2
    high = np.maximum(low + steps, 1)
    assert np.array_equal(margins(pd.DataFrame({"a": scale[low], "b": scale[high]})), high - low)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"order": ("age", "spent")}, "list of pairs"),
        ({"order": [("age", "smoker")]}, "cannot compare"),
        ({"order": [("age", "spend")]}, "spend"),
        ({"asked_if": {"spent": "smoker"}}, "must map each question"),
        ({"asked_if": {"spent": {"smoker": ["Yes!"]}}}, "no row has. It holds 'no', 'yes'"),
        ({"asked_if": {"spent": {"age": (60, None)}}}, r"such as slice\(60, None\)"),
        ({"asked_if": {"spent": {"age": slice(60, 50)}}}, "no range of 'age'"),
        ({"asked_if": {"smoker": {"smoker": "yes"}}}, "depend on itself"),
        (SMOKERS.options | {"exclude": "smoker"}, "not modelled"),
    ],
)
def test_a_rule_that_cannot_be_meant_is_refused(options, message):
    with pytest.raises(bs.InputError, match=message):
        as_whole_table(SMOKERS.table(60, 0)[1], **options)


@given(
    st.sampled_from(
        [
            [
                "Strongly disagree",
                "Disagree",
                "Neither agree nor disagree",
                "Agree",
                "Strongly agree",
            ],
            ["never", "rarely", "sometimes", "often", "always"],
            ["POOR", "FAIR", "GOOD", "VERY_GOOD", "EXCELLENT"],
            ["not at all worried", "slightly worried", "very worried", "extremely worried"],
        ]
    ).flatmap(lambda scale: st.tuples(st.just(scale), st.permutations(scale)))
)
def test_answers_in_words_take_their_customary_order(pair):
    scale, shuffled = pair
    assert in_customary_order(shuffled[:3]) == [word for word in scale if word in shuffled[:3]]
    assert in_customary_order([*shuffled, "don't know"]) is None


def test_a_column_of_such_answers_is_ordinal():
    rng, scale = np.random.default_rng(0), ("never", "sometimes", "often", "always")
    frame = pd.DataFrame({"walks": rng.choice(scale, 60), "x": rng.normal(size=60)})
    column = as_whole_table(frame).table.columns[0]
    assert (column.kind, tuple(column.levels)) == ("ordinal", scale)
