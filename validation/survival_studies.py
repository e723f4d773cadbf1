"""Simulated cohorts whose covariates are hidden more often after an event."""

import numpy as np
import pandas as pd
from scipy.special import expit

FORMULAS = {
    "linear": "Surv(time, event) ~ x + b + z",
    "square": "Surv(time, event) ~ x + I(x ** 2) + b + z",
}
TRUTHS = {"linear": {"x": 0.7, "b": 0.7}, "square": {"x": 0.5, "I(x ** 2)": 0.25, "b": 0.7}}


def cohort(design, index, n=500):
    """The whole table, and the one with gaps. x is skewed, b is yes/no, and the hazard is a
    Weibull's. Three fifths have an event. A half of those lack x, as do a fifth of the others, and
    likewise for b.
    """
    rng = np.random.default_rng([index, list(FORMULAS).index(design)])
    z = rng.normal(size=n)
    x = 0.3 * z + (rng.gamma(3, size=n) - 3) / 3**0.5
    b = 1 * (rng.random(n) < expit(0.5 * x - 0.3))
    terms = {"x": x, "I(x ** 2)": x**2, "b": b}
    eta = 0.4 * z + sum(size * terms[name] for name, size in TRUTHS[design].items())
    failure = (rng.standard_exponential(n) / np.exp(eta)) ** (1 / 1.5)
    censoring = rng.uniform(0, 2.2, n)
    event = 1 * (failure < censoring)
    time = np.ceil(365 * np.minimum(failure, censoring))
    whole = pd.DataFrame({"time": time, "event": event, "x": x.round(3), "b": b, "z": z.round(3)})
    is_hidden = rng.random((2, n)) < 0.2 + 0.3 * event
    return whole, whole.assign(x=whole["x"].mask(is_hidden[0]), b=whole["b"].mask(is_hidden[1]))
