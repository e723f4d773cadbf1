"""Reference-based imputation, against its formulas and against R's rbmi."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit

import bayes_smsn as bs
from bayes_smsn.api.table_to_impute import as_whole_table
from bayes_smsn.imputation.reference import METHODS, Departures
from bayes_smsn.imputation.shifts import checked_shifts
from benchmarks.analysis import trials
from tests.support import may_not_converge, real_table
from validation.monte_carlo import z_limit

pytestmark = may_not_converge
WEEKS = [2, 4, 8]
ROLES = {"group": "patient", "time": "week"}
AT_THE_END = {"formula": "score ~ arm", "subset": {"week": 8}, "seed": 0, "progress": False}


def trial(n=120):
    """The whole table, and one in which patients leave, and a few miss a visit and come back."""
    rng = np.random.default_rng(0)
    is_drug = np.arange(n) % 2 == 0
    scores = 20 + rng.normal(0, 2, (n, 3)).cumsum(axis=1) - np.outer(is_drug, [2, 3, 5])
    has_left = np.zeros((n, 3), bool)
    has_left[:, 1:] = rng.random((n, 2)) < expit(0.2 * (scores[:, :2] - 20) - 1.5)
    has_left[:4] = True
    is_gap = (has_left.cumsum(axis=1) > 0) | (rng.random((n, 3)) < [0.1, 0.1, 0])
    whole = pd.DataFrame(
        {
            "patient": np.repeat(np.arange(n), 3),
            "week": np.tile(WEEKS, n),
            "arm": np.repeat(np.where(is_drug, "drug", "placebo"), 3),
            "score": scores.ravel().round(2),
        }
    )
    return whole, whole.assign(score=whole["score"].mask(is_gap.ravel()))


@pytest.fixture(scope="module")
def imputer():
    return bs.fit_imputer(trial()[1], seed=0, progress=False, chains=4, max_sweeps=100, **ROLES)


def reference(method="jump", **options):
    return bs.Reference(
        **{"column": "score", "arm": "arm", "level": "placebo"} | options, method=method
    )


@pytest.mark.parametrize("method", METHODS)
def test_the_amounts_are_those_of_the_conditional_normal_means(method):
    whole, given = (one.sample(frac=1, random_state=0) for one in trial())
    settled = as_whole_table(given, **ROLES)
    X = settled.table.raw.copy()
    X[:, settled.table.names.index("score")] = whole["score"]
    departures = Departures(reference(method), settled)
    amounts = departures.amounts(X, SimpleNamespace(standard_normal=np.zeros))
    ours = given.assign(by=np.where(departures.rows, amounts, 0))
    ours = ours.pivot(index="patient", columns="week", values="by").to_numpy()

    wide, seen = (
        one.pivot(index="patient", columns="week", values="score") for one in (whole, given)
    )
    arms = wide.index % 2
    own, other = wide.groupby(arms).mean().to_numpy()
    covariance = (wide - wide.groupby(arms).transform("mean")).cov().to_numpy()
    for patient, y in enumerate(wide.to_numpy()):
        k = max(np.flatnonzero(seen.loc[patient].notna()), default=-1) + 1
        slopes = covariance[k:, :k] @ np.linalg.inv(covariance[:k, :k])
        course = {
            "jump": np.r_[own[:k], other[k:]],
            "copy": other,
            "increments": np.r_[own[:k], other[k:] + (own - other)[:k][-1:].sum()],
        }[method]
        means = [one[k:] + slopes @ (y - one)[:k] for one in (course, own)]
        expected = np.r_[np.zeros(k), means[0] - means[1]] * (patient % 2 == 0)
        assert_allclose(ours[patient], expected, atol=1e-6)


def test_it_combines_with_a_shift_and_a_tipping_point(imputer):
    given = trial()[1]
    worse = bs.Shift("score", 2.0, {"arm": "drug"})
    plain, jumped, both = (
        imputer.imputations(2, seed=0, shift=one)[1]["score"]
        for one in (None, reference(), [reference(), worse])
    )
    is_drug_gap = given["score"].isna() & (given["arm"] == "drug")
    assert (jumped == plain)[~is_drug_gap].all()
    assert_allclose(both - jumped, 2.0 * is_drug_gap, atol=1e-9)

    options = AT_THE_END | {"m": 6}
    tipping = imputer.tipping_point(
        term="arm", column="score", where={"arm": "drug"}, shift=reference(), **options
    )
    assert "jump to reference" in repr(tipping)
    last = bs.Shift("score", tipping.shift, {"arm": "drug"})
    pooled = imputer.analyse(shift=[reference(), last], **options)
    assert pooled.table.at["arm[T.placebo]", "lower"] == pytest.approx(0, abs=0.01)
    assert "with arm = placebo as the reference" in pooled.methods()


def test_a_first_table_counts_each_patient_once(imputer):
    described = imputer.describe(seed=0, m=2)
    assert described.table.groupby("column")["rows"].first().to_dict() == {
        "arm": 120,
        "score": 360,
        "week": 360,
    }
    assert described.summary().at[("score", "mean (SD)"), "gaps"] == str(
        trial()[1]["score"].isna().sum()
    )
    assert "<table" in described._repr_html_()


@pytest.mark.parametrize(
    ("change", "roles", "shift", "reason"),
    [
        (None, ROLES, reference(level="sham"), "no level 'sham'. Its levels are 'drug', 'placebo'"),
        (None, ROLES, reference(arm="week"), "one value for each 'patient'"),
        (None, ROLES, reference(column="arm", arm="week"), "for a measurement"),
        (None, ROLES, [reference(), reference("copy")], "the same gaps"),
        (None, {"group": False}, reference(), "group= and time="),
        (pd.DataFrame.dropna, ROLES, reference(), "Add a row for each visit"),
        (lambda t: pd.concat([t, t.tail(1)]), ROLES, reference(), "repeats the 'week'"),
        (lambda t: t.query("arm == 'drug' or week < 8"), ROLES, reference(), "nothing to refer to"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_reference_that_cannot_be_meant_is_refused(change, roles, shift, reason):
    given = trial()[1]
    settled = as_whole_table(change(given) if change else given, **roles)
    with pytest.raises(bs.InputError, match=reason):
        checked_shifts(shift, settled)


@pytest.mark.parametrize(
    "hint",
    [
        lambda t: 1 * (t["arm"] == "drug"),
        lambda t: (t["arm"] == "drug") * (10 + t["patient"]),
        lambda t: (t["arm"] == "drug") * (t["week"] - 2),
        lambda t: t["arm"].str[0] + (t["patient"] % 4 > 1).astype(str),
    ],
    ids=["indicator", "dose", "exposure", "regimen"],
)
def test_a_term_that_would_keep_the_treatments_effect_is_refused(hint):
    given = trial()[1].assign(hint=hint)
    settled = as_whole_table(given, analysis="score ~ hint + C(week)", **ROLES)
    with pytest.raises(bs.InputError, match="'hint', whose values tell the 'arm'"):
        checked_shifts(reference(), settled)


def test_a_covariate_that_the_reference_arm_happens_to_lack_is_kept():
    given = trial()[1].assign(diabetes=lambda t: t["patient"].isin([10, 20, 30]))
    settled = as_whole_table(given, analysis="score ~ arm * C(week) + diabetes", **ROLES)
    assert Departures(reference(), settled).rows.any()


def test_the_reference_is_one_arm():
    with pytest.raises(bs.InputError, match="one arm"):
        reference(level=["placebo"])


@pytest.mark.slow
def test_the_antidepressant_trial_gives_rbmis_results():
    imputer = trials.imputer_of(trials.table_of(real_table("antidepressant.csv"))[trials.COLUMNS])
    options = {"m": 200, "seed": 1, "subset": {"VISIT": 7}, "progress": False}
    for method, (estimate, error) in trials.RBMI.items():
        shift = method and bs.Reference("CHANGE", "THERAPY", "PLACEBO", method)
        line = imputer.analyse(trials.AT_THE_END, shift=shift, **options).table.iloc[1]
        monte_carlo = z_limit(4) * np.sqrt(line["between"] / options["m"])
        assert abs(line["estimate"] - estimate) < 0.1 + monte_carlo
        assert abs(line["std_error"] - error) < 0.05
