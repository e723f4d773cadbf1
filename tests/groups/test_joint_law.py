"""Geweke's test of the sweep with groups, times, traits and labels.

Each run starts from an exact draw of the joint law. If the sweep is right, it ends in one.
"""

import functools

import numpy as np
import pytest

from validation import levels_joint
from validation.latent_joint import P
from validation.levels_joint import REGION, TOWN
from validation.monte_carlo import z_limit

pytestmark = pytest.mark.slow
N_RUNS, N_SWEEPS = 300, 4


def log_distance(vectors, covariance):
    return np.log((vectors @ np.linalg.inv(covariance) * vectors).sum(axis=1)).mean()


def features(draw, latent, offsets):
    """Bounded or logged, so that every one has a variance."""
    regions = latent[[0, 4, 7, 8], P + 2].astype(int)
    deviations = (
        draw["group_vectors"] - draw["group_mean"] - draw[f"label_{REGION}_effects"][regions]
    )
    error = latent[:, :P] - offsets - draw["weights"] @ draw["mu"]
    found = {
        "groups": log_distance(deviations, draw["group_covariance"]),
        "trait": np.log1p(deviations[0, 0] ** 2),
        "yes or no": np.log1p(deviations[:, 1] ** 2).mean(),
        "trait and level": np.tanh(deviations[:, 0] * deviations[:, 2]).mean(),
        "mean": (draw["group_mean"] ** 2).mean(),
        "rows": np.log(error**2).mean(),
        "rows and levels": np.tanh(error * offsets).mean(),
        "gap": np.log1p(error[0, 0] ** 2),
        "town": latent[0, P + 3] == 0,
        "region": regions[0] == 0,
        "omega": np.linalg.slogdet(draw["omega"])[1].mean(),
    }
    for name in (f"label_{REGION}", f"label_{TOWN}"):
        found[name] = log_distance(draw[f"{name}_effects"], draw[f"{name}_covariance"])
    for name in [name for name in draw if name.endswith("covariance")]:
        found[f"det {name}"] = np.linalg.slogdet(draw[name])[1]
        found[f"diagonal {name}"] = np.log(draw[name].diagonal()).mean()
    if "wander" in draw:
        found |= {
            "reversion": np.log(draw["reversion"]),
            "reversion's spread": (np.log(draw["reversion"]) + 1) ** 2,
            "wander": log_distance(draw["wander"][[1, 3, 6, 11]], draw["step_covariance"]),
            "steps": log_distance(np.diff(draw["wander"][:4], axis=0), draw["step_covariance"]),
            "curve": log_distance(np.diff(draw["curve"], axis=0), draw["shock_covariance"]),
            "curve and wander": np.tanh(draw["curve"][2] * draw["wander"][3]).mean(),
            "time": latent[9, -1],
        }
    return found


@functools.cache
def tables(is_timed):
    rng = np.random.default_rng(0)
    return [levels_joint.simulate(4, is_timed, rng) for _ in range(N_RUNS)]


def geweke_scores(truths, holds_parameters=False):
    rng, changes = np.random.default_rng(1), []
    for truth in truths:
        chain = truth.chain_at_the_truth(rng)
        chain.holds_parameters = holds_parameters
        next(chain.sweeps([N_SWEEPS]))
        before = features(truth.draw, truth.latent, truth.offsets)
        after = features(chain.draw, chain.latent(), chain.offsets)
        changes.append([1.0 * after[name] - before[name] for name in before])
    errors = np.std(changes, axis=0) / np.sqrt(len(truths)) + 1e-9
    return dict(zip(before, np.mean(changes, axis=0) / errors, strict=True))


@pytest.mark.parametrize(("is_timed", "holds"), [(False, False), (True, False), (True, True)])
def test_the_sweep_keeps_the_joint_distribution(is_timed, holds):
    scores = geweke_scores(tables(is_timed), holds)
    assert max(map(abs, scores.values())) < z_limit(len(scores)), scores


@pytest.mark.parametrize("is_timed", [False, True])
def test_a_broken_update_is_caught(is_timed):
    with levels_joint.with_rows_counted_twice():
        scores = geweke_scores(tables(is_timed)[: N_RUNS // 2])
    assert max(map(abs, scores.values())) > z_limit(len(scores)), scores
