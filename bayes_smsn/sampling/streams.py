"""One seed, as independent streams of random numbers."""

from enum import IntEnum

import numpy as np

from em_reference.arrays import Seed
from em_reference.checks import check_count


class Stream(IntEnum):
    """Independent uses of a fit's seed. Saved fits rely on these numbers."""

    ECM = 0
    SAMPLER = 1
    LATENTS = 2
    QUANTILES = 3
    OUTLIERS = 4
    CHECKS = 5
    STACKING = 6
    RELATIONS = 7
    TABLES = 8
    RECTANGLES = 9


def whole_seed(seed: Seed) -> int:
    """One integer that stands for `seed`, and can be stored."""
    if seed is None or isinstance(seed, np.random.Generator | np.random.SeedSequence):
        return int(np.random.default_rng(seed).integers(2**32))
    return check_count("seed", seed, least=0)


def stream(seed: int | list[int], *key: int) -> np.random.Generator:
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=key))


class CallCounter:
    """Keys for the streams of repeated calls, so that each differs and a program is repeatable."""

    def __init__(self) -> None:
        self._count = 0

    def key(self, seed: Seed) -> tuple[int, int]:
        if seed is not None:
            return 2, whole_seed(seed)
        self._count += 1
        return 1, self._count
