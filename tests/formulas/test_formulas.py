"""Formulas against patsy's own evaluation, and what they refuse."""

import numpy as np
import pandas as pd
import patsy
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import bayes_smsn as bs
from bayes_smsn.formulas.design import Design
from bayes_smsn.formulas.parsing import Formula, with_backticks
from bayes_smsn.imputation import sampler
from tests.studies import trial

RNG = np.random.default_rng(0)
FRAME = pd.DataFrame(
    {"x": RNG.gamma(2, size=60), "w": RNG.normal(size=60), "k": RNG.integers(1, 4, 60)}
).assign(g=RNG.choice(list("abc"), 60), h=RNG.choice(list("uv"), 60), y=0.0)
LABELS = {"g": tuple("abc"), "h": tuple("uv")}
VALUES = {
    name: 1.0 * (x.factorize(sort=True)[0] if name in LABELS else x.to_numpy())
    for name, x in FRAME.items()
}
FACTORS = [
    *(
        "x",
        "w",
        "g",
        "h",
        "C(k)",
        "C(g, Treatment('b'))",
        "C(k, Sum)",
        "I(-x ** 2)",
        "np.log(x + 1)",
    ),
    *("I((x + w) / k)", "I(h == 'u')", "I(w > 0)", "bs(x, df=5)", "standardize(w)", "center(x)"),
]


def matrix(text, values=VALUES):
    design = Design(Formula.read(text), LABELS, integers=("k",)).learning_from(VALUES)
    return pd.DataFrame(
        design.matrix(design.fixed, values, len(values["x"])), columns=design.fixed.names
    )


@given(
    st.lists(st.tuples(st.sampled_from("+*:"), st.sampled_from(FACTORS)), min_size=1, max_size=4),
    st.sampled_from(["", " - 1"]),
)
def test_any_formula_gives_the_matrix_of_statsmodels(parts, ending):
    text = "y ~ " + " ".join(word for part in parts for word in part)[2:] + ending
    pd.testing.assert_frame_equal(
        matrix(text),
        patsy.dmatrices(text, FRAME, patsy.EvalEnvironment([{"np": np}]), return_type="dataframe")[
            1
        ],
        check_index_type=False,
        check_column_type=False,
    )


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        ("ns(x, 4)", "cr(x, df=5)"),
        ("cr(x, df=4)", "cr(x, df=4)"),
        ("poly(x, 2)", "x + I(x ** 2)"),
        ("I(x^2)", "I(x ** 2)"),
    ],
)
def test_other_bases_span_the_same_functions(ours, theirs):
    distinct = patsy.dmatrix(theirs, FRAME)
    both = np.hstack([own := matrix(f"y ~ {ours}"), distinct])
    assert own.shape[1] == np.linalg.matrix_rank(distinct) == np.linalg.matrix_rank(both, 1e-8)


def test_a_spline_keeps_its_knots_and_a_natural_one_goes_straight_on():
    first = {name: values[:3] for name, values in VALUES.items()}
    assert_allclose(matrix("y ~ bs(x, 5)", first), matrix("y ~ bs(x, 5)")[:3])
    assert_allclose(
        np.diff(matrix("y ~ ns(x, 3)", {"x": np.array([20.0, 30, 40])}), 2, axis=0), 0, atol=1e-9
    )


def test_names_with_spaces_keywords_and_random_effects_are_read():
    formula = Formula.read(
        with_backticks("my y ~ class * Q('a-b') + my y 2 + (x.1 | `my ward`)", ["my y", "my y 2"])
    )
    assert formula.columns == ["my y", "class", "a-b", "my y 2", "x.1", "my ward"]
    assert formula.bars == [([(), ("x.1",)], ("my ward",))]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"analysis": "score ~ arms"}, "Did you mean 'arm'"),
        ({"analysis": "score ~ arm site"}, "cannot be read"),
        ({"analysis": "score ~ arm +"}, "cannot be read"),
        ({"analysis": "score ~ (arm"}, "cannot be read"),
        ({"analysis": "score"}, "one ~"),
        ({"analysis": "score ~ score + arm"}, "among its terms"),
        ({"analysis": "score ~ (1 | arm) + (1 | site)"}, "crossed"),
        ({"analysis": "score ~ (visits || site)"}, "one bar"),
        ({"analysis": "score ~ (1 | site/)"}, "must follow the bar"),
        ({"analysis": "score ~ (1 | site)", "group": False}, "random effects of 'site'"),
        ({"analysis": "score ~ open('f', 'w')"}, "cannot call open"),
        ({"analysis": "score ~ I(visits.__class__)"}, "not a column"),
        ({"analysis": "score ~ I([x for x in visits])"}, "cannot be read"),
        ({"analysis": "score ~ log(visits)"}, "no finite value in row"),
        ({"analysis": "score ~ log(site)"}, "holds labels"),
        ({"analysis": "score ~ I(site == 'd')"}, "no level 'd'"),
        ({"analysis": "score ~ bs(visits, 30)"}, "knots"),
        ({"analysis": "site ~ arm", "family": "gaussian"}, "3 labels"),
        ({"analysis": "I(score > 3) ~ arm"}, "must be a column"),
        ({"analysis": "score ~ arm", "family": "binomial"}, "yes or no"),
        ({"analysis": "change ~ arm", "family": "poisson"}, "needs counts"),
        ({"analysis": "score ~ arm", "family": "gamma"}, "family must be"),
        ({"analysis": "score ~ arm", "exclude": "arm"}, "it is excluded"),
        ({"analysis": "score ~ site", "group": "site"}, "needs 'site' in every row"),
        ({"analysis": len}, "must be text"),
        ({"family": "poisson"}, "needs --analysis"),
    ],
)
def test_a_bad_analysis_is_refused_before_any_sampling(options, message, monkeypatch):
    monkeypatch.setattr(sampler, "specify_imputer", None)
    with pytest.raises(bs.InputError, match=message):
        bs.fit_imputer(trial(), progress=False, **options)
