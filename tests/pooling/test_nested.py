"""Mixed models with several bars, against lme4 1.1.31 and nlme on the same table."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from bayes_smsn.api.table_to_impute import as_whole_table
from bayes_smsn.groups.nests import parents_of
from bayes_smsn.pooling.estimates import least_df
from bayes_smsn.pooling.formula_model import FormulaModel, Options
from bayes_smsn.pooling.likelihoods import likelihood_ratios
from bayes_smsn.pooling.nesting import Elimination, Tier
from tests.schools import FORMULA, schools

TABLE = schools(20, 3, 8)[0]
TABLE["passed"] = 1 * (TABLE["score"] > 1)
TABLE["prizes"] = np.random.default_rng(0).poisson(np.exp(TABLE["score"] / 3))
TABLE["room"] = TABLE["school"] + TABLE["class"].astype(str)
# The estimates, the variances from the innermost, and the estimates' standard errors.
LME4 = {
    FORMULA: (
        [0.9400976, 0.5313074, 0.3315254, 0.6561431, 0.6176540, 0.1635790],
        [0.1469711, 0.0445351, 0.1127754, 0.1684875],
    ),
    "score ~ hours + (1 | school) + (1 + hours | school:class)": (
        [0.8816389, 0.5482507, 0.8323581, -0.0302760, 0.0011013, 0.2718465],
        [0.1711924, 0.0446782],
    ),
    "score ~ hours + (1 | school) + (0 + hours | school)": (
        [0.8915088, 0.5286603, 0.5312429, 0.0291400],
        [0.1724013, 0.0669751],
    ),
    "passed ~ hours + (1 | school/class)": (
        [-0.2709223, 0.7418386, 2.3293882, 1.2143986],
        [0.3445121, 0.1356334],
    ),
    "prizes ~ hours + (1 | school/class)": (
        [0.3695472, 0.2382780, 0.1034019, 0.0296478],
        [0.0695629, 0.0374294],
    ),
}


def fitted(formula, table=TABLE, group=("school", "class")):
    settled = as_whole_table(table, group=group and list(group), time=False)
    family = "poisson" if formula.startswith("prizes") else None
    return FormulaModel(settled, formula, Options(family)).fit(
        settled.table.raw, table["score"] < 99
    )


@pytest.mark.parametrize("formula", LME4)
def test_it_equals_lme4(formula):
    fit, (estimates, errors) = fitted(formula), LME4[formula]
    assert fit.converged
    assert_allclose(fit.params, estimates, atol=2e-5)
    assert_allclose(np.sqrt(fit.covariance.diagonal())[: fit.k_fe], errors, atol=2e-5)


def test_the_degrees_of_freedom_are_nlmes_and_the_variances_are_named():
    fit = fitted(FORMULA)
    assert least_df([fit]).tolist()[1:] == [419, 39, 18, 59, 19]
    assert list(fit.params.index[-2:]) == ["school:class Var", "school Var"]


def test_the_likelihood_ratio_is_lme4s():
    own, _ = likelihood_ratios([fitted(FORMULA)], np.arange(2), 4)
    assert own == pytest.approx(20.6287, abs=1e-4)


@pytest.mark.parametrize(
    "bars", ["(1 | room) + (1 | school)", "(1 | school) + (1 | class:school)", "(1 | school/room)"]
)
def test_neither_spelling_nor_order_of_rows_matters(bars):
    shuffled = TABLE.sample(frac=1, random_state=0)
    fit = fitted(FORMULA.replace("(1 | school/class)", bars), shuffled, group=False)
    assert_allclose(fit.params, LME4[FORMULA][0], atol=2e-5)


def test_the_elimination_solves_the_dense_equations():
    rng = np.random.default_rng(0)
    inner = np.r_[np.arange(12), rng.integers(12, size=48)]
    nest = [inner, inner // 2, inner // 6, 0 * inner]
    spans = slice(0, 2), slice(2, 3), slice(3, 5)
    tiers = [Tier(spans[h], nest[h], parents_of(nest[h], nest[h + 1])) for h in range(3)]
    lines, sides = rng.normal(size=(60, 5)), rng.normal(size=(60, 2))
    members = [inner == g for g in range(12)]
    squares = np.array([lines[rows].T @ lines[rows] for rows in members])
    solved = Elimination(
        tiers, squares, np.array([lines[rows].T @ sides[rows] for rows in members])
    )
    Z = np.hstack(
        [
            (tier.groups == g)[:, None] * lines[:, tier.span]
            for tier in tiers
            for g in np.unique(tier.groups)
        ]
    )
    A = Z.T @ Z + np.eye(Z.shape[1])
    found = np.vstack([own.reshape(-1, 2) for own in solved.solution()])
    assert_allclose(found, np.linalg.solve(A, Z.T @ sides), atol=1e-10)
    assert_allclose(solved.variances(), np.linalg.inv(A).diagonal(), atol=1e-10)
    assert 2 * solved.half_log_det == pytest.approx(np.linalg.slogdet(A)[1])
