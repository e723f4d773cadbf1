"""An analysis gives what was meant, or says why not. Each is checked against statsmodels."""

import threading
import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from scipy import stats
from scipy.special import expit

import bayes_smsn as bs
from bayes_smsn.pooling.estimates import between_within_df
from bayes_smsn.pooling.mixed import MixedModel

pytestmark = pytest.mark.filterwarnings("ignore:The imputer did not know")
QUIET = {"m": 2, "seed": 0, "progress": False}


@pytest.fixture(scope="module")
def frame():
    """Only `other` and `arm` have gaps, so most analyses have one right answer."""
    rng = np.random.default_rng(0)
    n = 120
    x, w, pre, other = rng.normal(size=(4, n))
    dose = rng.choice(["low", "medium", "high"], n)
    columns = {"x": x, "w": w, "pre": pre, "post": pre + x + rng.normal(size=n)}
    columns["income"] = rng.lognormal(18, 0.5, n)
    columns["dose"] = pd.Categorical(dose, ["medium", "low", "high"])
    columns["rating"] = rng.poisson(rng.gamma(1, 4 * np.exp(0.2 * x)))
    columns["site"] = np.array(list("abc"))[np.arange(n) % 3]
    columns["event"] = (rng.random(n) < expit(x)) * (columns["site"] != "c") * 1
    columns["days"] = rng.exponential(np.exp(-other))
    columns["patient"] = [f"p{row // 2}" for row in range(n)]
    columns["week"] = np.arange(n) % 2
    columns["other"] = np.where(rng.random(n) < 0.2, np.nan, other)
    columns["arm"] = pd.Series(rng.choice(["one", "two", "three"], n)).mask(np.arange(n) < 3)
    return pd.DataFrame(columns)


@pytest.fixture(scope="module")
def imputer(frame):
    with warnings.catch_warnings(action="ignore"):
        return bs.fit_imputer(frame, group=False, seed=0, progress=False)


def assert_same(pooled, expected):
    assert np.allclose(pooled.table["estimate"], expected.params, rtol=1e-6, atol=0)
    assert np.allclose(pooled.table["std_error"], expected.bse, rtol=1e-5, atol=0)


@pytest.mark.parametrize(
    ("typed", "meant"),
    [
        ("post - pre ~ x", "I(post - pre) ~ x"),
        ("post ~ x + x^2", "post ~ x + I(x ** 2)"),
        ("post ~ as.factor(site)", "post ~ C(site)"),
        ("post ~ dose", "post ~ dose"),
    ],
)
def test_a_formula_is_fitted_as_it_was_meant(imputer, frame, typed, meant):
    pooled = imputer.analyse(typed, **QUIET)
    assert_same(pooled, smf.ols(meant, frame).fit())
    assert "as." in typed or meant in pooled.methods()


def test_a_polynomial_in_two_columns_has_every_term(imputer, frame):
    pooled = imputer.analyse("post ~ pre + poly(x, w, degree=2)", **QUIET)
    expected = smf.ols("post ~ pre + x * w + I(x ** 2) + I(w ** 2)", frame).fit()
    assert len(pooled.table) == len(expected.params)
    assert np.isclose(pooled.table.loc["pre", "estimate"], expected.params["pre"])


def test_a_product_with_an_offset_keeps_both(imputer, frame):
    pooled = imputer.analyse("post ~ x * offset(pre)", **QUIET)
    assert_same(pooled, smf.ols("I(post - pre) ~ x", frame).fit())


def test_large_terms_leave_tests_and_contrasts_alone(imputer, frame):
    pooled = imputer.analyse("post ~ x + income + I(income ** 2)", **QUIET)
    small = frame.assign(income=frame["income"] / 1e8)
    expected = smf.ols("post ~ x + income + I(income ** 2)", small).fit()
    assert np.isclose(pooled.table.loc["x", "std_error"], expected.bse["x"])
    assert np.isclose(pooled.contrast("2 * x")["std_error"].item(), 2 * expected.bse["x"])
    joint = pooled.test(["income", "I(income ** 2)"])
    assert np.isclose(joint.statistic, expected.f_test(np.eye(4)[2:]).fvalue)


@pytest.mark.filterwarnings("ignore:.*rank-deficient")
def test_a_function_whose_terms_statsmodels_drops_is_doubted(imputer):
    with pytest.warns(bs.AnalysisWarning, match="differ so much in size"):
        imputer.analyse(lambda t: smf.ols("post ~ x + income + I(income**2)", t).fit(), **QUIET)


@pytest.mark.parametrize(
    ("formula", "reason"),
    [
        ("post ~ x - w", r"I\(x - w\)"),
        ("post ~ x + x * x", r"I\(x \*\* 2\)"),
        ("post ~ x:offset(w)", "a term by itself"),
        ("post ~ cbind(event, rating)", "left of the ~"),
        ("post ~ week + (week | patient)", "cannot be identified"),
        ("post ~ (" + " + ".join(f"I(x + {k})" for k in range(20)) + ") ** 20", "1,000 terms"),
        ("post ~ bs(x, 30):bs(w, 30):bs(pre, 30)", "5,000 coefficients"),
        ("post ~ I(" + "-" * 10_000 + "x)", "limit|deep"),
    ],
    ids=lambda text: text[:30],
)
def test_a_formula_that_cannot_be_meant_is_refused(imputer, formula, reason):
    with pytest.raises(bs.InputError, match=reason):
        imputer.analyse(formula, **QUIET)


