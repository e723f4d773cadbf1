"""Each family of outcome, from a table with gaps to its pooled result."""

import functools

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bayes_smsn as bs
from bayes_smsn.api.table_to_impute import as_whole_table
from tests.support import DATA, may_not_converge
from validation.monte_carlo import z_limit
from validation.survival_studies import FORMULAS, cohort

pytestmark = may_not_converge
WHOLE = pd.read_csv(DATA / "regressions.csv").assign(twelve=12)
BRIEF = {"seed": 0, "progress": False, "chains": 4, "max_sweeps": 100, "group": False}
QUIET = {"seed": 0, "progress": False}
M = 24
ANALYSES = {
    "cox": ("Surv(months, status) ~ arm + x + strata(region)", "months status arm region", None),
    "ordinal": ("grade ~ sex + x", "grade sex", None),
    "multinomial": ("choice ~ sex + x", "choice sex", None),
    "negative-binomial": ("falls ~ x + offset(log(years))", "falls years", "negative-binomial"),
    "binomial-trials": ("cbind(hits, tries - hits) ~ x", "hits tries", None),
}


def with_gaps(columns):
    frame = WHOLE[["x", "age", *columns.split()]]
    may_lack = ~frame.columns.isin(["months", "status", "region", "tries", "twelve", "years"])
    return frame.mask((np.random.default_rng(0).random(frame.shape) < 0.2) & may_lack)


@functools.cache
def imputer_of(name):
    formula, columns, family = ANALYSES[name]
    return bs.fit_imputer(with_gaps(columns), analysis=formula, family=family, **BRIEF)


@pytest.mark.filterwarnings("ignore:.*quasi-binomial")
@pytest.mark.parametrize("name", ANALYSES)
def test_units_and_the_order_of_rows_change_no_estimate(name):
    formula, columns, family = ANALYSES[name]
    frame = with_gaps(columns).iloc[::-1, ::-1]
    frame = frame.assign(x=1000 * frame["x"], age=frame["age"] / 1024)
    if "months" in frame:
        frame["months"] *= 30
    other = bs.fit_imputer(frame, analysis=formula, family=family, **BRIEF).analyse(m=M, **QUIET)
    usual = imputer_of(name).analyse(m=M, **QUIET)
    assert f"({name} family)" in usual.methods()
    units = np.where(
        usual.table.index.str.endswith("x") & ~usual.table.index.str.endswith("sex"), 1000, 1
    )
    differences = units * other.table["estimate"] - usual.table["estimate"]
    errors = np.hypot(units * other.mc_error, usual.mc_error)
    assert (differences.abs() < z_limit(len(units)) * errors).all()


@pytest.mark.filterwarnings("ignore:.*quasi-binomial")
@pytest.mark.parametrize("name", ANALYSES)
def test_it_is_saved_and_fills_new_rows(name, tmp_path):
    imputer = imputer_of(name)
    imputer.save(tmp_path / "imputer.nc")
    loaded = bs.load(tmp_path / "imputer.nc")
    assert loaded.analyse(m=3, **QUIET).table.equals(imputer.analyse(m=3, **QUIET).table)
    (filled,) = loaded.imputations(1, with_gaps(ANALYSES[name][1]).head(40), seed=0)
    assert filled.notna().all(axis=None)
    if "tries" in filled:
        assert (filled["hits"] <= filled["tries"]).all()


def test_a_cox_imputer_does_not_shrink_the_hazard_ratio():
    whole, given = cohort("linear", 0, n=3000)
    formula = FORMULAS["linear"]
    gapless = bs.fit_imputer(whole, **BRIEF | {"chains": 2, "max_sweeps": 25})
    known = gapless.analyse(formula, m=2, **QUIET).table.loc["x", "estimate"]

    def distance(imputer):
        """In standard deviations of what the gaps add."""
        line = imputer.analyse(formula, m=M, **QUIET).table.loc["x"]
        return (line["estimate"] - known) / np.sqrt(line["between"] * (1 + 1 / M))

    assert abs(distance(bs.fit_imputer(given, analysis=formula, **BRIEF))) < z_limit()
    with pytest.warns(bs.AnalysisWarning, match="did not know of this survival model"):
        bs.fit_imputer(given.head(200), **BRIEF).analyse(formula, m=2, **QUIET)


def test_a_cox_imputer_is_checked_without_hiding_a_time(tmp_path):
    imputer = imputer_of("cox")
    pooled = imputer.analyse(m=3, **QUIET)
    curves = pooled.survival("arm")
    assert len(curves.plot().axes[0].lines) == 3
    imputer.report(tmp_path / "report.html", pooled, by="arm")
    page = (tmp_path / "report.html").read_text()
    assert "Adjusted survival curves" in page
    assert "The columns by arm" in page
    assert "Efron" in page


def test_the_chances_of_levels_sum_to_one_and_follow_their_order():
    new = pd.DataFrame({"sex": [0, 0], "x": [0.5, 5.0]})
    chances = imputer_of("ordinal").analyse(m=3, **QUIET).predict(new)["estimate"].unstack()
    assert_allclose(chances.sum(axis=1), 1)
    assert chances.at[1, "severe"] > chances.at[0, "severe"]
    imputer = imputer_of("multinomial")
    usual = imputer.analyse(m=3, **QUIET)
    turned = imputer.analyse("C(choice, Treatment('walk')) ~ sex + x", m=3, **QUIET)
    assert turned.table.at["choice[bus]:x", "estimate"] == pytest.approx(
        -usual.table.at["choice[walk]:x", "estimate"]
    )
    means = usual.means("sex")["estimate"].unstack()
    assert_allclose(means.sum(axis=1).loc[[0, 1, "1 - 0"]], [1, 1, 0], atol=1e-12)


