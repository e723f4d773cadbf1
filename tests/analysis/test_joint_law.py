"""Geweke's test of the sweep with an analysis. Each run starts from a draw of the joint law."""

import functools

import numpy as np
import pytest

from validation import analysis_joint
from validation.analysis_joint import GROUPS, A
from validation.latent_joint import P
from validation.monte_carlo import z_limit

pytestmark = pytest.mark.slow
N_RUNS, N_SWEEPS = 250, 6


def log_distance(vectors, covariance):
    return np.log((vectors @ np.linalg.inv(covariance) * vectors).sum(axis=1)).mean()


def features(draw, latent):
    """Bounded or logged, so that every one has a variance."""
    values = np.column_stack([latent[:, :2] + 0.5, 1 + (latent[:, 2] > -0.6), latent[:, 3:] + 0.5])
    values = np.delete(values, 4, axis=1)
    values[:, 3] = (latent[:, 3] < 0.3) & (latent[:, 4] > 0)
    fixed, random = analysis_joint.terms_of(values)
    own = (random * draw["random_effects"][GROUPS]).sum(axis=1)
    error = latent[:, :P] - draw["group_vectors"][GROUPS, 1:] - draw["weights"] @ draw["mu"]
    deviations, moved = (
        draw["group_vectors"] - draw["group_mean"],
        fixed @ draw["term_effects"][:3, A],
    )
    found = {
        "x": np.log1p(error[0, 0] ** 2),
        "predictors": np.log1p(error[:, [0, 2, 3, 4]] ** 2).mean(),
        "moved column": np.log1p((error[:, A] - moved) ** 2).mean(),
        "and its terms": np.tanh((error[:, A] - moved) * moved).mean(),
        "and its random effects": np.log1p((error[:, A] - moved - own) ** 2).mean(),
        "effects": (draw["term_effects"] ** 2).sum(),
        "trait": np.log1p(deviations[0, 0] ** 2),
        "groups": log_distance(deviations, draw["group_covariance"]),
        "random effects": log_distance(draw["random_effects"], draw["random_covariance"]),
        "their covariance": np.linalg.slogdet(draw["random_covariance"])[1],
        "omega": np.linalg.slogdet(draw["omega"])[1].mean(),
    }
    if (beta := draw.get("outcome_coefficients")) is not None:
        y, eta = latent[:, -1], beta[0] + fixed @ beta[1:] + own
        found["coefficients"], found["outcome"] = (beta**2).sum(), np.log1p(y[0])
        found["fit"] = (np.tanh(y - 0.5) * np.tanh(eta)).mean()
        found["dispersion"] = draw.get("dispersion", 0.0)
    return found


@functools.cache
def tables(family):
    rng = np.random.default_rng(0)
    return [analysis_joint.simulate(family, rng) for _ in range(N_RUNS)]


def geweke_scores(truths):
    rng, changes = np.random.default_rng(1), []
    for truth in truths:
        next((chain := truth.chain_at_the_truth(rng)).sweeps([N_SWEEPS]))
        before, after = features(truth.draw, truth.latent), features(chain.draw, chain.latent())
        changes.append([1.0 * after[name] - before[name] for name in before])
    errors = np.std(changes, axis=0) / np.sqrt(len(truths)) + 1e-9
    return dict(zip(before, np.mean(changes, axis=0) / errors, strict=True))


@pytest.mark.parametrize("family", ["gaussian", "binomial", "poisson"])
def test_the_sweep_keeps_the_joint_distribution(family):
    scores = geweke_scores(tables(family))
    assert max(map(abs, scores.values())) < z_limit(len(scores)), scores


def test_a_broken_update_is_caught():
    with analysis_joint.with_the_outcome_counted_twice():
        scores = geweke_scores(tables("poisson"))
    assert max(map(abs, scores.values())) > z_limit(len(scores)), scores
