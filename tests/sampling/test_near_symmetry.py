"""Large tables whose clusters are symmetric or faintly skewed."""

import numpy as np
import pytest
from scipy import stats
from scipy.special import softmax

import bayes_smsn as bs
import em_reference as em
from bayes_smsn.api.table_to_cluster import as_table
from bayes_smsn.model.cluster_model import specify_clusters
from bayes_smsn.model.posterior import Posterior
from bayes_smsn.sampling import laplace
from bayes_smsn.sampling.faint_skew import most_skewed, with_faint_skew
from bayes_smsn.sampling.mode import ascend
from bayes_smsn.sampling.near_symmetry import NearSymmetry, proposal_for
from em_reference.kernels.mixture import squared_skew
from validation.agreement import agreement_scores
from validation.monte_carlo import assert_mean, chain_z_scores, z_limit
from validation.simulated import with_gaps

SETTINGS = {"seed": 0, "progress": False}


def design(skews, p, family="skew-normal"):
    """Clusters far apart, each with this |lambda| along the first column."""
    count = len(skews)
    return em.Parameters(
        family,
        np.full(count, 1 / count),
        np.outer(6 * np.arange(count), np.ones(p)),
        np.tile(np.eye(p), (count, 1, 1)),
        np.outer(skews, np.eye(p)[0]),
        None if family == "skew-normal" else np.full(count, 5.0),
    )


def table(params, n):
    return with_gaps(em.simulate(params, n, 0)[0], 0.1)


def posterior_and_mode(params, n, start=None):
    spec = specify_clusters(as_table(table(params, n)), params.n_clusters, params.family)
    posterior = Posterior(spec)
    return posterior, ascend(posterior, spec.mixture(start or params)).mixture


def test_the_largest_third_moment_is_that_of_a_search_over_directions():
    rng = np.random.default_rng(0)
    white = np.column_stack([rng.gamma(4, 0.5, 5000), rng.normal(size=5000)]) @ [
        [0.6, 0.8],
        [-0.8, 0.6],
    ]
    direction, errors = most_skewed(white, np.ones(len(white)))
    angles = np.linspace(0, 2 * np.pi, 721)
    skewness = stats.skew(white @ [np.cos(angles), np.sin(angles)])
    assert errors * np.sqrt(6 / len(white)) == pytest.approx(skewness.max(), rel=0.01)
    assert direction @ [0.6, 0.8] > 0.99


def test_a_climb_that_stopped_at_symmetry_finds_a_faint_skewness():
    posterior, mode = posterior_and_mode(design([1.2], 5), 20_000, design([0.0], 5))
    assert squared_skew(mode)[0] < 0.1**2
    skew = posterior.spec.parameters(with_faint_skew(posterior, mode, 0.3)).skew[0]
    assert np.abs(skew - [1.2, 0, 0, 0, 0]).max() < 0.3  # its standard errors are about 0.06


def test_plain_skewness_keeps_the_normal_proposal():
    normal = laplace.NormalApproximation.at(*posterior_and_mode(design([3.0, 4.0], 2), 6000))
    assert proposal_for(normal, np.random.default_rng(0)) is normal


@pytest.mark.parametrize("skews", [[0.0, 0.0], [0.0, 4.0]])
def test_the_proposals_have_the_density_that_they_state(skews):
    """Weighed to a known normal that is narrower than the proposal, they have its moments."""
    rng = np.random.default_rng(0)
    normal = laplace.NormalApproximation.at(*posterior_and_mode(design(skews, 2), 6000))
    proposal = proposal_for(normal, rng)
    assert isinstance(proposal, NearSymmetry)
    assert len(proposal.clusters) == skews.count(0.0)
    moments = []
    for _ in range(40):
        points, log_density = proposal.propose(rng, 4000)
        white = np.linalg.solve(0.9 * normal.root, (points - normal.mean).T).T
        weights = softmax(-0.5 * (white**2).sum(axis=1) - log_density)
        moments.append(weights @ np.hstack([white, white**2 - 1]))
    assert_mean(moments, 0.0)


@pytest.mark.slow
def test_symmetric_clusters_need_no_chains():
    fit = bs.fit(table(design([0.0, 0.0, 0.0], 4), 9000), 3, **SETTINGS)
    assert (fit.sampler, fit.converged) == ("laplace", True)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:This table is too large for fit.idata")
@pytest.mark.parametrize(
    ("family", "skews"), [("skew-normal", [0.0]), ("skew-normal", [0.85]), ("skew-t", [0.0, 0.4])]
)
def test_laplace_agrees_with_gibbs_near_symmetry(family, skews):
    X = table(design(skews, 2, family), 5000)
    fits = [bs.fit(X, len(skews), family, sampler=s, **SETTINGS) for s in ("laplace", "gibbs")]
    posteriors = [fit.idata.posterior for fit in fits]
    lengths = (np.linalg.norm(one["skew"], axis=-1).transpose(2, 0, 1) for one in posteriors)
    scores = np.concatenate([agreement_scores(*posteriors), chain_z_scores(*lengths)])
    assert np.abs(scores).max() < z_limit(len(scores)), scores.round(1)


@pytest.mark.slow
def test_a_model_that_fails_the_check_goes_to_gibbs(monkeypatch):
    monkeypatch.setattr(laplace, "_MOST_PROPOSALS", 200)
    fit = bs.fit(table(design([3.0], 2), 5000), 1, "skew-normal", **SETTINGS)
    assert (fit.sampler, fit.converged) == ("gibbs", True)
    assert "so Gibbs ran" in fit.diagnostics.notes[0]
