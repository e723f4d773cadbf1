"""A missing group label moves with its vector. Geweke's test is too blunt to check its odds."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from bayes_smsn.blocks.levels import labels
from bayes_smsn.blocks.levels.groups import GroupLevels
from bayes_smsn.blocks.levels.motion import Motion
from bayes_smsn.blocks.levels.offsets import Likelihood
from validation import levels_joint


def node_levels(block, state):
    if "wander" in state:
        return block.trends(state["group_vectors"], Motion(block.panel, state["reversion"]))
    return block.starts(state["group_vectors"])


def log_prior(block, state):
    deviations = state["group_vectors"] - block.means(state)
    return stats.multivariate_normal(cov=state["group_covariance"]).logpdf(deviations).sum()


@pytest.mark.parametrize("is_timed", [False, True])
def test_its_odds_are_those_of_the_joint_density(is_timed, monkeypatch):
    rng = np.random.default_rng(0)
    chain = levels_joint.simulate(12, is_timed, rng).chain_at_the_truth(rng)
    draw_labels = GroupLevels._draw_missing_labels
    odds, gains = [], []

    def choose_the_worst(log_odds, _):
        odds.append(log_odds.min(axis=1).sum())
        return log_odds.argmin(axis=1)

    def measured(block, label, state, nodes, *rest):
        before = dict(state)
        rows = Likelihood(nodes.information, nodes.pull.copy())
        with monkeypatch.context() as patch:
            patch.setattr(labels, "choose", choose_the_worst)
            draw_labels(block, label, state, nodes, *rest)
        change = node_levels(block, state) - node_levels(block, before)
        of_rows = rows.log_ratios(slice(None), change[:, None]).sum()
        gains.append(of_rows + log_prior(block, state) - log_prior(block, before))
        rows.move(change)
        assert_allclose(nodes.pull, rows.pull, atol=1e-9)
        assert change.any()

    monkeypatch.setattr(GroupLevels, "_draw_missing_labels", measured)
    next(chain.sweeps([1]))
    assert len(odds) == 1
    assert_allclose(odds, gains, atol=1e-9)
