"""What only wide tables use."""

import functools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import bayes_smsn as bs
from bayes_smsn.clustering.records import Record
from bayes_smsn.sampling import starts
from em_reference.kernels import linalg
from em_reference.parameters import to_mixture
from tests.support import may_not_converge
from validation.simulated import random_parameters


@given(st.integers(1, 45), st.integers(0, 99))
def test_the_algebra_is_numpys_at_every_size(p, seed):
    matrix = random_parameters("skew-t", p, 1, seed).sigma[0].copy()
    whitener, inverse = np.full((2, p, p), np.nan)
    assert linalg.invert(matrix, whitener, inverse) == pytest.approx(np.linalg.slogdet(matrix)[1])
    assert_allclose(whitener, np.linalg.inv(np.linalg.cholesky(matrix)), atol=1e-10)
    assert_allclose(inverse, np.linalg.inv(matrix), atol=1e-10)
    assert_allclose(linalg.product(whitener, matrix), whitener @ matrix, atol=1e-10)
    matrix[-1, -1] = -1
    assert np.isnan(linalg.cholesky(matrix, p, whitener))


def test_a_packed_draw_keeps_the_thin_direction_of_omega():
    mixture = to_mixture(random_parameters("skew-t", 25))
    values, vectors = np.linalg.eigh(mixture.omega)
    values[:, 0] = 1e-9
    mixture = mixture._replace(omega=vectors * values[:, None] @ vectors.mT)
    kept = Record.of(mixture, 0.0, np.ones((1, 2))).mixture
    assert_allclose(np.linalg.eigvalsh(kept.omega), values, rtol=1e-2)


@pytest.mark.slow
@may_not_converge
def test_200_columns_are_modelled(monkeypatch):
    X = np.random.default_rng(0).normal(size=(250, 200))
    X[:10, :3] = np.nan
    monkeypatch.setattr(starts, "Options", functools.partial(starts.Options, max_iter=10))
    fit = bs.fit(X, 1, "skew-normal", seed=0, progress=False, max_sweeps=25, draws=20, chains=2)
    assert len(fit.columns) == 200
    assert np.isfinite(fit.impute()).all()
