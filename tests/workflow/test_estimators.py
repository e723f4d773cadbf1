import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose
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
def test_scikit_learns_checks(estimator, check):
    check(estimator)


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
