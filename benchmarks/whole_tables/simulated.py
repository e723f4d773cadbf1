"""A survey-like table of any length, from a law that is neither ours nor mice's."""

import numpy as np
import pandas as pd
from scipy.special import expit

from benchmarks.whole_tables.tables import Case, hidden_by_first_number


def survey(n: int, seed: int = 0) -> pd.DataFrame:
    """15 columns: seven measurements, two counts, two grades and four labels. Three factors with
    fixed loadings drive them all, through mostly monotone links.
    """
    rng, loadings = np.random.default_rng(seed), np.random.default_rng(0).normal(size=(3, 23))
    factors = rng.normal(size=(n, 3)) + np.outer(rng.random(n) < 0.3, [1.5, -1.0, 0.0])
    signal = iter((0.6 * factors @ loadings).T)

    def noisy() -> np.ndarray:
        return next(signal) + 0.7 * rng.normal(size=n)

    def label(levels: str) -> np.ndarray:
        utilities = [next(signal) + rng.gumbel(size=n) for _ in levels]
        return np.array(list(levels))[np.argmax(utilities, axis=0)]

    columns = {
        "age": (45 + 8 * noisy()).round(1),
        "height": (170 + 6 * noisy()).round(1),
        "weight": np.exp(4.3 + 0.15 * noisy()).round(1),
        "income": np.exp(10 + 0.5 * noisy()).round(2),
        "balance": (100 * (next(signal) + 0.6 * rng.standard_t(4, n))).round(2),
        "share": expit(noisy()).round(4),
        "spending": (50 * np.logaddexp(0, 2 * noisy())).round(2),
        "visits": rng.poisson(np.exp(1.2 + 0.4 * noisy())),
        "claims": rng.poisson(np.exp(0.5 * noisy())),
        "health": 1 + np.digitize(noisy(), [-1.5, -0.5, 0.5, 1.5]),
        "schooling": 1 + np.digitize(noisy(), [-1, 0, 1]),
        "smokes": np.where(noisy() > 0.5, "yes", "no"),
        "owner": np.where(noisy() > 0, "yes", "no"),
        "region": label("NESW"),
        "trade": label("abcdef"),
    }
    return pd.DataFrame(columns)


def large_case(n: int) -> Case:
    truth = survey(n)
    return Case("survey", truth, hidden_by_first_number(truth))
