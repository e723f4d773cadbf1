"""Simulated studies in which a third of a predictor is hidden, by the outcome or by its proxy."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import expit

ROWS = 500


class Study(NamedTuple):
    formula: str
    term: str
    truth: float
    family: str = "gaussian"
    is_main: bool = True


STUDIES = {
    "product": Study("y ~ x * w", "x:w", 0.5),
    "square": Study("y ~ x + I(x ** 2) + w", "I(x ** 2)", 0.5),
    "product with a label": Study("y ~ x * g + w", "x:g[T.c]", 0.5),
    "logistic product": Study("y ~ x * w", "x:w", 0.5, "binomial"),
    "gaps by another column": Study("y ~ x * w", "x:w", 0.5),
    "Poisson product": Study("y ~ x * w", "x:w", 0.2, "poisson", is_main=False),
    "product, two modes": Study("y ~ x * w", "x:w", 0.5, is_main=False),
    "product, lognormal": Study("y ~ x * w", "x:w", 0.5, is_main=False),
}
SLOPES = "y ~ x + z + (1 + x | ward)"


def _predictor(name: str, w: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """With mean zero, and a variance near one."""
    if name.endswith("two modes"):
        return 0.9 * rng.choice([-1, 1], ROWS) + 0.1 * w + 0.3 * rng.normal(size=ROWS)
    if name.endswith("lognormal"):
        return (np.exp(0.7 * (0.3 * w + 0.95 * rng.normal(size=ROWS))) - 1.28) / 1.02
    return 0.3 * w + (rng.gamma(3, size=ROWS) - 3) / 3**0.5


def _hidden(by: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    return rng.random(len(by)) < expit((by - by.mean()) / by.std() - 0.85)


def simulate(name: str, index: int) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The whole table, and the one with gaps."""
    study, rng = STUDIES[name], np.random.default_rng([index, list(STUDIES).index(name)])
    w, level = rng.normal(size=ROWS), rng.choice(3, ROWS, p=[0.4, 0.3, 0.3])
    x = _predictor(name, w, rng)
    partner = {"x:w": w, "I(x ** 2)": x, "x:g[T.c]": level == 2}[study.term]
    size = 0.4 if study.family == "poisson" else 1.0
    eta = size * (x + 0.5 * w) + study.truth * x * partner
    whole = pd.DataFrame({"y": eta + rng.normal(size=ROWS), "x": x, "w": w})
    if study.family != "gaussian":
        is_count = study.family == "poisson"
        whole["y"] = (
            rng.poisson(np.exp(eta + 0.5)) if is_count else 1 * (rng.random(ROWS) < expit(eta))
        )
    if "g" in study.formula:
        whole = whole.assign(y=whole["y"] + 0.5 * level, g=np.array(list("abc"))[level])
    if "another" in name:
        whole["a"] = whole["y"] + x + rng.normal(size=ROWS)
    given = whole.assign(x=whole["x"].mask(_hidden(whole.get("a", whole["y"]).to_numpy(), rng)))
    return whole, given


def simulate_slopes(index: int) -> tuple[pd.DataFrame, pd.DataFrame]:
    """60 wards of 15, whose intercepts and slopes have variances 0.5 and 0.3."""
    rng, ward = np.random.default_rng([index, len(STUDIES)]), np.repeat(np.arange(60), 15)
    own = rng.multivariate_normal([0, 0], [[0.5, 0.1], [0.1, 0.3]], 60)[ward]
    z, n = rng.normal(size=len(ward)), len(ward)
    x = 0.3 * z + 0.4 * rng.normal(size=60)[ward] + (rng.gamma(3, size=n) - 3) / 3**0.5
    y = own[:, 0] + (0.7 + own[:, 1]) * x + 0.3 * z + rng.normal(size=n)
    whole = pd.DataFrame({"ward": ward, "y": y, "x": x, "z": z})
    return whole, whole.assign(x=whole["x"].mask(_hidden(y, rng)))
