"""Geweke's test of the sweep with groups, times, traits and labels.

Each run starts from an exact draw of the joint law. If the sweep is right, it ends in another.
"""

import functools

import numpy as np
import pytest

from bayes_smsn.blocks.levels import groups, labels
from bayes_smsn.blocks.levels.covariance import Covariance
from bayes_smsn.blocks.levels.following import Following
from bayes_smsn.blocks.levels.timed import TimedLevels
from validation import geweke, levels_joint
from validation.latent_joint import P
from validation.levels_joint import REGION, TOWN
from validation.monte_carlo import z_limit

pytestmark = pytest.mark.slow
N_RUNS, N_SWEEPS = 300, 4
FEW_RUNS = 20  # enough for each Metropolis step to be accepted in some


def log_distance(vectors, covariance):
    return np.log((vectors @ np.linalg.inv(covariance) * vectors).sum(axis=1)).mean()


def features(state):
    """Bounded or logged, so that every one has a variance."""
    draw, _, latent, offsets = state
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


def assert_law_is_kept(runs):
    scores = geweke.scores(runs, features)
    assert max(map(abs, scores.values())) < z_limit(len(scores)), scores


@pytest.mark.parametrize("is_timed", [False, True])
def test_the_sweep_keeps_the_joint_distribution_and_moves_every_part(is_timed):
    runs = geweke.run_from(tables(is_timed), N_SWEEPS)
    assert_law_is_kept(runs)
    assert not geweke.frozen(runs)
    assert not geweke.frozen(runs[:FEW_RUNS])


def test_with_the_parameters_held_it_moves_all_else():
    runs = geweke.run_from(tables(True), N_SWEEPS, holds_parameters=True)
    assert_law_is_kept(runs)
    arrays = {name for name, value in runs[0].before.draw.items() if np.size(value)}
    missing = {name for name in arrays if name.endswith("_missing")}
    assert geweke.frozen(runs) == arrays - missing - {"group_vectors", "wander"}


@pytest.mark.parametrize("is_timed", [False, True])
def test_a_broken_update_is_caught(is_timed):
    with levels_joint.with_rows_counted_twice():
        runs = geweke.run_from(tables(is_timed)[: N_RUNS // 2], N_SWEEPS)
    scores = geweke.scores(runs, features)
    assert max(map(abs, scores.values())) > z_limit(len(scores)), scores


def only_rescaled(covariance, state, vectors, rng, update=Covariance.update):
    return update(covariance, dict(state), vectors, rng)


@pytest.mark.parametrize(
    ("owner", "name", "idle", "part"),
    [
        (groups, "draw_groups", lambda *_: None, "group_vectors"),
        (labels.LabelEffects, "update", lambda *_: None, f"label_{TOWN}_effects"),
        (labels, "choose", lambda odds, _: np.zeros(len(odds), int), f"label_{TOWN}_missing"),
        (Covariance, "update", only_rescaled, "group_covariance"),
        (TimedLevels, "_update_reversion", lambda *given: given[3], "reversion"),
    ],
)
def test_an_update_that_never_runs_is_caught(owner, name, idle, part, monkeypatch):
    monkeypatch.setattr(owner, name, idle)
    if part == "group_vectors":  # which also move with their means
        monkeypatch.setattr(Following, "moves", lambda _, changes: 0 * changes)
    assert part in geweke.frozen(geweke.run_from(tables(True)[:FEW_RUNS], N_SWEEPS))
