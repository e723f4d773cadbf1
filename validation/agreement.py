"""Posterior means and spreads of two samplers, in Monte Carlo errors."""

import numpy as np

from validation.monte_carlo import chain_z_scores

_NAMES = ("weights", "mu", "sigma", "skew", "tail", "coefficients", "x_missing", "x_interval")


def _quantities(posterior):
    arrays = [posterior[name].to_numpy() for name in _NAMES if name in posterior]
    values = np.concatenate([array.reshape(*array.shape[:2], -1) for array in arrays], axis=2)
    return np.moveaxis(values[..., np.ptp(values, axis=(0, 1)) > 0], 2, 0)


def agreement_scores(first, second):
    """The spread is the mean absolute deviation, whose error exists under heavy tails."""
    first, second = _quantities(first), _quantities(second)
    centre = np.median(np.concatenate([x.reshape(len(x), -1) for x in (first, second)], 1), axis=1)
    spreads = [np.abs(values - centre[:, None, None]) for values in (first, second)]
    return np.r_[chain_z_scores(first, second), chain_z_scores(*spreads)]
