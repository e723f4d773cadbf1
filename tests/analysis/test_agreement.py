"""An imputer that knows the analysis."""

import pickle

import numpy as np
import pytest
import statsmodels.formula.api as smf
from pandas.testing import assert_frame_equal

import bayes_smsn as bs
from tests.analysis.studies import product_study, trial, wards
from tests.support import assert_share, lab_results, may_not_converge
from validation.monte_carlo import z_limit

pytestmark = pytest.mark.filterwarnings("error::bayes_smsn.AnalysisWarning")
BRIEF = {"seed": 0, "progress": False, "chains": 2, "max_sweeps": 40}


@pytest.fixture(scope="module")
def imputer():
    return bs.fit_imputer(product_study(600)[1], analysis="y ~ x * w", seed=0, progress=False)


def assert_near_the_whole_table(pooled, whole):
    """Under the model, they differ by the spread between the completed tables."""
    lines = pooled.table.loc[whole.index]
    errors = np.sqrt(lines["between"] * (1 + 1 / pooled.m))
    assert (abs(lines["estimate"] - whole) < z_limit(len(whole)) * errors).all(), lines


def test_a_product_is_kept_and_its_gaps_are_covered(imputer):
    whole, given = product_study(600)
    assert imputer.converged
    assert_near_the_whole_table(imputer.analyse(m=40), smf.ols("y ~ x * w", whole).fit().params)
    lines = imputer.intervals()
    assert_share(
        whole["x"][lines["row"]].to_numpy().clip(lines["lower"], lines["upper"])
        == whole["x"][lines["row"]].to_numpy(),
        0.9,
    )
    residuals = imputer.imputations(1)[0].eval("y - x - 0.5 * w - x * w")[given["x"].isna()]
    assert_share(abs(residuals) < 0.5 * 0.6745, 0.5)


def test_new_rows_use_the_product(imputer):
    whole, given = product_study(200, seed=1)
    residuals = imputer.imputations(1, given)[0].eval("y - x - 0.5 * w - x * w")[given["x"].isna()]
    assert_share(abs(residuals) < 0.5 * 0.6745, 0.5)
    drawn = imputer.imputations(1, whole.assign(y=np.nan))[0]
    assert_share(abs(drawn.eval("y - x - 0.5 * w - x * w")) < 0.5 * 0.6745, 0.5)


def test_it_knows_its_own_terms_however_they_are_spelt(imputer):
    assert imputer.analyse("y ~ w:center(x) + w + x", 2).m == 2
    with pytest.warns(bs.AnalysisWarning, match="did not know of y:w"):
        imputer.analyse("x ~ y * w", 2)


def test_random_slopes_and_a_trait_with_gaps():
    (whole, given), formula = wards(), "y ~ x * w + (x | ward)"
    imputer = bs.fit_imputer(given, analysis=formula, seed=0, progress=False)
    fit = smf.mixedlm("y ~ x * w", whole, groups="ward", re_formula="~x").fit()
    assert imputer.group == "ward"
    assert_near_the_whole_table(imputer.analyse(m=8), bs.pool([fit] * 2)["estimate"])
    for table in imputer.imputations(2, shift=bs.Shift("w", 1)):
        assert (table.groupby("ward")["w"].nunique() == 1).all()
    with pytest.warns(bs.AnalysisWarning, match="takes them as independent"):
        imputer.analyse("y ~ x", 2)


CASES = {
    "a tied outcome": (trial, "change ~ arm * base score + site", {}),
    "a count": (trial, "visits ~ ns(score, 3) + site:cured + offset(log(base score))", {}),
    "no terms": (trial, "cured ~ 1", {}),
    "a fixed group": (
        lambda: trial().dropna(subset="site"),
        "cured ~ score * site",
        {"group": "site"},
    ),
    "censored": (lambda: lab_results()[1], "log(zinc) ~ log(lead) * colour", {}),
    "a recoded label": (
        lambda: trial().assign(code=lambda t: t["site"].str.upper()),
        "change ~ code * arm",
        {},
    ),
    "no gaps, and a time": (
        lambda: wards()[0].assign(t=np.arange(300) % 10),
        "y ~ t * w + (1 | ward)",
        {"time": "t"},
    ),
    "logistic slopes": (
        lambda: wards()[1].assign(y=lambda t: t["y"] > 0),
        "y ~ x + (x | ward)",
        {},
    ),
}


@may_not_converge
@pytest.mark.parametrize("case", CASES)
def test_any_analysis_is_filled_saved_and_pooled(case, tmp_path):
    make, formula, options = CASES[case]
    imputer = bs.fit_imputer(given := make(), analysis=formula, **options, **BRIEF)
    imputer.save(tmp_path / "imputer.nc")
    (table,) = imputer.imputations(1, given.head(30), seed=1)
    assert table.drop(columns=list(imputer.left_out)).notna().all(axis=None)
    for copy in (bs.load(tmp_path / "imputer.nc"), pickle.loads(pickle.dumps(imputer))):
        assert_frame_equal(copy.imputations(1, given.head(30), seed=1)[0], table)
    assert np.isfinite(copy.analyse(m=2).table["estimate"]).all()
    assert copy.analysis.replace("`", "") == formula
