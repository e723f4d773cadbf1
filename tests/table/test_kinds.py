"""What each column is taken for."""

import numpy as np
import pandas as pd
import pytest

import bayes_smsn as bs
from bayes_smsn.api.table_to_impute import as_whole_table
from bayes_smsn.table.overlap import unobserved_regions
from tests.support import survey

N = 200
RNG = np.random.default_rng(0)
Z = RNG.normal(size=N)


def described(cells, **options):
    table = as_whole_table(pd.DataFrame({"x": cells, "z": Z}), **options).table
    return table.left_out.get("x") or table.columns[0]


@pytest.mark.parametrize(
    ("cells", "kind"),
    [
        (Z.round(2), "continuous"),
        ((120 + 15 * Z).round(), "continuous"),
        (np.floor(np.exp(1 + Z)), "count"),
        (RNG.integers(1, 6, N), "ordinal"),
        (Z > 0, "nominal"),
        (RNG.choice(list("abc"), N), "nominal"),
        (pd.cut(Z, 3), "ordinal"),
        (RNG.choice(["0", "1", "2", "3+"], N), "nominal"),
        ([f"{z:.2f}" for z in Z], "continuous"),
        ([f"2021-03-{day:02}" for day in RNG.integers(1, 29, N)], "date"),
        ([f"G{k}" for k in np.digitize(Z + RNG.normal(0, 0.3, N), [-1, 0, 1])], "ordinal"),
        ([f"site {k}" for k in RNG.integers(4, size=N)], "nominal"),
    ],
)
def test_kinds_are_detected(cells, kind):
    assert described(cells).kind == kind


@pytest.mark.parametrize(
    ("cells", "reason"),
    [
        (np.arange(N), "a row counter"),
        ([f"person {i}" for i in range(N)], "free text or an identifier"),
        (np.ones(N), "constant"),
    ],
)
def test_some_columns_pass_through(cells, reason):
    assert described(cells) == reason


def test_a_column_that_keeps_its_gaps_is_named():
    with pytest.warns(bs.TableWarning, match="'x' keeps its 200 gap.*empty"):
        described(np.full(N, np.nan))


@pytest.mark.parametrize(
    ("cells", "ends"),
    [
        (Z, (-np.inf, np.inf)),
        (np.exp(Z), (0, np.inf)),
        (-np.exp(Z), (-np.inf, 0)),
        ((30 + 10 * Z).clip(max=35), (0, 35)),
        (RNG.uniform(size=N), (0, 1)),
    ],
)
def test_evident_bounds(cells, ends):
    column = described(cells)
    assert (column.low, column.high) == ends


def test_kinds_and_bounds_can_be_given():
    cells = RNG.choice(["low", "mid", "high"], N)
    assert described(cells, kinds={"x": ["low", "mid", "high"]}).levels == ("low", "mid", "high")
    assert described(RNG.integers(4, size=N), kinds={"x": "nominal"}).kind == "nominal"
    assert described(np.exp(Z), bounds={"x": (None, 99)}).low == -np.inf


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"kinds": {"heigth": "count"}}, "heigth"),
        ({"kinds": {"height": "real"}}, "must be one of"),
        ({"kinds": {"height": "count"}}, "cannot be a count"),
        ({"kinds": {"region": "ordinal"}}, "order of 'region' is unknown"),
        ({"kinds": {"grade": ["low", "high"]}}, "must name 'mid' once"),
        ({"kinds": "count"}, "must map columns"),
        ({"bounds": {"height": (170, None)}}, "beyond its bound 170"),
        ({"bounds": {"height": 3}}, r"must be \(low, high\)"),
        ({"bounds": {"region": (0, 1)}}, "does not hold numbers"),
        ({"exclude": "height", "kinds": {"height": "continuous"}}, "is left out"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(bs.InputError, match=message):
        bs.fit_imputer(survey()[1], **options)


def test_a_region_with_no_observed_value_is_found_and_random_gaps_are_not():
    frame = pd.DataFrame({"age": Z, "pulse": RNG.normal(size=N), "other": RNG.normal(size=N)})
    frame.loc[Z < -0.8, "pulse"] = frame.loc[RNG.random(N) < 0.5, "other"] = np.nan
    (region,) = unobserved_regions(as_whole_table(frame).table)
    assert region == (1, 0, Z[Z >= -0.8].min(), False, (Z < -0.8).sum())
