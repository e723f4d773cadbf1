"""The rules of tables with groups, and their invariance. Nothing is fitted."""

import numpy as np
import pandas as pd
import pytest

from bayes_smsn.api.table_to_impute import as_whole_table
from bayes_smsn.rules.equations import Equations
from bayes_smsn.rules.finding import describe_rules
from bayes_smsn.rules.orders import Order
from bayes_smsn.rules.recodes import Recode
from bayes_smsn.rules.skips import Skip

pytestmark = pytest.mark.filterwarnings("ignore::bayes_smsn.TableWarning")


def visits(n_patients, n_weeks):
    patient, week = np.divmod(np.arange(n_patients * n_weeks), n_weeks)
    return pd.DataFrame({"patient": patient, "week": week}), patient


def with_gaps(frame, names, rng, share=0.12):
    return frame.assign(
        **{name: frame[name].mask(rng.random(len(frame)) < share) for name in names}
    )


def grouped(frame, **options):
    return as_whole_table(frame, group="patient", time="week", **options)


def rules_of(frame, **options):
    return describe_rules(grouped(frame, **options).rules)


def ungrouped_rules(frame):
    return describe_rules(as_whole_table(frame, group=False).rules)


def trial(rng, n_patients=120, n_weeks=6):
    """With a rule of each kind between a trait and a column that varies, and two among traits."""
    frame, patient = visits(n_patients, n_weeks)
    n = len(frame)
    frame["arm"] = rng.choice(["control", "drug"], n_patients)[patient]
    frame["dose"] = np.where(frame["arm"] == "drug", rng.normal(50, 10, n).round(1), 0)
    frame["base"] = rng.normal(25, 5, n_patients).round(1)[patient]
    frame["score"] = (frame["base"] + rng.normal(0, 4, n)).round(1)
    frame["change"] = (frame["score"] - frame["base"]).round(1)
    frame["offered"] = rng.uniform(20, 200, n_patients).round(1)[patient]
    frame["used"] = (frame["offered"] * rng.uniform(0.3, 1, n) ** 0.3).round(1)
    site = rng.integers(0, 6, n_patients)[patient]
    frame["site"] = np.array(list("ABCDEF"))[site]
    frame["country"] = np.array(["no", "se", "dk"])[site % 3]
    smoking = rng.integers(0, 3, n_patients)[patient]
    for level, name in enumerate(["never", "former", "current"]):
        frame[name] = 1.0 * (smoking == level)
    frame["noise"] = rng.normal(size=n).round(2)
    return frame


def test_a_trial_has_its_rules_and_no_other():
    assert rules_of(trial(np.random.default_rng(0))) == [
        "dose is 0 unless arm is drug, as in every observed row.",
        "used is never above offered, as in every observed row.",
        "base, score, change are tied by a sum: score = base + change.",
        "No row has two of never = 1, former = 1, current = 1.",
        "arm follows from dose.",
        "country follows from site.",
    ]


@pytest.mark.parametrize(
    ("name", "value", "lost"),
    [
        ("dose", 48.0, "dose"),
        ("used", 201.0, "used is never above"),
        ("country", "fi", "country follows from site"),
        ("never", 1.0, "never = 1, former = 1"),
    ],
)
def test_any_one_row_can_refute_a_rule(name, value, lost):
    frame = trial(np.random.default_rng(0))
    for row in frame.query("arm == 'control' and former == 1").index[:3]:
        broken = frame.copy()
        broken.loc[row, name] = value
        assert lost not in " ".join(rules_of(broken))


def test_a_pile_of_zeros_does_not_make_codes_of_the_other_doses():
    """Each control who crosses over has a dose that no one else has, so no row is a refutation."""
    frame = trial(np.random.default_rng(0))[["patient", "week", "arm", "dose", "noise"]]
    frame = frame[(frame["arm"] == "control") | (frame["patient"] < 60)].reset_index(drop=True)
    unused = np.setdiff1d(np.arange(400, 600) / 10, frame["dose"])
    frame.loc[frame.index[frame["arm"] == "control"][:3], "dose"] = unused[:3]
    assert rules_of(frame) == []
    assert ungrouped_rules(frame.drop(columns="patient")) == []


@pytest.mark.parametrize("n_patients", [6, 16])
def test_a_small_trial_shows_a_change_from_baseline(n_patients):
    rng = np.random.default_rng(0)
    frame = trial(rng, n_patients, 8)[["patient", "week", "base", "score", "change"]]
    assert rules_of(with_gaps(frame, ["score", "change"], rng)) == [
        "base, score, change are tied by a sum: score = base + change."
    ]


def test_repeated_rows_are_no_evidence():
    """Eight patients show none of the rules that have a trait, but for the exact sum."""
    frame = trial(np.random.default_rng(0), 8, 90).drop(columns=["never", "change"])
    assert len(ungrouped_rules(frame)) > 3
    assert rules_of(frame) == []


def test_a_few_groups_cannot_show_a_sum_of_many_traits():
    """Any five numbers are a linear function of four others."""
    rng = np.random.default_rng(0)
    frame, patient = visits(5, 40)
    for name in "abcd":
        frame[name] = rng.normal(size=5)[patient]
    frame["x"] = rng.normal(size=200)
    frame["y"] = frame["x"] + rng.normal(size=5)[patient]
    assert rules_of(frame) == []


