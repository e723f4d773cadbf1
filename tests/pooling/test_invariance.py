"""Units, origins, order and the spelling of identifiers change no other estimate."""

import functools

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import expit

from bayes_smsn.api.table_to_cluster import as_table
from bayes_smsn.encoding.settled import SettledTable
from bayes_smsn.pooling.estimates import estimates_of
from bayes_smsn.pooling.formula_model import FormulaModel, Options

N_WARDS, SIZE = 20, 8
ALLOWED = 1e-6  # of a standard error
OUTCOMES = {"gaussian": "score", "binomial": "cured", "poisson": "visits"}
EFFECTS = ["", " + (1 | ward)", " + (x | ward)"]


@functools.cache
def whole():
    """x and w lie on a binary grid, so that a shift of 1e9 rounds none of them."""
    rng = np.random.default_rng(0)
    ward = np.repeat(np.arange(N_WARDS), SIZE)
    x, w = (rng.normal(size=(2, len(ward))) * 64).round() / 64
    arm = rng.integers(2, size=len(ward))
    level, slope = rng.normal(size=(2, N_WARDS))[:, ward]
    eta = 0.5 * arm + 0.3 * w - 0.2 * w**2 + level + (0.4 + slope) * x
    columns = {"ward": ward, "arm": arm, "x": x, "w": w}
    columns["score"] = eta + rng.normal(size=len(ward))
    columns["cured"] = 1 * (rng.random(len(ward)) < expit(eta))
    columns["visits"] = rng.poisson(np.exp(2 + eta / 2))
    return pd.DataFrame(columns)


def arm_effect(frame, family, effects):
    formula = f"{OUTCOMES[family]} ~ arm + x + w + I(w ** 2){effects}"
    table = as_table(frame, ["x", "w", "score"])
    model = FormulaModel(SettledTable.of(table), formula, Options(family))
    found = estimates_of(model.fit(table.raw, np.ones(len(frame), bool)))
    place = list(found.values.index).index("arm")
    return found.values.iloc[place], np.sqrt(np.asarray(found.variances)[place])


@functools.cache
def plain_effect(family, effects):
    return arm_effect(whole(), family, effects)


@pytest.mark.parametrize("effects", EFFECTS)
@pytest.mark.parametrize("family", OUTCOMES)
@settings(max_examples=6)
@given(
    powers=st.tuples(st.integers(-9, 9), st.integers(-9, 9)),
    shift=st.sampled_from([0, -1e3, 1e6, 1e9]),
    seed=st.integers(0, 99),
    as_text=st.booleans(),
)
def test_the_treatment_effect_stays(family, effects, powers, shift, seed, as_text):
    rng = np.random.default_rng(seed)
    frame = whole().copy()
    frame["x"] = (frame["x"] + shift) * 2.0 ** round(powers[0] * np.log2(10))
    frame["w"] = frame["w"] * 10.0 ** powers[1]
    codes = rng.permutation(N_WARDS)[frame["ward"]]
    frame["ward"] = [f"ward {code}" for code in codes] if as_text else 1000 + 7 * codes
    frame = frame.iloc[rng.permutation(len(frame)), rng.permutation(frame.shape[1])]

    estimate, error = arm_effect(frame, family, effects)
    expected, expected_error = plain_effect(family, effects)
    assert abs(estimate - expected) < ALLOWED * expected_error
    assert abs(error - expected_error) < ALLOWED * expected_error
