"""Every row that an imputer gives keeps the rules, however it is asked for."""

import functools

import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pytest
from pandas.testing import assert_frame_equal

import bayes_smsn as bs
from bayes_smsn.cli.main import main
from bayes_smsn.rules.row_rules import RowRules
from benchmarks.rules.designs import DESIGNS
from tests.support import may_not_converge

pytestmark = may_not_converge
BRIEF = {"seed": 0, "progress": False, "chains": 2, "max_sweeps": 50}
SMOKERS = DESIGNS["skipped and empty"]


@functools.cache
def imputer_of(name):
    return bs.fit_imputer(DESIGNS[name].table(400, 0)[1], **BRIEF, **DESIGNS[name].options)


def assert_keeps(holds, given, tables):
    for table in tables:
        assert np.all(holds(table)), table[~holds(table)]
        assert ((table == given) | given.isna()).all().all()


def test_a_shift_that_a_rule_holds_back_says_so():
    with pytest.warns(bs.TableWarning, match="held back most of the shifted values of 'bmi'"):
        imputer_of("a rounded BMI").imputations(2, shift=bs.Shift("bmi", 5))


@pytest.mark.filterwarnings("ignore:Rules between columns held back")
@pytest.mark.parametrize("name", DESIGNS)
def test_in_draws_medians_new_rows_and_shifts(name):
    design, imputer = DESIGNS[name], imputer_of(name)
    new = design.table(60, 1, share=0.4)[1]
    shifts = [bs.Shift(design.tied[-1], by) for by in (-30, 30)]
    shifted = [imputer.imputations(1, shift=shift)[0] for shift in shifts]
    own = [imputer.impute(), *imputer.imputations(5), *shifted]
    assert_keeps(design.holds, design.table(400, 0)[1], own)
    assert_keeps(design.holds, new, imputer.imputations(4, new))
    assert not shifted[0].equals(shifted[1])


@pytest.mark.parametrize("name", DESIGNS)
def test_a_chains_draws_keep_them_before_any_row_is_mended(name, monkeypatch):
    """Mending would make any draw keep them. Here only what follows from the rest is computed."""
    design, imputer = DESIGNS[name], imputer_of(name)
    new = design.table(200, 1, share=0.4)[1]
    monkeypatch.setattr(RowRules, "_mend", lambda *_: None)
    assert_keeps(design.holds, new, imputer.imputations(4, new, seed=0))


@pytest.mark.parametrize(
    "name", ["two dates", "a part and its total", "rounded shares", "skipped and empty"]
)
def test_a_saved_imputer_has_the_same_rules(name, tmp_path):
    imputer, new = imputer_of(name), DESIGNS[name].table(20, 1, share=0.4)[1]
    imputer.save(tmp_path / "imputer.nc")
    loaded = bs.load(tmp_path / "imputer.nc")
    assert loaded.verdict() == imputer.verdict()
    for rows in (None, new):
        assert_frame_equal(*(one.imputations(1, rows, seed=0)[0] for one in (loaded, imputer)))


def test_a_question_that_was_not_put_is_no_gap():
    imputer, given = imputer_of("skipped and empty"), SMOKERS.table(400, 0)[1]
    lines = imputer.intervals().query("column == 'spent'")
    assert set(lines["row"]) == set(given.index[given["spent"].isna() & (given["smoker"] != "no")])
    shares = imputer.probabilities("smoker")["yes"]
    has_answer = given["spent"].notna()[shares.index]
    assert np.allclose(shares[has_answer], 1)
    assert 0 < shares[~has_answer].mean() < 0.5
    assert "spent is asked only if smoker is yes, as declared." in imputer.verdict()
    with pytest.raises(bs.InputError, match=r"1 row\(s\) break that"):
        imputer.impute(given[:1].assign(smoker="no", spent=3.0))


def test_a_follow_up_is_summarised_from_the_tables_in_which_it_was_asked():
    imputer = imputer_of("skipped and empty")
    drawn = pd.DataFrame([one["spent"] for one in imputer.imputations(60)])  # all the chains' draws
    lines = imputer.intervals().query("column == 'spent'").set_index("row")
    rows = drawn.columns[drawn.count().between(20, 59)]
    assert len(rows)
    assert all(set(lines.loc[row, ["lower", "median", "upper"]]) <= set(drawn[row]) for row in rows)


