"""The scenarios, and the table of each replication."""

import functools
import itertools
from typing import NamedTuple

import numpy as np

from em_reference.arrays import Floats, Ints
from em_reference.distribution import simulate
from em_reference.families import FAMILIES
from em_reference.parameters import Parameters

# The paper's text swaps these two names: the first cluster lies at -5.
SECOND_LOCATION = {"separated": -1.0, "close": -3.0}
TAILS = {"skew-t": (4, 7), "skew-slash": (3, 2), "skew-variance-gamma": (2, 3)}
PERCENTS = (0, 20, 40, 60, 80)  # of rows with a gap, as in the paper
SIZES = (200, 500)  # as in the paper
MECHANISMS = ("mcar", "mar")
_MAR_STRENGTH = 0.8  # below one, so that every row has some chance of a gap


class Scenario(NamedTuple):
    generating: str
    overlap: str
    percent: int
    """Of the rows that are incomplete."""
    rows: int


def scenarios(
    families: tuple[str, ...], sizes: tuple[int, ...], percents: tuple[int, ...]
) -> list[Scenario]:
    return list(
        itertools.starmap(Scenario, itertools.product(families, SECOND_LOCATION, percents, sizes))
    )


def true_parameters(family: str, overlap: str) -> Parameters:
    return Parameters(
        family,
        weights=[0.3, 0.7],
        mu=[[-5.0, 0.0], [SECOND_LOCATION[overlap], 0.0]],
        sigma=[[[3, -1], [-1, 3]], [[3, 1], [1, 3]]],
        skew=[[3, 6], [5, 4]],
        tail=TAILS.get(family),
    )


@functools.cache
def _population(family: str, overlap: str) -> Floats:
    return np.sort(simulate(true_parameters(family, overlap), 20_000, seed=0)[0], axis=0)


def hide(complete: Floats, scenario: Scenario, mechanism: str, rng: np.random.Generator) -> Floats:
    """Hide one of the two cells in the scenario's share of rows.

    Under "mar" a row's chance rises with the population rank of the cell that stays.
    """
    n = len(complete)
    share = scenario.percent / 100
    column = rng.integers(2, size=n)
    if mechanism == "mcar":
        chosen = rng.permutation(n) < round(share * n)
    else:
        population = _population(scenario.generating, scenario.overlap)
        ranks = np.array(list(map(np.searchsorted, population.T, complete.T))) / len(population)
        tilt = _MAR_STRENGTH * min(share, 1 - share) * (2 * ranks[1 - column, np.arange(n)] - 1)
        chosen = rng.random(n) < share + tilt
    X = complete.copy()
    X[chosen, column[chosen]] = np.nan
    return X


class Replicate(NamedTuple):
    X: Floats
    complete: Floats
    labels: Ints
    seed: int
    """For the fits."""


def replicate(scenario: Scenario, mechanism: str, seed: int, replication: int) -> Replicate:
    """Its random numbers depend on nothing else that the study runs."""
    family, overlap, percent, rows = scenario
    key = FAMILIES.index(family), list(SECOND_LOCATION).index(overlap), percent, rows, replication
    rng = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=key))
    complete, labels = simulate(true_parameters(family, overlap), rows, rng)
    return Replicate(
        hide(complete, scenario, mechanism, rng), complete, labels, int(rng.integers(2**32))
    )