@pytest.mark.parametrize("n_patients", [400, 1400])
def test_what_holds_at_every_first_visit_is_no_rule(n_patients):
    """Every second row of so long a table would be a first visit."""
    rng = np.random.default_rng(0)
    frame, patient = visits(n_patients, 2)
    frame["base"] = rng.normal(25, 5, n_patients).round(1)[patient]
    frame["score"] = (frame["base"] + frame["week"] * rng.normal(size=len(frame))).round(1)
    assert rules_of(frame) == []
    assert ungrouped_rules(frame) == []


def test_a_declared_range_on_a_trait_stays_a_range():
    rng = np.random.default_rng(0)
    frame, patient = visits(12, 6)
    frame["age"] = np.array([41, 48, 52, 57, 61, 64, 68, 73, 77, 82, 85, 70.0])[patient]
    frame["pension"] = np.where(frame["age"] >= 60, rng.normal(900, 100, 72).round(), np.nan)
    table = grouped(frame, asked_if={"pension": {"age": slice(60, None)}})
    assert describe_rules(table.rules) == [
        "pension is asked only if age is at least 60, as declared."
    ]
    new = pd.DataFrame({"patient": [97, 98, 99], "week": 0, "age": [59, 66, 66]})
    new["pension"] = [np.nan, np.nan, 900]
    assert table.like(new).table.is_gap[:, -1].tolist() == [False, True, False]


def one_hot_sets(frame):
    table = as_whole_table(frame, group=False)
    return {frozenset(table.table.names[j] for j in group) for group in table.rules.one_hot_sets}


@pytest.mark.parametrize("levels", [("current", "former"), ("current", "former", "never")])
def test_a_rare_flag_joins_no_one_hot_group(levels):
    rng = np.random.default_rng(0)
    frame = pd.get_dummies(rng.choice(["current", "former", "never"], 600), dtype=float)
    frame = with_gaps(frame, levels, rng)
    frame["stroke"] = 0.0
    frame.loc[frame.index[frame[list(levels)].sum(axis=1) == 0][:2], "stroke"] = 1.0
    for place in range(len(levels) + 1):
        names = [*levels[:place], "stroke", *levels[place:]]
        assert one_hot_sets(frame[names]) == {frozenset(levels)}


def test_one_hot_groups_with_rare_levels_are_found_in_any_order():
    rng = np.random.default_rng(0)
    labels = pd.DataFrame({"region": rng.integers(0, 30, 500), "job": rng.geometric(0.3, 500)})
    frame = pd.get_dummies(labels.astype(str), dtype=float)
    assert (frame.sum() == 1).any()
    expected = {frozenset(frame.filter(like=name)) for name in labels}
    assert one_hot_sets(frame[rng.permutation(frame.columns)]) == expected


def named_rules(table):
    """Each rule's kind and columns, whatever their order and units."""
    rules = table.rules

    def names(members):
        return [frozenset(str(rules.columns[j].name).split(" | ")) for j in members]

    found = {("one-hot", frozenset(names(group))) for group in rules.one_hot_sets}
    found |= {("order", *names(one.members)) for one in rules.of(Order)}
    found |= {("skip", *names(one.members)) for one in rules.of(Skip)}
    found |= {("recode", *names(one.members)) for one in rules.of(Recode)}
    for system in rules.of(Equations):
        for support, is_rounded in zip(system.supports, system.is_rounded, strict=True):
            if not np.isin(support, rules.margins).any():
                found.add(("line", system.logged, bool(is_rounded), frozenset(names(support))))
    return found


def disguised(frame, rng):
    """An order survives only a change that both its sides share, and a zero survives no shift."""
    frame = frame.copy()
    for names in (["base"], ["score"], ["change"], ["noise"], ["offered", "used"], ["dose"]):
        scale = 10.0 ** rng.choice([-9, -3, 0, 0, 3, 9])
        shift = 0.0 if names == ["dose"] else rng.choice([0, 1e3, 1e6, 1e9, -1e9])
        frame[names] = (frame[names] + shift) * scale
    numbers = rng.permutation(10**5)[frame["patient"]]
    frame["patient"] = [numbers, numbers + 10**9, [f"P-{one}" for one in numbers]][rng.integers(3)]
    rows = rng.permutation(len(frame))
    return frame.iloc[rows, rng.permutation(frame.shape[1])].reset_index(drop=True)


def assert_rules_hold(table):
    """In the cells that were observed, or that other rows of their group or the rules settle."""
    X = table.values
    for rule in table.rules.breakable:
        is_tested = ~np.isnan(X[:, rule.members]).any(axis=1)
        assert is_tested.any()
        assert rule.holds(X[is_tested], np.ones(X[is_tested].shape, bool)).all()


@pytest.mark.parametrize(
    "seed", [0, 1, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(2, 12))]
)
def test_rules_do_not_depend_on_units_order_or_spelling(seed):
    rng = np.random.default_rng(seed)
    frame = trial(rng, n_patients=rng.choice([16, 60, 120, 400]))
    if seed % 2:  # a few controls cross over
        frame.loc[rng.choice(len(frame), 6), "dose"] = 50.0
    frame = with_gaps(frame, frame.columns[2:], rng)
    expected = named_rules(grouped(frame))
    assert any(rule[0] == "line" for rule in expected)
    for _ in range(3):
        table = grouped(disguised(frame, rng))
        assert named_rules(table) == expected
        assert_rules_hold(table)
