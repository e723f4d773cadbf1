"""Small simulated studies."""

import numpy as np
import pandas as pd
from scipy import stats
from scipy.special import expit, softmax

NOISE_SD = 0.5  # of the outcome in `product_study`


def product_study(n=300, seed=0):
    """The whole table, and the same with x hidden where the outcome is high."""
    rng = np.random.default_rng(seed)
    w, x = rng.normal(size=n), (rng.gamma(3, size=n) - 3) / 3**0.5
    y = x + 0.5 * w + x * w + NOISE_SD * rng.normal(size=n)
    whole = pd.DataFrame({"y": y, "x": x, "w": w})
    return whole, whole.assign(x=whole["x"].mask(rng.random(n) < expit(y / 2 - 0.6)))


def product_variances_lost(given):
    """What the gaps of `product_study` add to the variances of (1, x, w, x:w)'s coefficients, under
    its true law. By Louis's identity, they take away the variance of the score over their values.
    """
    grid = (stats.gamma(3).ppf((np.arange(1000) + 0.5) / 1000) - 3) / 3**0.5  # equally likely
    y, x, w = given[["y", "x", "w"]].to_numpy().T[..., None]
    x = np.where(np.isnan(x), grid, x)
    terms = np.stack(np.broadcast_arrays(1.0, x, w, x * w), axis=-1) / NOISE_SD
    residuals = (y - x - 0.5 * w - x * w) / NOISE_SD
    chances = softmax(-0.5 * residuals**2, axis=1)[..., None]
    scores = terms * residuals[..., None]
    scores -= (chances * scores).sum(axis=1, keepdims=True)
    whole = np.tensordot(chances * terms, terms, [(0, 1), (0, 1)])
    lost = np.tensordot(chances * scores, scores, [(0, 1), (0, 1)])
    return np.diag(np.linalg.inv(whole - lost) - np.linalg.inv(whole))


def trial(n=160):
    """With an outcome of every kind, a total, and gaps everywhere but in the arm."""
    rng = np.random.default_rng(0)
    arm, site = rng.choice(["drug", "placebo"], n), rng.choice(list("abc"), n)
    base = rng.normal(20, 4, n).round()
    eta = 0.15 * (base - 20) - 0.8 * (arm == "drug") + 0.4 * (site == "c")
    whole = pd.DataFrame(
        {
            "arm": arm,
            "site": site,
            "base score": base,
            "score": (12 + 4 * eta + rng.normal(0, 4, n)).round().clip(0),
            "cured": np.where(rng.random(n) < expit(-eta), "yes", "no"),
            "visits": rng.poisson(np.exp(1 + 0.5 * eta)),
        }
    )
    given = whole.mask(rng.random(whole.shape) < [0, 0.1, 0.1, 0.25, 0.25, 0.1])
    return given.assign(change=given["score"] - given["base score"])


def wards(n_wards=30, size=10):
    """Random slopes, a trait that changes them, and gaps in both predictors."""
    rng, ward = np.random.default_rng(0), np.repeat(np.arange(n_wards), size)
    w, own, slope = rng.normal(size=(3, n_wards))[:, ward]
    x = rng.normal(size=len(ward))
    y = 0.7 * own + (0.5 + slope + 0.5 * w) * x + 0.5 * rng.normal(size=len(x))
    whole = pd.DataFrame({"ward": ward, "y": y, "x": x, "w": w})
    given = whole.assign(
        x=whole["x"].mask(rng.random(len(x)) < 0.35), w=whole["w"].mask(ward % 6 == 0)
    )
    return whole, given