def test_an_analysis_of_a_follow_up_takes_those_who_were_asked():
    imputer = imputer_of("skipped and empty")
    pooled = imputer.analyse("spent ~ age", m=3, seed=0)
    tables = [one.query("smoker == 'yes'") for one in imputer.imputations(3, seed=0)]
    slopes = [np.polyfit(one["age"], one["spent"], 1)[0] for one in tables]
    assert pooled.table.loc["age", "estimate"] == pytest.approx(np.mean(slopes))
    assert "spent ~ age, on the rows where smoker is yes" in pooled.methods()
    assert "kept these rules: spent is asked only if smoker is yes" in pooled.methods()


@pytest.mark.parametrize(
    ("name", "formula"),
    [
        ("skipped and empty", "spent ~ age * stress"),
        ("skipped and empty", "stress ~ age * smoker"),
        ("skipped and 0", "stress ~ age * smoker + spent"),
        ("a part and its total", "size ~ part * total"),
        ("attempted and correct", "correct ~ attempted * ability"),
    ],
)
def test_under_an_analysis(name, formula):
    design, given = DESIGNS[name], DESIGNS[name].table(400, 0)[1]
    imputer = bs.fit_imputer(given, analysis=formula, **BRIEF, **design.options)
    assert_keeps(design.holds, given, [imputer.impute(), *imputer.imputations(5)])


def test_nested_questions_close_with_their_outer_gate():
    truth = SMOKERS.table(200, 0)[0]
    asked = truth["smoker"] == "yes"
    truth["quits"] = pd.Series(np.where(truth["stress"] + truth.index % 3 > 1, "y", "n"))[asked]
    truth["weeks"] = (truth["age"] / 3 + truth.index % 7)[truth["quits"] == "y"]
    given = truth.mask(np.random.default_rng(0).random(truth.shape) < 0.25)
    gates = {"quits": {"smoker": "yes"}, "weeks": {"quits": "y"}}
    imputer = bs.fit_imputer(given, asked_if=SMOKERS.options["asked_if"] | gates, **BRIEF)

    def holds(t):
        outer = SMOKERS.holds(t) & (t["quits"].notna() == (t["smoker"] == "yes"))
        return outer & (t["weeks"].notna() == (t["quits"] == "y"))

    assert_keeps(holds, given, [imputer.impute(), *imputer.imputations(5)])


def assert_kept(holds, truth, **options):
    given = truth.mask(np.random.default_rng(0).random(truth.shape) < 0.2)
    imputer = bs.fit_imputer(given, group=False, **options, **BRIEF)
    assert_keeps(holds, given, [imputer.impute(), *imputer.imputations(10)])
    return imputer


def test_a_range_opens_a_gate():
    truth = SMOKERS.table(150, 0)[0][["age", "stress"]]
    truth["pension"] = (900 + 50 * truth["stress"] ** 2)[truth["age"] >= 60]
    asked_if = {"pension": {"age": slice(60, None)}}
    imputer = assert_kept(
        lambda t: t["pension"].notna() == (t["age"] >= 60), truth, asked_if=asked_if
    )
    assert "pension is asked only if age is at least 60" in imputer.verdict()


def test_rules_that_run_through_a_follow_up():
    """An order holds across it where it is skipped, and a sum holds where it is asked."""
    rng = np.random.default_rng(0)
    start, first, rest = rng.integers(1, [[2000], [60], [90]], (3, 200))
    truth = pd.DataFrame({"moved": (moved := rng.random(200) < 0.5), "start": start})
    truth = truth.assign(move=np.where(moved, start + first, np.nan), end=start + first + rest)
    truth["wait"] = truth["move"] - start

    def holds(t):
        is_sound = t.eval("start <= move <= end and start + wait == move")
        return np.where(
            t["moved"].astype(bool), is_sound, t["move"].isna() & (t["start"] <= t["end"])
        )

    asked_if = {name: {"moved": "true"} for name in ("move", "wait")}
    assert_kept(holds, truth, asked_if=asked_if, order=[("start", "move", "end")])


