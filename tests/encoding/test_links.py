"""Between a column's values and its latent cells."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from bayes_smsn.api.table_to_impute import as_whole_table
from bayes_smsn.encoding.cells import Cells
from bayes_smsn.encoding.links.curve import POWERS, Curve
from bayes_smsn.encoding.links.questions import Questions
from bayes_smsn.encoding.powers import power_alone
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
    curve = Curve.of(x, column, power if x.min() >= 0 else 1.0, share)
    inside = Cells(*curve.limits(x)).standard_draws(rng)
    assert_allclose(curve.values(inside), x, rtol=1e-7, atol=column.step * 1.001)
    values = curve.values(np.linspace(-60, 60, 999)[:, None])
    assert np.isfinite(values).all()
    assert (np.diff(values) >= 0).all()
    assert column.low <= values.min() <= x.min()
    assert x.max() <= values.max() <= column.high
    assert_allclose(values, column.nearest(values), atol=column.step + 1e-30)
    assert np.abs(values - np.clip(values, x.min(), x.max())).max() <= 0.500001 * np.ptp(x)


def links_of(frame, **options):
    spec = specify_imputer(as_whole_table(frame, **options), np.random.default_rng(0)).spec
    return {link.column.name: link for link in spec.data.encoding.links}


@pytest.mark.parametrize("power", POWERS)
@pytest.mark.parametrize("group", [False, "who"])
def test_the_power_is_the_one_that_makes_a_regression_normal(power, group):
    """The groups' levels are skewed, so that only differences within groups show the power."""
    rng = np.random.default_rng(0)
    z = rng.normal(size=(3000, 2))
    who = np.arange(3000) // 10
    t = 8 + z.sum(axis=1) + (3 * rng.exponential(size=300)[who] if group else 0)
    frame = pd.DataFrame({"who": who, "z": z[:, 0], "x": t ** (1 / power) if power else np.exp(t)})
    assert links_of(frame, group=group, time=False)["x"].power == power


@pytest.mark.parametrize("seed", range(4))
def test_a_floored_sum_with_a_level_for_each_group_keeps_its_scale(seed):
    rng = np.random.default_rng(seed)
    who = np.arange(600) // 6
    a, b = np.exp(0.6 * rng.normal(size=(2, 600)))
    level = 0.5 * rng.normal(size=100)[who]
    excess = np.maximum(a + b + level - 1.5 + 0.05 * rng.normal(size=600), 0)
    frame = pd.DataFrame({"a": a, "b": b, "excess": excess}).round(3)
    frame = frame.mask(rng.random(frame.shape) < 0.1).assign(who=who)
    links = links_of(frame, group="who", time=False)
    assert power_alone(frame["a"].dropna().to_numpy(), links["a"].column) == 0
    assert [links[name].power for name in ("a", "b", "excess")] == [1, 1, 1]


@pytest.mark.parametrize("options", [{"group": False}, {"analysis": "other ~ income"}])
def test_skewed_columns_with_a_floored_sum_keep_their_own_scale(options):
    """Each alone looks best as a logarithm, which would bend the sum."""
    frame = load("floors").given
    income, limit, debt = frame.columns[[1, 2, 4]]
    if "analysis" in options:
        frame["other"] = np.random.default_rng(0).normal(size=len(frame))
    links = links_of(frame, time=False, **options)
    assert power_alone(frame[income].dropna().to_numpy(), links[income].column) == 0
    assert links[limit].power == links[debt].power == 1
    assert np.ptp(np.diff(links[limit].latent(np.arange(2000.0, 9000, 500)))) < 1e-9
    if "analysis" not in options:  # a predictor gets a curve with tails of its own
        assert links[income].power == 1


@given(st.integers(3, 40), st.integers(0, 10**6))
def test_questions_lead_back_to_a_level_or_to_its_leaf(n_levels, seed):
    rng = np.random.default_rng(seed)
    codes = np.r_[np.arange(n_levels), rng.zipf(1.5, 200) % n_levels]
    column = Column("x", "nominal", tuple(range(n_levels)), is_labelled=True)
    link = Questions.of(1.0 * codes, column, rng.normal(size=(len(codes), 3)), 12)
    back = link.values(Cells(*link.limits(1.0 * codes)).standard_draws(rng), rng)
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
