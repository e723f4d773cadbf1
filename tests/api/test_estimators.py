import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import parametrize_with_checks

import bayes_smsn as bs
import em_reference as em
from tests.support import mixed_frame

pytestmark = pytest.mark.filterwarnings("ignore::em_reference.ConvergenceWarning")
FRAME = mixed_frame()[["length", "mass", "depth"]]


@parametrize_with_checks(
    [
        bs.SMSNMixture(1, family="skew-normal", method="ecm"),
        bs.SMSNImputer(1, family="skew-normal", method="ecm"),
        bs.SMSNImputer(1, family="skew-normal", max_sweeps=25),
    ]
)
@pytest.mark.slow
def test_scikit_learns_checks(estimator, check):
    check(estimator)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:method='mixed' ignores n_clusters")
@parametrize_with_checks([bs.SMSNImputer(method="mixed", max_sweeps=25, random_state=0)])
def test_scikit_learns_checks_of_a_mixed_imputer(estimator, check):
    check(estimator)


@pytest.mark.parametrize(
    ("X", "message"),
    [
        (sparse.csr_array(np.eye(5)), "Sparse data"),
        (np.eye(5) * 1j, "Complex data"),
        (np.empty((5, 0)), "0 feature"),
        (np.ones((1, 5)), "1 sample"),
    ],
)
def test_a_mixed_imputer_names_what_is_wrong_with_an_array(X, message):
    with pytest.raises(bs.InputError, match=message):
        bs.SMSNImputer(method="mixed").fit(X)


def test_a_mixed_imputer_warns_of_n_clusters_and_respects_a_mask():
    X = np.random.default_rng(0).normal(size=(30, 2))
    X[0, 0] = 999
    imputer = bs.SMSNImputer(2, method="mixed", max_sweeps=25, random_state=0)
    with pytest.warns(UserWarning, match="ignores n_clusters"):
        filled = imputer.fit_transform(np.ma.masked_equal(X, 999))
    assert abs(filled[0, 0]) < 3


def test_a_pipeline_keeps_names_and_index():
    pipeline = make_pipeline(bs.SMSNImputer(2, method="ecm", random_state=0), StandardScaler())
    result = pipeline.set_output(transform="pandas").fit_transform(FRAME)
    assert result.index.equals(FRAME.index)
    assert list(result) == list(FRAME)
    assert_allclose(pipeline[0].transform(FRAME), pipeline[0].ecm_.imputed)


def test_the_bayesian_mixture_averages_over_the_posterior():
    model = bs.SMSNMixture(2, max_sweeps=300, random_state=0).fit(FRAME)
    draws = model.posterior_.parameter_draws(100)
    assert_allclose(
        np.exp(model.score_samples(FRAME)),
        np.mean([np.exp(em.logpdf(FRAME, d)) for d in draws], axis=0),
    )
    assert (model.predict(FRAME) == model.posterior_.labels).mean() > 0.98


@pytest.mark.parametrize("container", [pd.DataFrame, np.asarray, pl.from_pandas])
@pytest.mark.filterwarnings("error::bayes_smsn.TableWarning")
def test_a_mixed_imputer_fills_a_constant_column(container):
    frame = pd.DataFrame(np.random.default_rng(0).normal(size=(30, 2)), columns=["x", "y"])
    frame = frame.assign(dose=[np.nan] * 3 + [5.0] * 27)
    imputer = bs.SMSNImputer(method="mixed", random_state=0)
    for filled in (
        imputer.fit_transform(container(frame)),
        imputer.transform(container(frame[:2])),
    ):
        assert (np.asarray(filled)[:, 2] == 5).all()
