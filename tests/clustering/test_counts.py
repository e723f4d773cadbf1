"""The number of clusters, and the evidence that it rests on."""

import numpy as np
import pandas as pd
import pytest
from pymc.blocking import DictToArrayBijection
from scipy import special, stats
from scipy.interpolate import CubicSpline

import bayes_smsn as bs
import em_reference as em
from bayes_smsn.api.counting import count_clusters
from bayes_smsn.api.table_to_cluster import as_table
from bayes_smsn.blocks.variables import free_values
from bayes_smsn.clustering.counts import CLOSE, evidence_table
from bayes_smsn.clustering.curves import Bender, curves_for
from bayes_smsn.clustering.latent_profiles import ProfileModel
from bayes_smsn.model.cluster_model import cluster_data
from bayes_smsn.model.evidence import log_evidence
from bayes_smsn.pymc_models.building import specification_of
from bayes_smsn.pymc_models.points import PointMap
from bayes_smsn.views.counts import chosen_count
from tests.support import may_not_converge
from validation import designs
from validation.monte_carlo import z_limit
from validation.simulated import simulated, with_gaps

QUICK = {"seed": 0, "progress": False, "max_sweeps": 40, "draws": 20}


@pytest.mark.slow
@may_not_converge
@pytest.mark.parametrize(
    ("n_clusters", "family", "scale"),
    [
        (1, "skew-t", "partial"),
        (2, "skew-t", "partial"),
        (2, "skew-t", "shared"),
        (2, "t", "partial"),
        (2, "normal", "shared-diagonal"),
    ],
)
def test_the_evidence_is_near_that_of_importance_sampling(n_clusters, family, scale):
    """It may be off by a half for each cluster. To forget its unknown U and T would cost two."""
    X = simulated("skew-t", 2, 400, n_clusters, apart=12)[0]
    fit = bs.fit(X, n_clusters, family, scale=scale, seed=0, progress=False, max_sweeps=5000)
    model = bs.build_model(X, n_clusters, family, scale=scale, marginal=True)
    spec, route, logp = (
        specification_of(model),
        PointMap(model, model.free_RVs),
        model.compile_logp(),
    )
    draws = fit.parameter_draws(500)
    mixtures = list(map(spec.mixture, draws))
    points = [DictToArrayBijection.map(route.point(free_values(spec, m))) for m in mixtures]
    flat = np.array([point.data for point in points])
    proposal = stats.multivariate_t(flat.mean(axis=0), np.cov(flat.T), 8, seed=0)
    count = 2000
    weights = [
        logp(DictToArrayBijection.rmap(points[0]._replace(data=x))) - proposal.logpdf(x)
        for x in proposal.rvs(count)
    ]
    expected = special.logsumexp(weights, b=1 / count) + special.gammaln(n_clusters + 1)
    likelihoods = [em.logpdf(X, params).sum() for params in draws]
    found = log_evidence(spec, mixtures, np.mean(likelihoods))
    error_of_expected = np.std(count * special.softmax(weights)) / np.sqrt(count)
    error_of_found = np.std(likelihoods) / np.sqrt(len(draws))
    limit = 0.5 * n_clusters + z_limit() * np.hypot(error_of_expected, error_of_found)
    assert abs(found - expected) < limit < 2 * n_clusters


