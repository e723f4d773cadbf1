"""An imputer that knows the analysis."""

import pickle

import numpy as np
import pytest
import statsmodels.formula.api as smf
from pandas.testing import assert_frame_equal

import bayes_smsn as bs
from tests.studies import NOISE_SD, product_study, product_variances_lost, trial, wards
from tests.support import assert_share, lab_results, may_not_converge
from validation.monte_carlo import z_limit

pytestmark = pytest.mark.filterwarnings("error::bayes_smsn.AnalysisWarning")
BRIEF = {"seed": 0, "progress": False, "chains": 2, "max_sweeps": 40}
N_ROWS = 2000  # so that an interaction which is shrunk by a tenth is caught
WHOLE, GIVEN = product_study(N_ROWS)


@pytest.fixture(scope="module")
def imputer():
    return bs.fit_imputer(GIVEN, analysis="y ~ x * w", seed=0, progress=False)


def assert_near_the_whole_table(pooled, whole, variances_lost):
    """They differ by the information that the gaps hide, and by the error of a mean of m tables."""
    errors = np.sqrt(variances_lost * (1 + 1 / pooled.m))
    scores = (pooled.table["estimate"][whole.index] - whole) / errors
    assert (abs(scores) < z_limit(len(whole))).all(), scores


def assert_noise_is_kept(filled):
    """The log of an sd from n rows has the variance 1 / 2n. The imputer learns this one from the
    complete rows, whose error counts twice: in the posterior's centre, and in its draw.
    """
    residuals = filled.eval("y - x - 0.5 * w - x * w")
    error = np.sqrt(1 / (2 * len(filled)) + 1 / GIVEN["x"].count())
    assert abs(np.log(np.sqrt(np.mean(residuals**2)) / NOISE_SD)) < z_limit() * error


def test_a_product_is_kept(imputer):
    """The limits come from the true law, since a wrong imputer's own spread would widen them."""
    assert imputer.converged
    whole = smf.ols("y ~ x * w", WHOLE).fit().params
    assert_near_the_whole_table(imputer.analyse(m=40), whole, product_variances_lost(GIVEN))
    assert_noise_is_kept(imputer.imputations(1)[0][GIVEN["x"].isna()])


def test_a_products_gaps_are_covered(imputer):
    lines = imputer.intervals()
    hidden = WHOLE["x"][lines["row"]].to_numpy()
    assert_share((lines["lower"] <= hidden) & (hidden <= lines["upper"]), 0.9)


@pytest.mark.parametrize("column", ["x", "y"])
def test_new_rows_use_the_product(imputer, column):
    whole, given = product_study(N_ROWS, seed=1)
    new = given if column == "x" else whole.assign(y=np.nan)
    assert_noise_is_kept(imputer.imputations(1, new, seed=0)[0][new[column].isna()])


def test_it_knows_its_own_terms_however_they_are_spelt(imputer):
    assert imputer.analyse("y ~ w:center(x) + w + x", 2).m == 2
    with pytest.warns(bs.AnalysisWarning, match="did not know of y:w"):
        imputer.analyse("x ~ y * w", 2)


def assert_wards_keep_their_lines(filled, whole, given):
    """Gaps that ignore their ward's slope add to the scatter about its line. The two tables share
    their complete rows, so only the gaps' share of each sum of squares differs.
    """
    ours, theirs = (smf.ols("y ~ x * C(ward)", table).fit() for table in (filled, whole))
    share = given["x"].isna().mean()
    # The variance of a log variance is 2 / df. The last factor is for learning it from the rest.
    error = np.sqrt(2 * share / theirs.df_resid * (2 + 2 * share / (1 - share)))
    assert abs(np.log(ours.scale / theirs.scale)) < z_limit() * error


def test_random_slopes_and_a_trait_with_gaps():
    (whole, given), formula = wards(), "y ~ x * w + (x | ward)"
    imputer = bs.fit_imputer(given, analysis=formula, seed=0, progress=False)
    fit = smf.mixedlm("y ~ x * w", whole, groups="ward", re_formula="~x").fit()
    assert imputer.group == "ward"
    pooled = imputer.analyse(m=8)
    estimates = bs.pool([fit] * 2)["estimate"]
    assert_near_the_whole_table(pooled, estimates, pooled.table["between"][estimates.index])
    assert_wards_keep_their_lines(imputer.imputations(1)[0], whole, given)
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


@pytest.mark.filterwarnings("ignore::em_reference.ConvergenceWarning")
@pytest.mark.parametrize("name", ["analysis_family", "family"])
def test_the_family_has_two_names(name):
    options = {"analysis": "visits ~ arm", "chains": 2, "max_sweeps": 25, "progress": False}
    imputer = bs.fit_imputer(trial(), **options, **{name: "gaussian"})
    assert "of the gaussian family" in imputer.verdict()
    with pytest.raises(bs.InputError, match="not both"):
        bs.fit_imputer(trial(), **options, analysis_family="gaussian", family="gaussian")