def test_completed_years_between_two_dates():
    truth = DESIGNS["two dates"].table(200, 0)[0][["age", "admitted"]]
    days = (365.25 * (truth["age"] + np.random.default_rng(0).uniform(0.01, 0.99, 200))).round()
    truth["born"] = truth["admitted"] - pd.to_timedelta(days, "D")

    def holds(t):
        return ((t["admitted"] - t["born"]).dt.days / 365.25 - t["age"]).between(-0.01, 1.01)

    assert_kept(holds, truth)


def test_a_date_may_lie_anywhere_in_its_week():
    truth = DESIGNS["two dates"].table(200, 0)[0]
    truth = truth.assign(week=(truth["admitted"] - pd.Timestamp("2021-01-01")).dt.days // 7)
    given = truth.astype({"week": float})
    given.loc[:39, ["admitted", "discharged"]] = given.loc[20:59, "week"] = None
    tables = pd.concat(one[:40] for one in bs.fit_imputer(given, **BRIEF).imputations(10))
    assert ((tables["admitted"] - pd.Timestamp("2021-01-01")).dt.days // 7 == tables["week"]).all()
    for rows in (range(20), range(20, 40)):
        assert tables.loc[rows, "admitted"].dt.day_of_week.nunique() == 7


def test_under_groups_with_a_trait_as_a_gate_and_as_a_limit():
    rng, person = np.random.default_rng(0), np.repeat(np.arange(50), 4)
    best, smokes = rng.integers(20, 60, 50)[person], (rng.random(50) < 0.5)[person]
    truth = pd.DataFrame({"person": [f"p{k}" for k in person], "visit": np.arange(200) % 4})
    truth = truth.assign(
        best=best,
        attempted=(attempted := rng.binomial(best, 0.9)),
        correct=rng.binomial(attempted, 0.9),
        smoker=np.where(smokes, "yes", "no"),
        spent=np.where(smokes, rng.gamma(4, 5, 200).round(2), np.nan),
    )
    hidden = (rng.random(truth.shape) < 0.25) & (np.arange(7) > 1)
    hidden[person < 8, 2] = hidden[person % 5 == 0, 5] = True
    given, roles = truth.mask(hidden), {"group": "person", "time": "visit"}
    order = [("correct", "attempted", "best")]
    imputer = bs.fit_imputer(given, order=order, **roles, **SMOKERS.options, **BRIEF)

    def holds(t):
        is_steady = (t.groupby("person")[["best", "smoker"]].transform("nunique") == 1).all(axis=1)
        return SMOKERS.holds(t) & t.eval("correct <= attempted <= best") & is_steady

    shifted = imputer.imputations(2, shift=bs.Shift("attempted", 9))
    assert_keeps(holds, given, [imputer.impute(), *imputer.imputations(5), *shifted])
    new = given[:48].assign(person=given["person"] + "x")
    assert_keeps(holds, new, imputer.imputations(2, new))


def test_skipped_cells_stay_empty_in_every_container():
    imputer, new = imputer_of("skipped and empty"), SMOKERS.table(30, 1)[1]
    lazily = imputer.impute(dd.from_pandas(new, npartitions=2)).compute()
    through_polars = imputer.impute(pl.from_pandas(new))
    assert through_polars["spent"].null_count() == (through_polars["smoker"] == "no").sum()
    estimator = bs.SMSNImputer(method="mixed", max_sweeps=25, random_state=0, **SMOKERS.options)
    assert_keeps(SMOKERS.holds, new, [lazily, estimator.fit_transform(new)])


def test_the_command_takes_both_options_and_its_report_lists_them(tmp_path):
    truth, given = SMOKERS.table(80, 0)
    given = given.assign(started=(truth["age"] * 0.9).round()[::2])
    given.to_csv(tmp_path / "table.csv", index=False)
    options = "--asked-if spent:smoker=yes --order started,age --seed 0"
    main(["impute", str(tmp_path / "table.csv"), "--out", str(tmp_path), *options.split()])
    filled, page = pd.read_csv(tmp_path / "imputed.csv"), (tmp_path / "report.html").read_text()
    assert (SMOKERS.holds(filled) & (filled["started"] <= filled["age"])).all()
    assert "spent is asked only if smoker is yes" in page
    assert "started is never above age" in page