def test_grades_keep_their_order_in_an_alphabetical_categorical():
    words = WHOLE["grade"].map({"mild": "low", "moderate": "medium", "severe": "high"})
    frame = WHOLE[["x"]].assign(grade=words.astype("category"))
    pooled = bs.fit_imputer(frame, **BRIEF).analyse("grade ~ x", m=2, **QUIET)
    assert list(pooled.table.index) == ["x", "low|medium", "medium|high"]


def test_the_number_of_trials_may_be_constant():
    imputer = bs.fit_imputer(
        with_gaps("hits twelve"), analysis="cbind(hits, twelve - hits) ~ x", **BRIEF
    )
    assert all(table["hits"].between(0, 12).all() for table in imputer.imputations(5))


def test_a_level_with_no_events_leaves_the_other_hazard_ratios_sound():
    is_spared = (WHOLE["status"] == 1) & (WHOLE["age"] < 55)
    frame = WHOLE[["months", "status", "x"]].assign(spared=is_spared)
    imputer = bs.fit_imputer(frame, **BRIEF)
    with pytest.warns(bs.AnalysisWarning, match=r"spared\[T.True\] is infinite"):
        both = imputer.analyse("Surv(months, status) ~ x + spared", m=2, **QUIET).table
    rest = imputer.analyse("Surv(months, status) ~ x", m=2, subset={"spared": False}, **QUIET).table
    columns = ["estimate", "std_error"]
    assert_allclose(both.loc["x", columns], rest.loc["x", columns], rtol=1e-6)


def test_a_new_number_of_trials_is_not_called_a_gap():
    frame = with_gaps("hits tries").assign(tries=lambda t: 40 + t.index % 3)
    imputer = bs.fit_imputer(frame, analysis=ANALYSES["binomial-trials"][0], **BRIEF)
    with pytest.warns(bs.TableWarning), pytest.raises(bs.InputError, match="'tries': 'count'"):
        imputer.impute(frame.head(3).assign(tries=50))


def changed(name, value):
    frame = WHOLE.astype({name: float if isinstance(value, float) else object})
    frame.loc[3, name] = value
    return frame


@pytest.mark.parametrize(
    ("frame", "formula", "family", "reason"),
    [
        (changed("months", -1.0), "Surv(months, status) ~ x", None, "negative time in row 3"),
        (changed("months", np.nan), "Surv(months, status) ~ x", None, "'months' in every row"),
        (changed("status", np.nan), "Surv(months, status) ~ x", None, "no event tells nothing"),
        (changed("status", 0.0), "Surv(months, status) ~ x", None, "status == 2"),
        (changed("region", None), "Surv(months, cured) ~ x + strata(region)", None, "as a stratum"),
        (changed("hits", 99.0), "cbind(hits, tries - hits) ~ x", None, "more successes than"),
        (changed("hits", np.nan), "cbind(hits, falls) ~ x", None, "number of trials"),
        (WHOLE, "Surv(months, choice) ~ x", None, "cannot tell which value"),
        (WHOLE, "Surv(months, status == 7) ~ x", None, "no event"),
        (WHOLE, "Surv(years, months, status) ~ x", None, "no delayed entry"),
        (WHOLE, "Surv(months, status) ~ status + x", None, "event is among its terms"),
        (WHOLE, "Surv(months, status) ~ strata(arm)", None, "needs a term"),
        (WHOLE, "Surv(months, status) ~ x * strata(arm)", None, "a term by itself"),
        (WHOLE, "Surv(months, status) ~ x + (1 | unit)", None, r"Survey\(clusters='unit'\)"),
        (WHOLE, "Surv(months, status) ~ x", "poisson", "cannot have the poisson family"),
        (WHOLE, "y ~ x + strata(arm)", None, "for a Cox model"),
        (WHOLE, "y ~ x", "cox", r"needs an outcome in Surv\(\)"),
        (WHOLE, "y ~ x", "ordinal", "at most 40"),
        (WHOLE, "choice ~ x", "ordinal", "order of the levels"),
        (WHOLE, "choice ~ x", "gaussian", "'ordinal' or 'multinomial'"),
        (WHOLE, "choice ~ x + offset(age)", None, "no offset"),
        (WHOLE, "grade ~ 0 + arm", None, "intercept"),
    ],
    ids=lambda value: value if isinstance(value, str) and "~" not in value else "",
)
def test_what_cannot_be_fitted_is_refused_before_any_sampling(frame, formula, family, reason):
    with pytest.raises(bs.InputError, match=reason):
        as_whole_table(frame, analysis=formula, family=family)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["cox", "multinomial"])
def test_pymc_samples_its_model(name):
    import pymc as pm

    imputer = imputer_of(name)
    options = {"chains": 1, "progressbar": False, "compute_convergence_checks": False}
    with imputer.model:
        drawn = pm.sample(30, tune=30, step=bs.BlockedGibbs(sweeps=2, rng=0), **options)
    ours, theirs = (
        one.posterior["x_missing"].mean(("chain", "draw")) for one in (imputer.idata, drawn)
    )
    assert np.corrcoef(ours, theirs)[0, 1] > 0.9
