"""Simulated tables with a rule between columns, and tables with none."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit, ndtr
from scipy.stats import poisson

Generator = np.random.Generator
_START = pd.Timestamp("2021-01-01")


def _stays(n: int, rng: Generator) -> pd.DataFrame:
    age = rng.integers(25, 85, n)
    admitted = _START + pd.to_timedelta(rng.integers(0, 900, n), "D")
    days = rng.geometric(1 / (1.5 + age / 15)) - 1
    discharged = admitted + pd.to_timedelta(days, "D")
    return pd.DataFrame({"age": age, "admitted": admitted, "discharged": discharged, "days": days})


def _instants(n: int, rng: Generator) -> pd.DataFrame:
    severity, start = rng.normal(size=n), _START + pd.to_timedelta(rng.integers(0, 3e7, n), "s")
    length = pd.to_timedelta(np.exp(9 + 0.5 * severity + 0.7 * rng.normal(size=n)).round(), "s")
    return pd.DataFrame({"severity": severity.round(2), "start": start, "end": start + length})


def _parts(n: int, rng: Generator) -> pd.DataFrame:
    size = rng.normal(size=n)
    total = np.exp(7 + 0.6 * size + 0.5 * rng.normal(size=n))
    part = total * rng.beta(2, 1.2, n)
    return pd.DataFrame({"size": size, "part": part, "total": total}).round(2)


def _tests(n: int, rng: Generator) -> pd.DataFrame:
    ability, attempted = rng.normal(size=n), rng.integers(5, 41, n)
    correct = rng.binomial(attempted, expit(2 + ability + 0.5 * rng.normal(size=n)))
    return pd.DataFrame({"ability": ability.round(2), "attempted": attempted, "correct": correct})


def _shares(n: int, rng: Generator) -> pd.DataFrame:
    return pd.DataFrame(100 * rng.dirichlet([12, 6, 2, 1], n), columns=list("abcd")).round(1)


def _bodies(n: int, rng: Generator) -> pd.DataFrame:
    height, age = rng.normal(170, 9, n), rng.integers(20, 80, n)
    weight = (np.exp(3.1 + 0.003 * age + 0.15 * rng.normal(size=n)) * (height / 100) ** 2).round(1)
    frame = pd.DataFrame({"age": age, "height": height.round(), "weight": weight})
    return frame.assign(bmi=(weight / (frame["height"] / 100) ** 2).round(1))


def _smokers(n: int, rng: Generator, skipped: float) -> pd.DataFrame:
    age, stress = rng.integers(18, 80, n), rng.normal(size=n)
    smokes = rng.random(n) < expit(0.8 * stress - 0.02 * age + 0.5)
    spent = np.exp(3 + 0.01 * age + 0.3 * stress + 0.5 * rng.normal(size=n)).round(2)
    frame = pd.DataFrame({"age": age, "stress": stress.round(2)})
    return frame.assign(
        smoker=np.where(smokes, "yes", "no"), spent=np.where(smokes, spent, skipped)
    )


@dataclass(frozen=True)
class Design:
    simulate: Callable[[int, Generator], pd.DataFrame]
    tied: list[str]
    """The columns whose filled values are scored."""
    holds: Callable[[pd.DataFrame], pd.Series]
    options: dict[str, Any] = field(default_factory=dict)

    def table(self, n: int, seed: int, share: float = 0.2) -> tuple[pd.DataFrame, pd.DataFrame]:
        """The truth, and the same with that share of its cells hidden at random."""
        truth = self.simulate(n, rng := np.random.default_rng(seed))
        return truth, truth.mask(rng.random(truth.shape) < share)


DESIGNS = {
    "two dates": Design(
        lambda n, rng: _stays(n, rng).drop(columns="days"),
        ["admitted", "discharged"],
        lambda t: t["admitted"] <= t["discharged"],
    ),
    "two instants": Design(_instants, ["start", "end"], lambda t: t["start"] <= t["end"]),
    "a part and its total": Design(_parts, ["part", "total"], lambda t: t["part"] <= t["total"]),
    "attempted and correct": Design(
        _tests, ["attempted", "correct"], lambda t: t["correct"] <= t["attempted"]
    ),
    "days between two dates": Design(
        _stays,
        ["admitted", "discharged", "days"],
        lambda t: ((t["discharged"] - t["admitted"]).dt.days == t["days"]) & (t["days"] >= 0),
    ),
    "rounded shares": Design(
        _shares, list("abcd"), lambda t: ((t.sum(axis=1) - 100).abs() < 0.21) & (t >= 0).all(axis=1)
    ),
    "a rounded BMI": Design(
        _bodies,
        ["height", "weight", "bmi"],
        lambda t: (t["weight"] / (t["height"] / 100) ** 2 - t["bmi"]).abs() < 0.051,
    ),
    "skipped and empty": Design(
        lambda n, rng: _smokers(n, rng, np.nan),
        ["spent"],
        lambda t: t["spent"].notna() == (t["smoker"] == "yes"),
        {"asked_if": {"spent": {"smoker": ["yes"]}}},
    ),
    "skipped and 0": Design(
        lambda n, rng: _smokers(n, rng, 0.0),
        ["spent"],
        lambda t: (t["spent"] > 0) == (t["smoker"] == "yes"),
    ),
}


def without_a_rule(seed: int) -> pd.DataFrame:
    """20 to 1,000 rows and 3 to 12 columns of any kind, with a fifth of the cells hidden. They
    share up to three factors, and may have two clusters and heavy tails. No two columns'
    values exclude each other, though a small table can lack some pairs.
    """
    rng = np.random.default_rng(seed)
    n, p = int(20 * 50 ** rng.random()), int(rng.integers(3, 13))
    factors = rng.normal(size=(n, k := rng.integers(1, 4)))
    factors += np.outer(rng.random(n) < 0.4, rng.normal(size=k)) * 3 * rng.integers(2)
    z = factors @ rng.normal(0.5, 0.7, (k, p)) + rng.uniform(0.2, 1.2, p) * rng.normal(size=(n, p))
    z /= np.sqrt(rng.chisquare(5, (n, 1))) if rng.random() < 0.3 else 1.0
    kinds: list[Callable[[Any], Any]] = [
        lambda x: (rng.uniform(40, 70) + 10 * x).round(rng.integers(3)),
        lambda x: np.exp(rng.uniform(2, 4) + rng.uniform(0.3, 1) * x).round(2),
        lambda x: poisson.ppf(ndtr(x).clip(1e-9, 1 - 1e-9), rng.uniform(0.5, 12)),
        lambda x: (20 * (x + rng.uniform(-0.5, 1))).clip(0).round(1),
        lambda x: 1 + np.digitize(x, np.sort(rng.normal(size=4))),
        lambda x: np.where(x > rng.normal(0, 0.5), "yes", "no"),
        lambda x: _START + pd.to_timedelta((rng.uniform(0, 400) + 150 * x).round(), "D"),
    ]
    standard = (z - z.mean(axis=0)) / z.std(axis=0)
    frame = pd.DataFrame({f"x{j}": kinds[rng.integers(7)](x) for j, x in enumerate(standard.T)})
    return frame.mask(rng.random(frame.shape) < 0.2)
