"""R-hat and the effective sample size, against ArviZ's."""

import numpy as np
from arviz_stats.base import array_stats
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.signal import lfilter

from bayes_smsn.sampling.mixing import mixing


@given(st.integers(2, 5), st.integers(20, 400), st.floats(-0.9, 1), st.integers(0, 99))
def test_they_are_arvizs_with_and_without_ties(chains, draws, correlation, seed):
    noise = np.random.default_rng(seed).standard_t(2, (4, chains, draws))
    values = lfilter([1], [1, -correlation], noise)
    values[0], values[1, 0] = values[0].round(), 3 * values[1, 0]
    assert_allclose(mixing(values), [array_stats.rhat(values), array_stats.ess(values)], 1e-9)


def test_a_constant_passes_and_stuck_or_broken_chains_fail():
    values = np.random.default_rng(0).normal(size=(3, 4, 100))
    values[0], values[1], values[2, 0, 0] = 1.0, np.arange(4)[:, None], np.nan
    r_hat, ess = mixing(values)
    assert (r_hat[0], ess[0]) == (1, 400)
    assert (r_hat[1:] > 100).all()
    assert (ess[1:] < 10).all()
