"""The number of clusters, and the evidence that it rests on."""

import numpy as np
import pandas as pd
import pytest
from pymc.blocking import DictToArrayBijection
from scipy import special, stats

import bayes_smsn as bs
import em_reference as em
from bayes_smsn.blocks.variables import free_values
from bayes_smsn.clustering.counts import evidence_table
from bayes_smsn.clustering.pieces import advice_of_logs
from bayes_smsn.model.evidence import log_evidence
from bayes_smsn.pymc_models.building import specification_of
from bayes_smsn.pymc_models.points import PointMap
from bayes_smsn.views.verdict import chosen_count
from tests.support import may_not_converge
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
    likelihood = np.mean([em.logpdf(X, params).sum() for params in draws])
    error = np.std(count * special.softmax(weights)) / np.sqrt(count)  # of the importance sampling
    limit = 0.5 * n_clusters + z_limit() * error
    assert abs(log_evidence(spec, mixtures, likelihood) - expected) < limit < 2 * n_clusters


@may_not_converge
@pytest.mark.parametrize("n_groups", [6, 12])
@pytest.mark.slow
def test_many_distinct_groups_are_counted(n_groups):
    rng, groups = np.random.default_rng(0), np.arange(30 * n_groups) % n_groups
    X = 12.0 * np.column_stack([groups % 3, groups // 3]) + rng.normal(size=(len(groups), 2))
    evidence = bs.fit(X, **QUICK).cluster_evidence.set_index("n_clusters")
    assert list(evidence.index[evidence["support"] == "best"]) == [n_groups]
    assert set(range(1, 11)) <= set(evidence.index)


@may_not_converge
@pytest.mark.filterwarnings("ignore:.*are negative")
def test_a_skewed_cloud_of_another_law_is_one_cluster():
    rng = np.random.default_rng(0)
    X = np.exp(0.5 * (rng.normal(size=(500, 3)) + rng.normal(size=(500, 1))))
    assert bs.fit(with_gaps(X, 0.15), **QUICK).n_clusters == 1


@may_not_converge
def test_the_evidence_is_saved_told_and_reported(tmp_path):
    X = simulated("skew-t", 2, 80, apart=12)[0]
    fit = bs.fit(X, **QUICK)
    fit.save(tmp_path / "fit.nc")
    loaded = bs.load(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(loaded.cluster_evidence, fit.cluster_evidence)
    assert "the evidence favours 2" in loaded.verdict()
    loaded.report(tmp_path / "report.html")
    assert "log_evidence" in (tmp_path / "report.html").read_text()
    assert set(fit.cluster_evidence["method"]) == {"chains"}
    given = bs.fit(X, 2, **QUICK)
    assert given.cluster_evidence is None
    assert np.array_equal(given.membership, fit.membership)


def test_close_counts_and_overlapping_ones_are_named():
    table = evidence_table([1, 2, 3, 4], [100, 140, 138, 170], [0, 0, 1, 60])
    assert list(table["support"]) == ["weak", "best", "close", "weak"]
    assert list(table["score"]) == [-40, 0, -3, -30]
    (sentence,) = chosen_count(table)
    assert "favours 2, but is close for 3" in sentence
    assert "4 fit the rows better" in sentence


@may_not_converge
def test_counts_far_past_the_best_still_get_a_line():
    evidence = bs.fit(simulated("skew-t", 3, 150, apart=12)[0], **QUICK).cluster_evidence
    assert list(evidence["n_clusters"]) == [*range(1, 11)]
    assert list(evidence["support"][4:]) == ["weak"] * 6


@may_not_converge
@pytest.mark.parametrize(("spread", "log", "is_advised"), [(3, None, 1), (3, 0, 0), (0.1, None, 0)])
def test_logs_are_advised_for_the_pieces_of_a_skewed_cloud(spread, log, is_advised):
    z = np.random.default_rng(0).normal(size=(300, 2))
    X = np.column_stack([np.exp(spread * z[:, 0]), z[:, 0] + 0.2 * z[:, 1]])
    advice = advice_of_logs(bs.fit(X, 4, log=log, **QUICK)._own)
    assert ["--log 0 (log=)" in sentence for sentence in advice] == [True] * is_advised
