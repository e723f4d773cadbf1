import json

import numpy as np
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

import bayes_smsn as bs
from tests.support import DATA

MICE = json.loads((DATA / "mice_pool.json").read_text())


def test_pooling_matches_mice():
    pooled = bs.pool(MICE["estimates"], MICE["variances"], df_complete=MICE["df_complete"])
    for name, expected in MICE["pooled"].items():
        assert_allclose(pooled[name], expected, rtol=1e-9, err_msg=name)


def test_statsmodels_results_bring_their_terms_and_degrees_of_freedom(frame_fit):
    results = [smf.ols("length ~ depth", table).fit() for table in frame_fit.imputations(5)]
    pooled = bs.pool(results)
    by_hand = bs.pool(
        [r.params.to_numpy() for r in results],
        [r.cov_params().to_numpy() for r in results],
        df_complete=118,
    )
    assert list(pooled.index) == ["Intercept", "depth"]
    assert_allclose(pooled, by_hand)


def test_identical_analyses_give_the_complete_data_answer():
    line = bs.pool([2.0, 2.0], [4.0, 4.0]).iloc[0]
    assert (line["df"], line["fmi"]) == (np.inf, 0)
    assert line["upper"] == pytest.approx(2 + 2 * 1.959964)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        (([1.0], [1.0]), "at least 2"),
        (([1.0, 2.0],), "variances"),
        (([1.0, 2.0], [1.0]), "one variance for each"),
        (([1.0, 2.0], [1.0, -1.0]), "positive"),
        (([1.0, np.nan], [1.0, 1.0]), "finite"),
    ],
)
def test_bad_input_is_refused(given, message):
    with pytest.raises(ValueError, match=message):
        bs.pool(*given)
