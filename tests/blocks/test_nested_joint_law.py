"""Geweke's test of the sweep with nested groups and a site."""

import functools

import numpy as np
import pytest

from bayes_smsn.blocks.levels.following import Following
from validation import geweke, nested_joint
from validation.latent_joint import HYPER, P
from validation.monte_carlo import z_limit
from validation.nested_joint import NEST, PREFIXES, REGION, SITE

pytestmark = pytest.mark.slow
N_RUNS, N_SWEEPS = 300, 4


def log_distance(vectors, covariance):
    return np.log((vectors @ np.linalg.inv(covariance) * vectors).sum(axis=1)).mean()


def features(state):
    """Bounded or logged, so that every one has a variance."""
    draw, _, latent, offsets = state
    regions = latent[np.unique(NEST[:, 1], return_index=True)[1], P + 2].astype(int)
    error = latent[:, :P] - offsets - draw["weights"] @ draw["mu"]
    sites, scale = draw[f"label_{SITE}_effects"], draw[f"label_{SITE}_covariance"].item()
    found = {
        "rows": np.log(error**2).mean(),
        "rows and levels": np.tanh(error * offsets).mean(),
        "region": regions[0] == 0,
        "regions": log_distance(
            draw[f"label_{REGION}_effects"], draw[f"label_{REGION}_covariance"]
        ),
        "site": latent[0, P + 3] == 2,
        "sites": log_distance(sites, scale * HYPER.covariance),
        "their scale": np.log(scale),
        "their mean": np.log((sites.mean(axis=0) ** 2).sum() / scale),
        "an unmeasured effect": np.log1p(nested_joint.site_shifts(draw)[0, 0] ** 2),
    }
    for height, prefix in enumerate(PREFIXES):
        covariance = draw[f"{prefix}group_covariance"]
        means = nested_joint.means_of(draw, height, regions)
        deviations = draw[f"{prefix}group_vectors"] - means
        found |= {
            f"{prefix}groups": log_distance(deviations, covariance),
            f"{prefix}trait": np.log1p(deviations[0, 0] ** 2),
            f"{prefix}groups and means": np.tanh(deviations * means).mean(),
            f"{prefix}mean": (draw[f"{prefix}group_mean"] ** 2).mean(),
            f"{prefix}variances": np.log(covariance.diagonal()).mean(),
        }
    return found


@functools.cache
def tables(is_timed):
    rng = np.random.default_rng(0)
    return [nested_joint.simulate(is_timed, rng) for _ in range(N_RUNS)]


@pytest.mark.parametrize(("is_timed", "holds"), [(False, False), (True, False), (False, True)])
def test_the_sweep_keeps_the_joint_distribution(is_timed, holds):
    runs = geweke.run_from(tables(is_timed), N_SWEEPS, holds)
    scores = geweke.scores(runs, features)
    assert max(map(abs, scores.values())) < z_limit(len(scores)), scores
    frozen = geweke.frozen(runs)
    assert not {name for name in frozen if not holds or name.endswith(("vectors", "missing"))}


def test_vectors_that_do_not_follow_their_means_are_caught(monkeypatch):
    monkeypatch.setattr(Following, "moves", lambda _, changes: 0 * changes)
    scores = geweke.scores(geweke.run_from(tables(False)[:100], N_SWEEPS), features)
    assert max(map(abs, scores.values())) > z_limit(len(scores)), scores
