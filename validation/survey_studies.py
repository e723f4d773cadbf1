"""A simulated population, and surveys of it whose weights are tied to the outcome and the gaps."""

import functools

import numpy as np
import pandas as pd
from scipy.special import expit

N_STRATA, N_UNITS, UNIT_SIZE = 20, 100, 100
SAMPLED_UNITS, SAMPLED_SHARE = 2, 0.25
SLOPE_CHANGES = {"one slope": 0.0, "slope by weight": 0.3}


@functools.cache
def population(design):
    """A person's `size` raises the outcome and the chance of being sampled. No survey holds it."""
    rng = np.random.default_rng(0)
    unit = np.repeat(np.arange(N_STRATA * N_UNITS), UNIT_SIZE)
    stratum = unit // N_UNITS
    n = len(unit)
    size = rng.normal(size=n).clip(-2.5, 2.5)
    x = 0.2 * size + (rng.gamma(3, size=n) - 3) / 3**0.5
    level = rng.normal(0, 0.3, N_STRATA)[stratum] + rng.normal(0, 0.4, N_STRATA * N_UNITS)[unit]
    y = 2 + level + (1 + SLOPE_CHANGES[design] * size) * x + 0.8 * size + rng.normal(size=n)
    return pd.DataFrame({"stratum": stratum, "psu": unit, "size": size, "x": x, "y": y})


def truths(design):
    people = population(design)
    return {"mean": people["y"].mean(), "slope": np.polyfit(people["x"], people["y"], 1)[0]}


def survey(design, index):
    """The whole sample of about 1,000, and the one with gaps. Those with larger weights lack y
    more often, and those with smaller ones x.
    """
    rng = np.random.default_rng([index, list(SLOPE_CHANGES).index(design)])
    people = population(design)
    picks = [rng.choice(N_UNITS, SAMPLED_UNITS, replace=False) for _ in range(N_STRATA)]
    units = np.array(picks) + N_UNITS * np.arange(N_STRATA)[:, None]
    people = people[people["psu"].isin(units.ravel())]
    chances = 0.85 * SAMPLED_SHARE * np.exp(0.6 * people["size"])
    people = people.assign(weight=N_UNITS / SAMPLED_UNITS / chances)
    people = people[rng.random(len(people)) < chances]
    whole = people.drop(columns="size").round(3).reset_index(drop=True)
    size = people["size"].to_numpy()
    lacks_y = rng.random(len(size)) < expit(-0.5 - 0.8 * size)
    lacks_x = rng.random(len(size)) < expit(-1.7 + 0.6 * size)
    return whole, whole.assign(y=whole["y"].mask(lacks_y), x=whole["x"].mask(lacks_x))
