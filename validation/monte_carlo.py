"""Limits that follow from Monte Carlo error."""

import numpy as np
from arviz_stats.base import array_stats
from scipy import stats

FALSE_ALARM = 1e-4  # for one assertion, over all the quantities that it checks


def z_limit(count=1):
    return stats.norm.isf(FALSE_ALARM / (2 * count))


def assert_mean(draws, expected):
    """Independent draws along axis 0 have this mean, within Monte Carlo error."""
    draws = np.asarray(draws, float)
    error = draws.std(axis=0, ddof=1) / np.sqrt(len(draws))
    excess = np.abs(draws.mean(axis=0) - expected) - z_limit(error.size) * error
    assert np.max(excess) <= 1e-12, excess


def chain_z_scores(first, second):
    """Differences in the means of two sets of chains (quantities, chain, draw), in errors."""
    errors = [array_stats.mcse(values, method="mean") for values in (first, second)]
    return (first.mean(axis=(1, 2)) - second.mean(axis=(1, 2))) / np.hypot(*errors)
