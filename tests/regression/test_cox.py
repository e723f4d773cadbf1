"""Cox's model on hard tables, and its curves, against other algorithms."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.optimize import minimize
from statsmodels.duration.hazard_regression import PHReg

from bayes_smsn.outcomes.cox import Cox
from bayes_smsn.outcomes.law import OutcomeRows
from bayes_smsn.regression.cox import CoxLikelihood
from bayes_smsn.regression.curves import Baseline
from bayes_smsn.regression.likelihood import Sample
from validation.survival_studies import cohort

NAMES = ["x", "w"]


def sample_of(seed, n=80, size=1.0, decimals=1):
    """A long-tailed covariate with a strong effect, on which plain Newton steps overshoot."""
    rng = np.random.default_rng(seed)
    design = pd.DataFrame(
        {"Intercept": 1.0, "x": rng.lognormal(0, 1.2, n), "w": rng.normal(size=n)}
    )
    failure = rng.exponential(size=n) / np.exp(size * np.log1p(design["x"]) - 1)
    censoring = rng.uniform(0, 4, n)
    y = np.column_stack([np.minimum(failure, censoring).round(decimals), failure < censoring])
    return Sample(y, design, np.zeros(n), np.ones(n), rng.integers(2, size=n))


@given(st.integers(0, 10**6), st.floats(0, 4), st.integers(-9, 9))
def test_the_fit_is_the_maximum_of_efrons_likelihood_in_any_units(seed, size, power):
    sample = sample_of(seed, size=size)
    units = np.array([10.0**power, 1])
    fit = CoxLikelihood(sample._replace(design=sample.design * np.r_[1, units])).fit(NAMES)
    time, event = sample.y.T
    # statsmodels drops the rows whose time is zero.
    theirs = PHReg(time + 1, sample.design[NAMES], event, strata=sample.strata, ties="efron")
    estimates = fit.params.to_numpy() * units
    covariance = np.linalg.inv(-theirs.hessian(estimates))
    assert_allclose(fit.bse * units, np.sqrt(covariance.diagonal()), rtol=1e-6)
    assert np.abs(theirs.score(estimates) * fit.bse * units).max() < 1e-6


def test_a_rows_influence_on_a_curve_is_the_slope_in_its_weight():
    sample = sample_of(0, n=30, decimals=12)
    sample = sample._replace(weights=np.random.default_rng(1).uniform(0.5, 2, 30))
    times = np.array([0.3, 1.0])

    def baseline(weights):
        return Baseline(CoxLikelihood(sample._replace(weights=weights)).fit(NAMES), times)

    step = 1e-4
    moved = [
        [baseline(sample.weights * (1 + h * row)).curve(sample).survival for h in (step, -step)]
        for row in np.eye(30)
    ]
    slopes = -np.diff(moved, axis=1)[:, 0] / (2 * step)
    usual = baseline(sample.weights)
    assert_allclose(usual.influence(usual.curve(sample)), slopes, atol=1e-7)


def test_a_term_that_follows_from_the_strata_is_named():
    sample = sample_of(0)
    design = sample.design.assign(w=1.0 * sample.strata)
    with pytest.raises(ValueError, match="w does not vary among the rows at risk"):
        CoxLikelihood(sample._replace(design=design)).fit(NAMES)


def test_the_imputers_baseline_is_fine_enough_for_hazards_that_differ_greatly():
    """With its rates integrated out, its likelihood has about the partial likelihood's maximum."""
    whole = cohort("square", 0)[0].assign(Intercept=1.0, square=lambda own: own["x"] ** 2)
    names = ["x", "square", "b", "z"]
    pairs = whole[["time", "event"]].to_numpy(float)
    zeros = np.zeros(len(whole))
    sample = Sample(pairs, whole[["Intercept", *names]], zeros, zeros + 1, zeros.astype(int))
    partial = CoxLikelihood(sample).fit(names)
    law = Cox().law(OutcomeRows(pairs, zeros[:0], zeros[:, None]), {}, 1.0)
    lines = (whole[names] - whole[names].mean()).to_numpy()
    events = law._prior_events + np.bincount(law._intervals, law.given)

    def loss(beta):
        exposures = law._prior_events + np.exp(lines @ beta) @ law._exposures
        return events @ np.log(exposures) - law.given @ lines @ beta

    distances = (minimize(loss, np.zeros(4)).x - partial.params) / partial.bse
    assert distances.abs().max() < 0.2  # a bias that costs a 95% interval half a point
