"""`analyse` against the loop that a user would write, and what it warns of."""

import itertools
import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import bayes_smsn as bs
from bayes_smsn.cli.main import main
from tests.studies import trial

pytestmark = pytest.mark.filterwarnings("error::bayes_smsn.AnalysisWarning")


def by_hand(imputer, formula, family=None, m=6, rows="arm == arm"):
    tables = [
        t.query(rows).assign(cured=lambda t: 1 * (t["cured"] == "yes"))
        for t in imputer.imputations(m, seed=1)
    ]
    return [
        smf.glm(formula, t, family=family).fit() if family else smf.ols(formula, t).fit()
        for t in tables
    ]


@pytest.mark.parametrize(
    ("formula", "family"),
    [
        ("change ~ arm + site + Q('base score')", None),
        ("cured ~ arm + site", sm.families.Binomial()),
        ("visits ~ arm + site + Q('base score')", sm.families.Poisson()),
    ],
)
def test_the_result_is_that_of_the_loop(trial_imputer, formula, family):
    pooled = trial_imputer.analyse(formula, 6, seed=1)
    assert_frame_equal(pooled.table, bs.pool(by_hand(trial_imputer, formula, family)))
    assert_allclose(pooled.mc_error, np.sqrt(pooled.table["between"] / 6))


def test_a_subset_and_a_function_choose_rows_in_each_table(trial_imputer):
    wanted = bs.pool(by_hand(trial_imputer, "change ~ arm", rows="site != 'c'"))
    for analysis in ("change ~ arm", lambda t: smf.ols("change ~ arm", t).fit()):
        assert_frame_equal(
            trial_imputer.analyse(analysis, 6, 1, subset={"site": ["a", "b"]}).table, wanted
        )
    with pytest.raises(bs.InputError, match="a value or a list for 'site'"):
        trial_imputer.analyse("change ~ arm", subset={"site": slice(0, 5)})
    with pytest.raises(bs.InputError, match="'site' = 'A', which no row has"):
        trial_imputer.analyse("change ~ arm", subset={"site": "A"})


def test_von_hippels_rule_chooses_the_number_of_tables(trial_imputer):
    pilot, pooled = (trial_imputer.analyse("change ~ arm", m, seed=2) for m in (20, None))
    odds = pilot.table["riv"].max() * np.exp(1.96 * np.sqrt(2 / 20))
    assert pooled.m == np.ceil(1 + 0.5 * (odds / (1 + odds) / 0.05) ** 2) > 20
    assert_frame_equal(
        pooled.table, trial_imputer.analyse("change ~ arm", pooled.m, pooled.seed).table
    )


def test_contrasts_predictions_and_ratios_follow_from_the_coefficients(trial_imputer):
    pooled = trial_imputer.analyse("cured ~ site + base score", 6, seed=1)
    other = trial_imputer.analyse(
        "cured ~ C(site, Treatment('b')) + center(base score)", 6, seed=1
    ).table
    assert_allclose(pooled.contrast("site[T.c] - site[T.b]").iloc[0], other.iloc[2], 1e-5)
    row = {"site": "b", "base score": trial()["base score"].mean()}
    ends = other.loc["Intercept", ["estimate", "lower", "upper"]]
    assert_allclose(pooled.predict(row).iloc[0], 1 / (1 + np.exp(-ends)), 1e-5)
    assert_allclose(
        np.log(pooled.ratios()[["ratio", "lower"]]), pooled.table[["estimate", "lower"]]
    )
    assert pooled.test("site").terms == ("site[T.b]", "site[T.c]")
    assert pooled.test("site + `base score`").df[0] == 3
    for call, message in (
        (lambda: pooled.predict(row | {"site": "z"}), "unknown level"),
        (lambda: pooled.test("sight"), "Its terms are Intercept, site, base score"),
        (lambda: pooled.contrast("site"), "cannot be read"),
        (trial_imputer.analyse("change ~ arm", 2).ratios, "Ratios are for"),
    ):
        with pytest.raises(bs.InputError, match=message):
            call()