@may_not_converge
@pytest.mark.parametrize("n_groups", [6, 12])
@pytest.mark.slow
def test_many_distinct_groups_are_counted(n_groups):
    rng, groups = np.random.default_rng(0), np.arange(30 * n_groups) % n_groups
    X = 12.0 * np.column_stack([groups % 3, groups // 3]) + rng.normal(size=(len(groups), 2))
    evidence = bs.fit(X, **QUICK).cluster_evidence.set_index("n_clusters")
    assert list(evidence.index[evidence["support"] == "best"]) == [n_groups]
    assert set(range(1, 11)) <= set(evidence.index)


def counted(X):
    return count_clusters(as_table(X), "skew-t", None, False, "partial", 0, False)


@may_not_converge
@pytest.mark.filterwarnings("ignore:.*are negative")
def test_a_lognormal_cloud_is_one_cluster_and_logs_are_advised():
    X = with_gaps(designs.cloud("lognormal", 500, 3, np.random.default_rng(0)), 0.15)
    fit = bs.fit(X, **QUICK)
    assert fit.n_clusters == 1
    assert "pieces of one cloud" in fit.verdict()
    assert "--log 0 1 2 (log=)" in fit.verdict()
    assert not counted(np.log(X)).to_log


@pytest.mark.slow
@pytest.mark.parametrize("law", ["gamma", "bounded"])
def test_other_clouds_are_one_cluster_too(law):
    assert counted(with_gaps(designs.cloud(law, 600, 3, np.random.default_rng(0)))).best == 1


@may_not_converge
def test_profiles_that_overlap_are_counted_and_the_simpler_call_is_named():
    fit = bs.fit(designs.profiles("triangle", np.random.default_rng(0)), **QUICK)
    assert fit.n_clusters == 3
    assert fit.family == "skew-t"
    assert "fit(data, 3, 'normal', scale='shared-diagonal')" in fit.verdict()


@pytest.mark.slow
def test_the_close_design_of_the_paper_has_two_clusters():
    assert counted(designs.close_design(1000, np.random.default_rng(0))).best == 2


def test_the_score_of_profiles_is_half_the_bic_of_the_ecm():
    X = with_gaps(designs.profiles("row", np.random.default_rng(0), 300))
    data = cluster_data(as_table(X), 3)
    ecm = em.fit(X, 3, "normal", scale="shared-diagonal", seed=0)
    found = ProfileModel(data).best(ecm.responsibilities, np.random.default_rng(0))
    assert found.scale == "shared-diagonal"
    assert found.half_bic + data.log_jacobian == pytest.approx(ecm.bic / 2, abs=1e-3)


@pytest.mark.parametrize("unit", [1e-9, 1.0, 1e9])
def test_a_curve_is_charged_its_jacobian_in_any_units(unit):
    X = unit * np.exp(np.random.default_rng(0).normal(size=(200, 1)))
    bent = Bender(cluster_data(as_table(X), 1)).for_clusters(np.ones((200, 1)))
    order = np.argsort(X[:, 0])
    logs = np.log(X[order, 0])
    slopes = CubicSpline(logs, bent.data.points[order, 0])(logs, 1) / X[order, 0]
    n_curves = len(curves_for(X[:, 0], X.min(), X.max())) - 1
    assert bent.log_gain == pytest.approx(np.log(slopes).sum() - np.log(n_curves), abs=0.02)
    assert list(bent.like_logs) == [0]


@may_not_converge
def test_the_evidence_is_saved_told_and_reported(tmp_path):
    X = simulated("skew-t", 2, 80, apart=12)[0]
    fit = bs.fit(X, **QUICK)
    fit.save(tmp_path / "fit.nc")
    loaded = bs.load(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(loaded.cluster_evidence, fit.cluster_evidence)
    assert "favours 2" in loaded.verdict()
    loaded.report(tmp_path / "report.html")
    assert "log_evidence" in (tmp_path / "report.html").read_text()
    assert set(fit.cluster_evidence["method"]) == {"chains"}
    assert "a larger max_sweeps" in fit.verdict()
    ecm = em.fit(X, 2, seed=0)
    line = fit.cluster_evidence.set_index("n_clusters").loc[2]
    assert ecm.bic - CLOSE < line["bic"] < ecm.bic + CLOSE
    assert line["entropy"] > 0.9
    assert line["smallest"] == np.bincount(fit.labels).min() / len(X)
    assert list(fit.cluster_evidence["n_clusters"]) == [*range(1, 11)]
    given = bs.fit(X, 2, **QUICK)
    assert given.cluster_evidence is None
    assert np.array_equal(given.labels, fit.labels)
    assert given.ecm.log_likelihood == fit.ecm.log_likelihood
    with pytest.raises(bs.InputError, match="n_clusters=None"):
        given.plot.evidence()


def test_close_counts_are_named_and_only_evidence_is_called_so():
    lines = pd.DataFrame({"n_clusters": [1, 2, 3], "log_evidence": [100, 140, 138], "model": "t"})
    table = evidence_table(lines)
    assert list(table["support"]) == ["weak", "best", "close"]
    assert list(table["score"]) == [-40, 0, -2]
    assert "the evidence favours 2, but is close for 3" in chosen_count(table)
    table = evidence_table(lines.assign(curved=[160, 150, np.nan], model=["curved", "curved", "t"]))
    assert "the best of three competing models favours 1" in chosen_count(table)