def test_huge_requests_are_refused(imputer, frame):
    with pytest.raises(bs.InputError, match="100,000"):
        imputer.analyse("post ~ x", m=10**7)
    with pytest.raises(bs.InputError, match="1,000"):
        bs.fit(frame[["x", "w"]], chains=10**6)


def test_an_overdispersed_count_gets_quasi_poisson_errors(imputer, frame):
    model = smf.glm("rating ~ x", frame, family=sm.families.Poisson())
    with pytest.warns(bs.AnalysisWarning, match="standard errors allow for that"):
        pooled = imputer.analyse("rating ~ x", **QUIET)
    assert_same(pooled, model.fit(scale="X2"))
    assert "quasi-Poisson" in pooled.methods()
    with pytest.warns(bs.AnalysisWarning, match="too narrow"):
        assert_same(imputer.analyse("rating ~ x", family="poisson", **QUIET), model.fit())


def test_a_likelihood_ratio_is_scaled_by_the_dispersion(imputer):
    def quasi(table, terms="x"):
        return smf.glm(f"rating ~ {terms}", table, family=sm.families.Poisson()).fit(scale="X2")

    full, null = (quasi(imputer.impute(), terms) for terms in ("x", "1"))
    found = imputer.analyse(quasi, **QUIET).test("x", "D3")
    assert np.isclose(found.statistic, (null.deviance - full.deviance) / full.scale)


def test_a_labelled_covariance_is_matched_by_name(imputer, frame):
    def reversed_pair(table):
        fit = smf.ols("post ~ x + income", table).fit()
        return fit.params, fit.cov_params().iloc[::-1, ::-1]

    assert_same(imputer.analyse(reversed_pair, **QUIET), smf.ols("post ~ x + income", frame).fit())


def test_given_degrees_of_freedom_set_the_p_value(imputer):
    pooled = imputer.analyse(lambda _: ([3.0], [1.0]), df_complete=15, **QUIET)
    adjusted = 15 * 16 / 18  # Barnard and Rubin's, with no missing information
    assert np.isclose(pooled.table["p_value"].item(), 2 * stats.t.sf(3, adjusted))
    with pytest.raises(bs.InputError, match="df_complete"):
        imputer.analyse("post ~ x", df_complete=0, **QUIET)


def test_a_separated_function_fails_and_a_steep_one_does_not(imputer):
    def logistic(terms):
        return lambda t: smf.glm(f"event ~ {terms}", t, family=sm.families.Binomial()).fit()

    with pytest.raises(bs.InputError, match="predict some outcomes perfectly"):
        imputer.analyse(logistic("site"), **QUIET)
    pooled = imputer.analyse(logistic("I(x ** 5)"), **QUIET)
    assert not pooled.failures
    assert np.allclose(pooled.ratios()["ratio"], np.exp(pooled.table["estimate"]))


@pytest.mark.parametrize("is_bare", [False, True])
def test_a_cox_model_is_said_to_be_shrunk(imputer, is_bare):
    def cox(table):
        fit = smf.phreg("days ~ other", table).fit(method="bfgs")
        return (fit.params, fit.cov_params()) if is_bare else fit

    with pytest.warns(bs.AnalysisWarning, match="shrunk towards zero"):
        assert len(imputer.analyse(cox, **QUIET).ratios()) == 1


def test_a_subset_may_drop_a_level_that_has_gaps(imputer):
    pooled = imputer.analyse("post ~ arm", subset={"arm": ["one", "two"]}, **QUIET)
    assert list(pooled.table.index) == ["Intercept", "arm[T.two]"]


def test_pool_names_the_remedy_for_an_imputer_or_a_pooled_result(imputer):
    for wrong in (imputer, imputer.analyse("post ~ x", **QUIET)):
        with pytest.raises(bs.InputError, match="fits and pools in one step"):
            bs.pool(wrong)


def test_terms_between_groups_have_the_degrees_of_freedom_of_nlme():
    groups = np.repeat(np.arange(12), 5)
    random = np.column_stack([np.ones(60), np.tile(np.arange(5.0), 12)])
    traits = np.random.default_rng(0).normal(size=(12, 6))[groups]
    model = MixedModel(np.zeros(60), np.hstack([random, traits]), random, groups)
    assert list(between_within_df(model)[2:]) == [5] * 6


def test_threads_that_analyse_leave_the_warnings_as_they_were(imputer):
    """The first to begin is the first to end, which `catch_warnings` cannot undo."""
    has_begun, has_ended = threading.Event(), threading.Event()
    both_inside = threading.Barrier(2)

    def waiting(wait):
        calls = []

        def analysis(_):
            if not calls:
                has_begun.set()
                both_inside.wait(30)
                wait()
            calls.append(1)
            return [1.0], [1.0]

        return analysis

    def first():
        imputer.analyse(waiting(lambda: None), **QUIET)
        has_ended.set()

    before = list(warnings.filters), warnings.showwarning
    thread = threading.Thread(target=first)
    thread.start()
    has_begun.wait(30)
    imputer.analyse(waiting(lambda: has_ended.wait(30)), **QUIET)
    thread.join()
    assert (list(warnings.filters), warnings.showwarning) == before
    with pytest.warns(UserWarning, match="still heard"):
        warnings.warn("still heard", stacklevel=1)
