"""Between a column's values and its latent cells."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from bayes_smsn.api.table_to_impute import as_whole_table
from bayes_smsn.encoding.links.coding import Coding, best_power
from bayes_smsn.encoding.links.curve import POWERS, Curve
from bayes_smsn.encoding.links.questions import Questions
from bayes_smsn.imputation.new_rows import draw_new_rows
from bayes_smsn.imputation.specify import specify_imputer
from bayes_smsn.table.column import Column
from bayes_smsn.table.measurements import describe_numbers
from benchmarks.whole_tables.tables import load
from validation import joint, latent_joint
from validation.monte_carlo import z_limit

COLUMNS = {
    "signed": lambda z: 1e6 * z,
    "positive": lambda z: np.exp(3 * z),
    "rounded": lambda z: (5 + z).round(1),
    "piled": lambda z: (100 * z).clip(0).round(2),
    "capped": lambda z: (80 + 20 * z).clip(0, 100).round(),
    "count": lambda z: np.floor(np.exp(1 + z)),
    "slip": lambda z: np.r_[1e5, 4 + z[1:] / 2].round(2),
}


@pytest.mark.parametrize("name", COLUMNS)
@given(st.integers(0, 10**6), st.sampled_from(POWERS), st.sampled_from([0.0, 0.5]))
def test_a_curve_rises_returns_its_values_and_gives_only_possible_ones(name, seed, power, share):
    rng = np.random.default_rng(seed)
    x = COLUMNS[name](rng.normal(size=120))
    column = describe_numbers(name, x, "continuous", None)
    coding = Coding([Curve.of(x, column, power if x.min() >= 0 else 1.0, share)])
    inside = coding.cells(x[:, None]).standard_draws(rng)
    assert_allclose(coding.values(0, inside, rng), x, rtol=1e-7, atol=column.step * 1.001)
    values = coding.values(0, np.linspace(-60, 60, 999)[:, None], rng)
    assert np.isfinite(values).all()
    assert (np.diff(values) >= 0).all()
    assert column.low <= values.min() <= x.min()
    assert x.max() <= values.max() <= column.high
    assert_allclose(values, column.nearest(values), atol=column.step + 1e-30)
    assert np.abs(values - np.clip(values, x.min(), x.max())).max() <= 0.500001 * np.ptp(x)


@pytest.mark.parametrize("power", POWERS)
def test_the_power_is_the_one_that_makes_a_regression_normal(power):
    z = np.random.default_rng(0).normal(size=(3000, 2))
    t = 8 + z.sum(axis=1)
    x = t ** (1 / power) if power else np.exp(t)
    assert best_power(x, describe_numbers("x", x, None, None), z[:, :1]) == power


def test_skewed_columns_with_a_floored_sum_keep_their_own_scale():
    """Each alone looks best as a logarithm, which would bend the sum."""
    frame = load("floors").given
    spec = specify_imputer(as_whole_table(frame), np.random.default_rng(0)).spec
    _, income, limit, _, debt, *_ = spec.data.coding.links
    seen = frame["income"].dropna().to_numpy()
    assert best_power(seen, income.column, seen[:, None][:, :0]) == 0
    assert income.power == limit.power == debt.power == 1
    assert np.ptp(np.diff(limit.latent(np.arange(2000.0, 9000, 500)))) < 1e-9


@given(st.integers(3, 40), st.integers(0, 10**6))
def test_questions_lead_back_to_a_level_or_to_its_leaf(n_levels, seed):
    rng = np.random.default_rng(seed)
    codes = np.r_[np.arange(n_levels), rng.zipf(1.5, 200) % n_levels]
    column = Column("x", "nominal", tuple(range(n_levels)), is_labelled=True)
    link = Questions.of(1.0 * codes, column, rng.normal(size=(len(codes), 3)), 12)
    back = link.values(Coding([link]).cells(1.0 * codes[:, None]).standard_draws(rng), rng)
    assert_array_equal(link.answers[back.astype(int)], link.answers[codes])
    assert link.width <= 12


def test_a_new_row_follows_the_law_of_simulated_rows_that_look_the_same():
    rng = np.random.default_rng(0)
    mixture = latent_joint.draw_mixture(latent_joint.FIXED._replace(concentration=9.0), 2, rng)
    z, kappa = joint.draw_labels_and_scales("skew-t", mixture, 200_000, rng)
    X = latent_joint.observe(joint.draw_cells(mixture, z, kappa, rng), rng)
    seen = stats.mode(X[:, 1] * 10 + X[:, 3]).mode
    alike = X[X[:, 1] * 10 + X[:, 3] == seen]
    rows = np.tile([np.nan, alike[0, 1], np.nan, alike[0, 3]], (20_000, 1))
    spec = latent_joint.specification(rows, 2)
    drawn = draw_new_rows(spec, [mixture._asdict()], 1, rng).reshape(-1, 2)

    def events(cost, grade):
        return np.array([cost == 0, cost > 1, cost > 2.5, grade == 1, (grade == 3) & (cost > 1)])

    ours, theirs = events(*drawn.T), events(*alike[:, [0, 2]].T)
    error = np.hypot(*(one.std(axis=1) / np.sqrt(one.shape[1]) for one in (ours, theirs)))
    assert (np.abs(ours.mean(axis=1) - theirs.mean(axis=1)) < z_limit(5) * error).all()
