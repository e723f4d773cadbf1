"""Vectors follow their labels and outer groups. Geweke's test is too blunt to check the odds."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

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
def test_the_odds_of_other_means_are_those_of_the_joint_density(is_timed, monkeypatch):
    rng = np.random.default_rng(0)
    chain = levels_joint.simulate(12, is_timed, rng).chain_at_the_truth(rng)
    update_above = GroupLevels.update_above
    odds, gains = [], []

    def measured(block, state, nodes, loadings, *rest):
        before = dict(state)
        rows = Likelihood(nodes.information, nodes.pull.copy())
        of_means = block.following(state, nodes, loadings).means
        update_above(block, state, nodes, loadings, *rest)
        moved = block.means(state) - block.means(before)
        odds.append(of_means.log_ratios(slice(None), moved[:, None]).sum())
        change = node_levels(block, state) - node_levels(block, before)
        of_rows = rows.log_ratios(slice(None), change[:, None]).sum()
        gains.append(of_rows + log_prior(block, state) - log_prior(block, before))
        rows.move(change)
        assert_allclose(nodes.pull, rows.pull, atol=1e-9)
        assert change.any()

    monkeypatch.setattr(GroupLevels, "update_above", measured)
    next(chain.sweeps([2]))
    assert odds
    assert_allclose(odds, gains, atol=1e-9)