def test_failed_fits_are_reported_and_too_many_are_refused(trial_imputer):
    def failing(every):
        calls = itertools.count()
        return lambda t: (t["change"].mean(), 1 / (next(calls) % every))

    with pytest.warns(bs.AnalysisWarning, match="failed on 2 of 6 tables: ZeroDivisionError"):
        pooled = trial_imputer.analyse(failing(3), 6)
    assert (list(pooled.failures), len(pooled.fits)) == ([0, 3], 4)
    assert "failed on 2 of 6" in pooled.methods()
    assert "failed on 2 of 6" in repr(pooled)
    with pytest.raises(bs.InputError, match="failed on 6 of 6"):
        trial_imputer.analyse(failing(1), 6)
    with pytest.raises(bs.InputError, match="follows from the terms before it"):
        trial_imputer.analyse("visits ~ score + base score + change", 2)
    with pytest.raises(bs.InputError, match="predict some outcomes perfectly|did not converge"):
        trial_imputer.analyse("I(change > 0) ~ score + base score", 2)


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("change ~ arm * site", r"did not know of arm:site.*analysis='change ~ arm \* site'"),
        ("change ~ I(visits ** 2)", r"did not know of I\(visits \*\* 2\)"),
        ("score ~ arm", "taken as a Poisson count, but varies"),
        ("score ~ arm + (1 | site)", "taken as a Poisson count, but varies"),
    ],
)
def test_a_doubtful_analysis_warns(trial_imputer, formula, message):
    with pytest.warns(bs.AnalysisWarning, match=message):
        trial_imputer.analyse(formula, 3, family="poisson" if formula.startswith("score") else None)


def test_the_paragraph_and_the_plot_show_what_was_run(trial_imputer):
    shift = bs.Shift("score", 2, {"arm": "drug"})
    pooled, given = trial_imputer.analyse("change ~ arm", 5, seed=3, shift=shift), trial()
    for words in (
        f"score ({given['score'].isna().sum()}, ",
        "5 completed data sets",
        "linear regression change ~ arm",
        "score where arm is drug were shifted by +2",
        "sweeps converged",
        f"bayes-smsn {bs.__version__}",
    ):
        assert words in pooled.methods()
    drawn = [bars.lines[0].get_xdata()[0] for bars in pooled.plot().axes[0].containers]
    complete = smf.ols("change ~ arm", given).fit().params.iloc[1]
    assert_allclose(drawn, [pooled.table["estimate"].iloc[1], complete])


def test_the_command_writes_the_pooled_table_and_reports_it(tmp_path, capsys):
    trial().drop(columns="change").to_csv(path := tmp_path / "trial.csv", index=False)
    command = ["impute", str(path), "--out", str(tmp_path / "out"), "--seed", "1", "--analysis"]
    assert main([*command, "cured ~ arm * base scor"]) == 1
    assert not (tmp_path / "out").exists()
    assert main([*command, "cured ~ arm * base score"]) == 0
    with warnings.catch_warnings(action="error"):
        pooled = bs.load(tmp_path / "out" / "imputer.nc").analyse(seed=1)
    written = pd.read_csv(tmp_path / "out" / "pooled.csv", index_col="term")
    assert_frame_equal(written, pooled.summary(), check_names=False)
    assert (tmp_path / "out" / "methods.txt").read_text().strip() == pooled.methods()
    assert "two-stage rule" in (tmp_path / "out" / "report.html").read_text()
    assert "arm[T.placebo]:base score" in capsys.readouterr().out


def test_an_estimate_that_is_nearly_all_imputation_warns(trial_imputer):
    with pytest.warns(bs.AnalysisWarning, match="hide over 90% of the information on mean"):
        trial_imputer.analyse(lambda t: ({"mean": t["change"].mean()}, 1e-6), 20)


@pytest.mark.parametrize(
    ("text", "stays"), [("My own notes.", True), ("We used bayes-smsn 1.", False)]
)
def test_a_run_with_no_analysis_removes_only_an_earlier_runs_paragraph(tmp_path, text, stays):
    trial(40)[["arm", "score"]].to_csv(path := tmp_path / "trial.csv", index=False)
    (tmp_path / "methods.txt").write_text(text)
    assert main(["impute", str(path), "--out", str(tmp_path), "--seed", "1"]) == 0
    assert (tmp_path / "methods.txt").exists() == stays
