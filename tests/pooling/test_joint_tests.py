"""Joint tests and mixed models against R's mitml and lme4, on the same tables."""

import json
import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import stats

import bayes_smsn as bs
from bayes_smsn.outcomes.binomial import Binomial
from bayes_smsn.outcomes.poisson import Poisson
from bayes_smsn.pooling import joint_tests
from bayes_smsn.pooling.general_mixed import GeneralMixedModel
from bayes_smsn.pooling.linear_mixed import LinearMixedModel
from tests.support import DATA, assert_share

MITML = json.loads((DATA / "mitml.json").read_text())
TABLES = [table for _, table in pd.read_csv(DATA / "analysed_tables.csv").groupby("table")]
FITS = {
    "linear": lambda t: smf.ols("y ~ x + site", t).fit(),
    "logistic": lambda t: smf.logit("yes ~ x + site", t).fit(disp=0),
    "poisson": lambda t: smf.glm("count ~ x + site", t, family=sm.families.Poisson()).fit(
        tol=1e-12
    ),
    "mixed": lambda t: smf.mixedlm("y ~ x + site", t, groups="ward").fit(),
}
pytestmark = pytest.mark.filterwarnings("ignore::bayes_smsn.AnalysisWarning")


def pooled_over_the_tables(imputer, name):
    tables = iter(TABLES)
    return imputer.analyse(lambda _: FITS[name](next(tables)), len(TABLES))


@pytest.mark.parametrize("case", [name for name in MITML if name[-2] == "D"])
def test_a_joint_test_equals_mitmls(trial_imputer, case):
    name, method = case.split()
    found = pooled_over_the_tables(trial_imputer, name).test("site", method)
    assert_allclose([found.statistic, *found.df, found.p_value, found.riv], MITML[case], 1e-6)


@pytest.mark.parametrize(("name", "outcome"), [("logistic", "yes"), ("poisson", "count")])
def test_d3_of_one_table_repeated_is_its_likelihood_ratio(trial_imputer, name, outcome):
    full, table = FITS[name](TABLES[0]), TABLES[0]
    null = {"logistic": smf.logit, "poisson": smf.poisson}[name](f"{outcome} ~ x", table).fit(
        disp=0
    )
    found = trial_imputer.analyse(lambda _: full, 3).test("site", "D3")
    assert found.p_value == pytest.approx(stats.chi2.sf(2 * (full.llf - null.llf), 2))


@pytest.mark.parametrize(
    ("name", "outcome", "family"),
    [("logistic", "yes", Binomial()), ("poisson", "count", Poisson())],
)
def test_a_general_mixed_model_equals_lme4s(name, outcome, family):
    table = TABLES[0]
    X, y = sm.add_constant(table["x"].to_numpy()), 1.0 * table[outcome].to_numpy()
    fit = GeneralMixedModel(y, X, X[:, :1], table["ward"].to_numpy(), 0 * y, family).fit()
    errors = np.sqrt(fit.cov_params().diagonal()[:2])
    assert_allclose([*fit.params, *errors, fit.llf], MITML[f"{name} mixed"], atol=1e-4)


@pytest.mark.parametrize("unit", [1, 1e6])
def test_a_linear_mixed_model_equals_lme4s_in_any_units(unit):
    table = TABLES[0]
    X = sm.add_constant(unit * table["x"].to_numpy())
    fit = LinearMixedModel(table["y"].to_numpy(), X, X, table["ward"].to_numpy()).fit()
    effects, errors = (
        one[:2] * [1, unit] for one in (fit.params, fit.covariance.diagonal() ** 0.5)
    )
    found = [*effects, *np.diag(fit.cov_re) * [1, unit**2], fit.scale, *errors]
    assert_allclose(found, MITML["linear mixed"], atol=1e-4)


def test_a_variances_error_is_that_of_a_balanced_analysis_of_variance():
    table, one = TABLES[0], np.ones((90, 1))
    fit = LinearMixedModel(table["y"].to_numpy(), one, one, table["ward"].to_numpy()).fit()
    between, within = (
        6 * table.groupby("ward")["y"].mean().var(),
        table.groupby("ward")["y"].var().mean(),
    )
    assert fit.params[1] == pytest.approx((between - within) / 6)
    assert fit.covariance[1, 1] == pytest.approx(
        2 * (between**2 / 14 + within**2 / 75) / 36, rel=1e-4
    )


def test_d1_rejects_a_true_null_at_its_level():
    """Under proper imputation of 30% of the information."""
    rng, m, k, odds = np.random.default_rng(0), 20, 3, 0.3 / 0.7
    tables = rng.normal(0, (1 + odds) ** 0.5, (4000, 1, k)) + rng.normal(0, odds**0.5, (4000, m, k))
    found = [joint_tests.by_wald(one, np.tile(np.eye(k), (m, 1, 1)), np.inf) for one in tables]
    statistics, df, _ = np.array(found).T
    assert_share(stats.f.sf(statistics, k, df) < 0.05, 0.05)


def test_a_mixed_models_variances_are_in_the_outcomes_units():
    fit, larger = (FITS["mixed"](TABLES[0].assign(y=TABLES[0]["y"] * unit)) for unit in (1, 10))
    line, scaled = (bs.pool([one] * 3).loc["ward Var"] for one in (fit, larger))
    assert line["estimate"] == pytest.approx(fit.cov_re.iloc[0, 0])
    assert_allclose(scaled[["estimate", "std_error"]], 100 * line[["estimate", "std_error"]], 1e-3)
    assert_allclose(
        bs.pool([fit] * 3)["df"][["Intercept", "x"]], [v * (v + 1) / (v + 3) for v in (14, 72)]
    )


def test_a_variance_with_no_error_does_not_stop_the_pooling():
    fits = [
        smf.mixedlm("x ~ count", t, groups=t.index % 9, re_formula="~count") for t in TABLES[:3]
    ]
    with warnings.catch_warnings(action="ignore"):
        fits = [one.fit() for one in fits]
    assert not all((fit.cov_params().to_numpy().diagonal() > 0).all() for fit in fits)
    with pytest.warns(bs.AnalysisWarning, match="No standard error is given for Group Var"):
        pooled = bs.pool(fits)
    assert pooled["estimate"].notna().all()
    assert pooled["std_error"].notna().tolist() == [True, True, False, False, False]


def test_clusters_and_events_give_the_degrees_of_freedom():
    table = TABLES[0]
    robust = smf.ols("y ~ x", table).fit(cov_type="cluster", cov_kwds={"groups": table["ward"]})
    cox = smf.phreg("np.exp(y) ~ x", table, status=table["yes"].to_numpy()).fit()
    for fit, df in ((robust, 14), (cox, table["yes"].sum() - 1)):
        assert_allclose(bs.pool([fit] * 3)["df"], df * (df + 1) / (df + 3))
