"""Mixed models with crossed bars, against lme4 1.1.31 on the same table."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import bayes_smsn as bs
from bayes_smsn.api.table_to_impute import as_whole_table
from bayes_smsn.groups.nests import paired
from bayes_smsn.pooling import random_terms
from bayes_smsn.pooling.crossing import CrossedElimination, places_of_effects
from bayes_smsn.pooling.estimates import least_df
from bayes_smsn.pooling.formula_model import FormulaModel, Options
from bayes_smsn.pooling.likelihoods import likelihood_ratios
from bayes_smsn.pooling.nesting import Tier
from tests.schools import schools

TABLE = schools(20, 3, 8)[0]
RATERS = np.random.default_rng(1).integers(9, size=len(TABLE))
TABLE["rater"] = [f"R{k}" for k in RATERS]
TABLE["mark"] = (TABLE["score"] + np.linspace(-1, 1, 9)[RATERS] * (1 + TABLE["hours"])).round(3)
TABLE["merit"] = 1 * (TABLE["mark"] > 1)
FORMULA = "mark ~ hours + wealth + (1 | school) + (1 | rater)"
# The estimates, the variances from the bar with most groups, and the estimates' standard errors.
LME4 = {
    "mark ~ hours + (hours | school) + (1 | rater)": (
        [0.9532123, 0.5875025, 0.5156822, -0.0781944, 0.0663459, 0.2752971],
        [0.2464161, 0.0865111],
    ),
    "merit ~ hours + (1 | rater) + (1 | school)": (
        [-0.0705062, 0.5267411, 0.9458540, 0.3988467],
        [0.3220223, 0.1130570],
    ),
    "mark ~ hours + (hours | rater) + (1 | school/class)": (
        [0.8741694, 0.5572213, 0.7936481, 0.3182722, 0.4683854, 0.4794154, 0.4907052],
        [0.2882214, 0.2378233],
    ),
}


def fitted(formula, table=TABLE):
    settled = as_whole_table(table, group=False)
    return FormulaModel(settled, formula, Options()).fit(settled.table.raw, table["score"] < 99)


@pytest.mark.parametrize("formula", LME4)
def test_it_equals_lme4_in_any_order_of_rows(formula):
    fit = fitted(formula, TABLE.sample(frac=1, random_state=0))
    estimates, errors = LME4[formula]
    assert fit.converged
    assert_allclose(fit.params, estimates, atol=2e-5)
    assert_allclose(np.sqrt(fit.covariance.diagonal())[: fit.k_fe], errors, atol=2e-5)


def test_the_likelihood_ratio_is_lme4s_and_each_term_rests_on_its_own_groups():
    fit = fitted(FORMULA)
    assert likelihood_ratios([fit], np.arange(2), 3)[0] == pytest.approx(16.8498, abs=1e-4)
    assert least_df([fit]).tolist() == [9 - 1, 480 - 20 - 8 - 1, 20 - 2, 19, 8]


def test_the_imputers_remedy_gives_a_pooled_fit_near_the_whole_tables():
    table = TABLE[["school", "rater", "hours", "wealth", "mark"]]
    given = table.assign(mark=table["mark"].mask(np.arange(len(table)) % 5 == 0))
    with pytest.raises(bs.InputError, match=r"crossed.*C\(rater\)"):
        bs.fit_imputer(given, analysis=FORMULA)
    remedy = FORMULA.replace("(1 | rater)", "C(rater)")
    imputer = bs.fit_imputer(given, analysis=remedy, seed=0, progress=False, cores=1)
    pooled = imputer.analyse(FORMULA, m=5, progress=False).table
    whole = fitted(FORMULA)
    errors = np.sqrt(whole.covariance.diagonal())
    assert list(pooled.index[-2:]) == ["school Var", "rater Var"]
    # A fifth of the information is missing, which moves an estimate by half of its error.
    assert (np.abs(pooled["estimate"] - whole.params) < 3 * 0.5 * errors).all()


def test_too_many_crossed_effects_are_refused(monkeypatch):
    monkeypatch.setattr(random_terms, "MOST_CROSSED_EFFECTS", 8)
    with pytest.raises(bs.InputError, match="9 random effects"):
        fitted(FORMULA)


def test_the_elimination_solves_the_dense_equations():
    rng = np.random.default_rng(0)
    counts = 12, 5, 3
    spans = slice(0, 2), slice(2, 3), slice(3, 5)
    tiers = [
        Tier(span, rng.permutation(60) % count, np.zeros(count, int))
        for span, count in zip(spans, counts, strict=True)
    ]
    cells = paired(paired(tiers[0].groups, tiers[1].groups), tiers[2].groups)
    lines = rng.normal(size=(60, 5))
    sides = rng.normal(size=(60, 2))
    pulls = [rng.normal(size=(tier.n_groups, tier.width, 2)) for tier in tiers]
    members = [cells == cell for cell in np.unique(cells)]
    squares = np.array([lines[rows].T @ lines[rows] for rows in members])
    products = np.array([lines[rows].T @ sides[rows] for rows in members])
    solved = CrossedElimination(tiers, places_of_effects(tiers, cells), squares, products, pulls)
    Z = np.hstack(
        [(t.groups == g)[:, None] * lines[:, t.span] for t in tiers for g in range(t.n_groups)]
    )
    A = Z.T @ Z + np.eye(Z.shape[1])
    B = Z.T @ sides + np.vstack([own.reshape(-1, 2) for own in pulls])
    found = np.vstack([own.reshape(-1, 2) for own in solved.solution()])
    assert_allclose(found, np.linalg.solve(A, B), atol=1e-10)
    assert_allclose(solved.explained.T @ solved.explained, B.T @ found, atol=1e-10)
    assert_allclose(solved.variances(), np.linalg.inv(A).diagonal(), atol=1e-10)
    assert 2 * solved.half_log_det == pytest.approx(np.linalg.slogdet(A)[1])
