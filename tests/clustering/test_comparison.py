"""The ECM, the MAP and the posterior in means, covariances and gaps; and displays in a notebook."""

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from numpy.testing import assert_allclose

import bayes_smsn as bs
import em_reference as em
from bayes_smsn.api.table_to_cluster import as_table
from bayes_smsn.clustering.comparison import _means
from bayes_smsn.clustering.standard_errors import standard_errors
from bayes_smsn.model.cluster_model import specify_clusters
from tests.support import DATA, may_not_converge
from validation.monte_carlo import z_limit


@pytest.fixture(scope="module")
def fit(paper_fit):
    return paper_fit("skew-t")


def test_means_and_covariances_are_each_estimates_own_moments(fit):
    means = fit.compare(of="means")
    covariances = fit.compare(of="covariances")
    assert list(means) == list(covariances) == list(fit.compare())
    assert means.index[1] == "mean[0, x2]"
    assert covariances.index[1] == "covariance[0, x1, x2]"
    own_means, own_covariances = em.moments(fit.ecm.params)
    assert_allclose(means["ecm"], own_means.ravel())
    assert_allclose(covariances["ecm"], own_covariances[:, *np.triu_indices(2)].ravel())
    assert_allclose(means["mean"], fit.profiles()["estimate"])
    assert "agree on the means" in repr(means)
    assert fit.plot.comparison(of="means").axes[0].get_yticklabels()[0].get_text() == "mean[0, x1]"
    pyplot.close("all")
    with pytest.raises(bs.InputError, match="'means', 'covariances', 'gaps'"):
        fit.compare(of="mean")


def test_gaps_are_compared_at_their_conditional_means(fit):
    table = fit.compare(of="gaps")
    is_gap = pd.read_csv(DATA / "paper_skew-t_gaps.csv").isna().to_numpy()
    assert_allclose(table["ecm"], fit.ecm.imputed[is_gap])
    draws = fit.idata.posterior["x_missing"].mean(("chain", "draw"))
    errors = table["sd"] / np.sqrt(fit.diagnostics.ess)
    assert ((table["mean"] - draws).abs() / errors).max() < z_limit(len(table))
    assert "agree on the gaps" in table.attrs["note"]


def test_the_error_of_a_normal_mean_is_the_textbooks():
    X = np.random.default_rng(0).normal(size=(200, 2)) * [1, 1e6]
    spec = specify_clusters(as_table(X), 1, "normal")
    estimate = spec.mixture(em.fit(X, 1, "normal", seed=0).params)
    assert_allclose(standard_errors(spec, estimate, _means), X.std(axis=0) / np.sqrt(200), 1e-3)


@may_not_converge
def test_with_the_skewness_at_its_bound_the_rest_keeps_its_errors():
    """A half-normal beside a normal column. The latter's mean has the textbook's error, and the
    former's that of the half-normal's scale, since the edge is learned at the rate of 1 / n.
    """
    X = np.random.default_rng(0).normal(size=(300, 2))
    X[:, 0] = np.abs(X[:, 0])
    fit = bs.fit(X, 1, "skew-normal", seed=0, progress=False, max_sweeps=1200)
    table = fit.compare()
    assert table.filter(like="skew", axis=0)["ecm_se"].isna().all()
    assert table.filter(regex="mu|sigma", axis=0)["ecm_se"].notna().all()
    assert "runs to infinity without a prior" in table.attrs["note"]
    expected = X[:, 0].mean() / np.sqrt(600), X[:, 1].std() / np.sqrt(300)
    sampling_error = 1 / np.sqrt(300)  # of an observed information, in proportion
    assert_allclose(fit.compare(of="means")["ecm_se"], expected, z_limit(2) * sampling_error)


def test_every_result_has_a_card(fit):
    mode = bs.find_map(DATA / "paper_skew-t_gaps.csv", 2, init=fit.ecm.params)
    cards = {
        "concentration": fit.priors,
        f"{fit.ecm.params.weights[0]:.4g}": fit.ecm.params,
        f"{fit.ecm.bic:,.2f}": fit.ecm,
        f"{mode.log_likelihood:,.2f}": mode,
        "R-hat": fit.diagnostics,
    }
    for text, result in cards.items():
        assert text in result._repr_html_()
        assert "<table>" in result._repr_html_()
    verdict = fit.verdict()
    assert isinstance(verdict, str)
    assert verdict._repr_html_().count("<p>") == len(verdict.splitlines())
